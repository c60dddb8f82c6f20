//! The error that travels inside the crate, before it is known what state the database ends in.

use std::error::Error;
use std::fmt::Display;

use super::classify::{classify, error_code};
use super::kind::ErrorKind;

pub(crate) type Result<T, E = RunError> = std::result::Result<T, E>;

/// What went wrong, where, and what to do next. The public [`crate::Error`] adds the report to it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct RunError {
    pub kind: ErrorKind,
    /// What is wrong.
    pub message: String,
    /// What to do next.
    pub help: Option<String>,
    /// The server's error number, or on PostgreSQL its SQLSTATE.
    pub code: Option<String>,
    pub source: Option<Box<dyn Error + Send + Sync>>,
    pub blame: Option<Box<Blame>>,
}

/// The migration at fault.
#[derive(Debug)]
pub(crate) struct Blame {
    pub migration: String,
    /// `FILE:LINE`, or only the file.
    pub location: Option<String>,
}

/// What an error enum says about each of its situations, beside its message. `?` turns it into a
/// [`RunError`].
pub(crate) trait Diagnosis: Error + Sized {
    fn kind(&self) -> ErrorKind;

    /// The next step, worded so that it works from the library, the application's flags and the
    /// command line.
    fn help(&self) -> Option<String>;

    /// The migration at fault, if one is.
    fn migration(&self) -> Option<&str> {
        None
    }

    /// The error underneath, which the caller can reach through [`Error::source`].
    fn into_source(self) -> Option<Box<dyn Error + Send + Sync>> {
        None
    }
}

impl RunError {
    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            help: None,
            code: None,
            source: None,
            blame: None,
        }
    }

    pub fn caused_by(mut self, source: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        self.source = Some(source.into());
        self
    }

    /// Blames a migration, unless a more exact place is known already.
    pub fn at(mut self, migration: &str, location: Option<String>) -> Self {
        if self.blame.is_none() {
            self.blame = Some(Box::new(Blame {
                migration: migration.to_owned(),
                location,
            }));
        }
        self
    }

    /// Puts what was being done in front of the message.
    pub fn during(mut self, doing: impl Display) -> Self {
        self.message = format!("{doing}: {}", self.message);
        self
    }

    /// Gives the next step, unless one is known already: the nearer to the cause, the more exact it
    /// is.
    pub fn help(mut self, next_step: impl Display) -> Self {
        self.help.get_or_insert_with(|| next_step.to_string());
        self
    }

    /// Gives the next step in place of any other, because the database's state makes that one
    /// wrong.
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

    /// Whether PostgreSQL refused an enum value because the transaction that added it is still
    /// open.
    pub fn is_use_of_uncommitted_enum_value(&self) -> bool {
        self.code.as_deref() == Some("55P04")
    }

    /// Whether another session's locks were in the way, so that the same work may succeed a little
    /// later.
    pub fn is_lock_conflict(&self) -> bool {
        matches!(self.kind, ErrorKind::LockTimeout | ErrorKind::Deadlock)
    }
}

impl<E: Diagnosis> From<E> for RunError {
    fn from(error: E) -> Self {
        let mut converted = Self::new(error.kind(), error.to_string());
        converted.help = error.help();
        if let Some(migration) = error.migration() {
            converted = converted.at(migration, None);
        }
        converted.source = error.into_source();
        converted
    }
}

impl From<sqlx::Error> for RunError {
    fn from(error: sqlx::Error) -> Self {
        let message = match &error {
            sqlx::Error::Database(refusal) => refusal.message().to_owned(),
            other => other.to_string(),
        };
        let mut converted = Self::new(classify(&error), message);
        converted.code = error_code(&error);
        converted.caused_by(error)
    }
}
