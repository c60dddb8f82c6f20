//! Telling whoever watches what a run is doing.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::temporary::is_temporary;

/// A step of a run. Each is also a `tracing` event.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Event<'a> {
    /// Something that takes a while begins, such as "backing up".
    Phase(&'a str),
    /// A backup, snapshot or restore has moved this many more bytes.
    Bytes(u64),
    /// The next bytes belong to a known total.
    ExpectBytes(u64),
    Saved {
        what: &'a str,
        path: &'a Path,
    },
    FileStarted {
        name: &'a str,
        number: usize,
        of: usize,
    },
    FileFinished {
        name: &'a str,
        took: Duration,
    },
    Statement {
        file: &'a str,
        line: u32,
        sql: &'a str,
        took: Duration,
    },
}

/// Hands events to `tracing`, and to the terminal if a command is watching.
#[derive(Clone, Default)]
pub(crate) struct Progress(Option<Arc<Watcher>>);

type Watcher = dyn Fn(Event<'_>) + Send + Sync;

impl Progress {
    pub fn new(watcher: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(watcher)))
    }

    pub fn emit(&self, event: Event<'_>) {
        match event {
            // A rehearsal removes its copies when it ends.
            Event::Saved { path, .. } if is_temporary(path) => return,
            Event::Phase(phase) => tracing::info!("{phase}"),
            Event::Bytes(bytes) => tracing::trace!(bytes, "copied"),
            Event::ExpectBytes(bytes) => tracing::debug!(bytes, "about to copy"),
            Event::Saved { what, path } => tracing::info!(path = %path.display(), "saved a {what}"),
            Event::FileStarted { name, .. } => {
                tracing::debug!(migration = name, "starting a migration")
            }
            Event::FileFinished { name, took } => {
                tracing::info!(migration = name, ?took, "ran a migration")
            }
            Event::Statement {
                file, line, took, ..
            } => tracing::debug!(file, line, ?took, "ran a statement"),
        }
        if let Some(watcher) = &self.0 {
            watcher(event);
        }
    }
}
