//! What went wrong, before it is known how the run ends.

use std::fmt::Display;
use std::path::Path;

use crate::error_kind::{ErrorKind, classify, error_code};

pub(crate) type Result<T, E = Problem> = std::result::Result<T, E>;
pub(crate) type Source = Box<dyn std::error::Error + Send + Sync>;

/// The crate's inner error. The engine wraps it, with the report, into [`crate::Error`].
#[derive(Debug)]
pub(crate) struct Problem {
    pub kind: ErrorKind,
    /// What is wrong.
    pub message: String,
    /// What to do next.
    pub help: Option<String>,
    /// The server's error number, or on PostgreSQL its SQLSTATE.
    pub code: Option<String>,
    pub source: Option<Source>,
    /// The migration at fault, and the place in its files.
    pub place: Option<Box<(String, Option<String>)>>,
}

impl Problem {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            help: None,
            code: None,
            source: None,
            place: None,
        }
    }

    /// A file operation that failed; `action` reads as in "cannot {action} {path}".
    pub fn storage(action: &str, path: &Path, error: std::io::Error) -> Self {
        Self::new(
            ErrorKind::Storage,
            format!("cannot {action} {}: {error}", path.display()),
        )
        .caused_by(error)
    }

    pub fn caused_by(mut self, source: impl Into<Source>) -> Self {
        self.source = Some(source.into());
        self
    }

    /// Blames a migration, unless a more exact place is known already.
    pub fn at(mut self, migration: &str, location: Option<String>) -> Self {
        self.place
            .get_or_insert_with(|| Box::new((migration.to_owned(), location)));
        self
    }

    /// Puts what was being done in front of the message.
    pub fn during(mut self, doing: impl Display) -> Self {
        self.message = format!("{doing}: {}", self.message);
        self
    }

    /// Gives the next step, unless one is known already: the nearer to the cause, the more exact it is.
    pub fn help(mut self, next_step: impl Display) -> Self {
        self.help.get_or_insert_with(|| next_step.to_string());
        self
    }

    /// Gives the next step in place of any other, because the database's state makes that one wrong.
    pub fn replace_help(mut self, next_step: impl Display) -> Self {
        self.help = Some(next_step.to_string());
        self
    }

    /// The message, with the help on a line of its own.
    pub fn with_help(&self) -> String {
        match &self.help {
            Some(help) => format!("{}\nhelp: {help}", self.message),
            None => self.message.clone(),
        }
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        let message = match &error {
            sqlx::Error::Database(refusal) => refusal.message().to_owned(),
            other => other.to_string(),
        };
        Self {
            kind: classify(&error),
            message,
            help: None,
            code: error_code(&error),
            source: Some(error.into()),
            place: None,
        }
    }
}
