//! The commands that write to a migration folder: `init`, `new` and `lock`.

mod cargo;
mod carried_session;
mod dialect;
mod init;
mod layout;
mod lock;
mod needs;
mod new;
mod numbering;

use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

pub use init::{Initialised, init};
pub use lock::{Locked, lock};
pub use new::{Created, new_migration};
use serde::Serializer;

use crate::diagnostic::Diagnostic;

/// Why a command did not do its work.
#[derive(Debug)]
pub struct Refusal {
    diagnostics: Vec<Diagnostic>,
}

impl Refusal {
    /// The errors.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    fn of_io(path: &Path, error: &io::Error) -> Self {
        Diagnostic::of_file(
            path,
            "unwritable",
            format!("cannot write this: {error}"),
            "check the path and its permissions",
        )
        .into()
    }
}

impl From<Vec<Diagnostic>> for Refusal {
    fn from(diagnostics: Vec<Diagnostic>) -> Self {
        Self { diagnostics }
    }
}

impl From<Diagnostic> for Refusal {
    fn from(diagnostic: Diagnostic) -> Self {
        vec![diagnostic].into()
    }
}

impl From<Box<Diagnostic>> for Refusal {
    fn from(diagnostic: Box<Diagnostic>) -> Self {
        (*diagnostic).into()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            &self
                .diagnostics
                .iter()
                .map(|error| error.render(false))
                .collect::<Vec<_>>()
                .join("\n\n"),
        )
    }
}

impl std::error::Error for Refusal {}

/// A path that is not UTF-8 has no exact form in JSON, and must not fail a command that has done its work.
fn lossy_path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

fn lossy_paths<S: Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| path.to_string_lossy()))
}

/// Writes a file that must not exist yet.
fn create(path: &Path, text: &str) -> Result<(), Refusal> {
    let write = || {
        path.parent().map(fs::create_dir_all).transpose()?;
        fs::File::create_new(path)?.write_all(text.as_bytes())
    };
    write().map_err(|error| Refusal::of_io(path, &error))
}

/// Replaces a file at once, so that a full disk cannot leave half of it.
fn replace(path: &Path, text: &str) -> Result<(), Refusal> {
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let draft = target.with_file_name(format!(".migrate-{}.tmp", std::process::id()));
    let write = || {
        fs::write(&draft, text)?;
        if let Ok(metadata) = fs::metadata(&target) {
            fs::set_permissions(&draft, metadata.permissions())?;
        }
        fs::rename(&draft, &target)
    };
    write().map_err(|error| {
        fs::remove_file(&draft).ok();
        Refusal::of_io(path, &error)
    })
}
