//! Progress on standard error: a bar on a terminal, plain lines otherwise.

use std::io::{IsTerminal, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::run::job::WAITING_FOR_LOCK;
use crate::support::progress::{Event, Progress};

/// A step that shows no progress for this long is mentioned.
const LONG_SILENCE: Duration = Duration::from_secs(2);
const SILENCE_POLL: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Terminal(Arc<Inner>);

struct Inner {
    verbose: bool,
    #[cfg(feature = "progress-bars")]
    bar: Option<bar::Bar>,
    step: Mutex<Step>,
}

/// What the command is doing.
struct Step {
    /// `None` once a wait in it has been mentioned.
    name: Option<String>,
    last_progress: Instant,
}

impl Terminal {
    pub fn new(verbose: bool) -> Self {
        Self(Arc::new(Inner {
            verbose,
            #[cfg(feature = "progress-bars")]
            bar: bar::Bar::new(),
            step: Mutex::new(Step {
                name: Some("reading the database".into()),
                last_progress: Instant::now(),
            }),
        }))
    }

    pub fn progress(&self) -> Progress {
        let terminal = self.clone();
        Progress::new(move |event| terminal.show(event))
    }

    /// A statement that waits for a lock looks like a slow one from here, so both are named.
    pub async fn mention_long_waits<Never>(&self) -> Never {
        loop {
            tokio::time::sleep(SILENCE_POLL).await;
            let mut step = self.step();
            if step.last_progress.elapsed() >= LONG_SILENCE
                && let Some(name) = step.name.take()
            {
                self.line(&format!(
                    "still {name}: it is slow, or waiting for a lock that another session holds"
                ));
            }
        }
    }

    fn step(&self) -> MutexGuard<'_, Step> {
        self.0.step.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn follow(&self, event: Event<'_>) {
        let mut step = self.step();
        step.last_progress = Instant::now();
        match event {
            Event::Phase(WAITING_FOR_LOCK) => step.name = None,
            Event::Phase(phase) => step.name = Some(phase.to_owned()),
            Event::FileStarted { name, .. } => step.name = Some(format!("running {name}")),
            Event::Saved { .. } | Event::FileFinished { .. } => step.name = Some("working".into()),
            _ => {}
        }
    }

    fn show(&self, event: Event<'_>) {
        self.follow(event);
        if let Event::Statement {
            file,
            line,
            sql,
            took,
        } = event
            && self.0.verbose
        {
            return self.line(&format!(
                "  {file}:{line}  {took:>9.2?}  {}",
                crate::support::sql::summary(sql, 2000)
            ));
        }
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            return bar.show(event);
        }
        match event {
            Event::Phase(phase) => self.line(phase),
            Event::Saved { what, path } => {
                self.line(&format!("saved a {what} in {}", path.display()))
            }
            Event::FileStarted { name, number, of } => {
                self.line(&format!("running {name} ({number} of {of})"))
            }
            _ => {}
        }
    }

    pub fn line(&self, text: &str) {
        let print = || drop(std::io::stderr().write_all(format!("{text}\n").as_bytes()));
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            return bar.0.suspend(print);
        }
        print();
    }

    pub fn clear(&self) {
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            bar.0.finish_and_clear();
        }
    }
}

/// Whether standard error is a terminal that wants colour.
pub fn wants_colour() -> bool {
    takes_colour(&std::io::stderr())
}

pub(super) fn takes_colour(stream: &impl IsTerminal) -> bool {
    let value = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let is_forced = value("CLICOLOR_FORCE").is_some_and(|force| force != "0");
    let is_able = stream.is_terminal() && value("TERM").is_none_or(|term| term != "dumb");
    value("NO_COLOR").is_none() && (is_forced || is_able)
}

pub(super) fn print_error(text: &str) {
    let label = if wants_colour() {
        "\x1b[1;31merror\x1b[0m"
    } else {
        "error"
    };
    let _ = writeln!(std::io::stderr(), "{label}: {text}");
}

#[cfg(feature = "progress-bars")]
mod bar {
    use std::time::Duration;

    use indicatif::{ProgressBar, ProgressStyle};

    use crate::support::progress::Event;

    pub(super) struct Bar(pub ProgressBar);

    impl Bar {
        /// `None` unless standard error is a terminal.
        pub fn new() -> Option<Self> {
            let bar = Self(ProgressBar::no_length());
            if bar.0.is_hidden() {
                return None;
            }
            bar.restyle("{spinner} {msg}", "connecting", 0);
            bar.0.enable_steady_tick(Duration::from_millis(100));
            Some(bar)
        }

        pub fn show(&self, event: Event<'_>) {
            match event {
                Event::Phase(phase) => {
                    self.0.reset_elapsed();
                    self.restyle("{spinner} {msg} ({elapsed})", phase, 0);
                }
                Event::ExpectBytes(total) => {
                    self.0.set_length(total);
                    self.restyle(
                        "{spinner} {msg} [{bar:24}] {bytes} of {total_bytes} ({elapsed})",
                        &self.0.message(),
                        0,
                    );
                }
                Event::Bytes(bytes) => self.0.inc(bytes),
                Event::FileStarted { name, number, of } => {
                    self.0.set_length(of as u64);
                    self.0.reset_elapsed();
                    self.restyle(
                        "{spinner} [{bar:24}] {pos} of {len} done ({elapsed}) {wide_msg}",
                        name,
                        number as u64 - 1,
                    );
                }
                _ => {}
            }
        }

        fn restyle(&self, template: &str, message: &str, position: u64) {
            if let Ok(style) = ProgressStyle::with_template(template) {
                self.0.set_style(style.progress_chars("=> "));
            }
            self.0.set_message(message.to_owned());
            self.0.set_position(position);
        }
    }
}
