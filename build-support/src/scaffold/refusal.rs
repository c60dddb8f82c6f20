//! The error of `init`, `new` and `lock`.

use std::path::Path;
use std::{fmt, io};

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

    pub(super) fn of_io(path: &Path, error: &io::Error) -> Self {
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
