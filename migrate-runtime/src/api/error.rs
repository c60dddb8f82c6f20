//! The public error.

use std::fmt;

use super::report::{Failure, Outcome, Report};
use crate::error::{ErrorKind, RunError};
use crate::run::activity::Activity;
use crate::run::outcome::{EndState, Handover, Stopped};
use crate::support::temporary::without_temporary_paths;

/// A run or a command that did not succeed.
///
/// [`kind`](Self::kind) says why, and [`report`](Self::report) what state the database is in. If
/// the database refused something, [`source`](std::error::Error::source) is the `sqlx::Error`.
pub struct Error {
    report: Box<Report>,
    source: Option<Box<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    pub(super) fn new(stopped: Stopped, activity: Activity, warnings: Vec<String>) -> Self {
        let (outcome, details) = match *stopped.state {
            EndState::Unchanged => (Outcome::Refused, Handover::default()),
            EndState::RolledBack { undone, .. } => (
                Outcome::RolledBack,
                Handover {
                    undone,
                    ..Handover::default()
                },
            ),
            EndState::NeedsOperator(handover) => (Outcome::NeedsOperator, handover),
        };
        let error = stopped.error;
        let failure = Failure {
            message: without_temporary_paths(&error.with_help()),
            migration: error.blame.as_ref().map(|blame| blame.migration.clone()),
            location: error.blame.and_then(|blame| blame.location),
            code: error.code,
            kind: error.kind,
        };
        let differences = details.differences.iter();
        let report = Report {
            failed: Some(failure),
            undone: details.undone,
            differences: differences.map(|it| without_temporary_paths(it)).collect(),
            recovery: details.recovery,
            ..Report::new(outcome, activity, warnings)
        };
        Self {
            report: Box::new(report),
            source: error.source,
        }
    }

    /// For what goes wrong before a command has begun its work.
    pub(crate) fn refused(error: impl Into<RunError>) -> Self {
        Self::new(Stopped::refused(error), Activity::default(), Vec::new())
    }

    /// For a database that a command has left neither as it was nor as it was meant to be.
    pub(crate) fn needs_operator(error: impl Into<RunError>) -> Self {
        Self::new(
            Stopped::needs_operator(error),
            Activity::default(),
            Vec::new(),
        )
    }

    /// Adds what was noticed before it went wrong, unless the report has that already.
    pub(crate) fn with_warnings(mut self, warnings: Vec<String>) -> Self {
        for warning in warnings {
            if !self.report.warnings.contains(&warning) {
                self.report.warnings.push(warning);
            }
        }
        self
    }

    /// Why it failed.
    pub fn kind(&self) -> ErrorKind {
        self.report
            .failed
            .as_ref()
            .map_or(ErrorKind::Other, |failure| failure.kind)
    }

    /// What was done and undone, and where the backup is.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The command line's exit code for it: 1 if the database is as before, 2 for wrong usage, 3 if
    /// it needs an operator.
    pub fn exit_code(&self) -> u8 {
        match (self.report.outcome, self.kind()) {
            (Outcome::NeedsOperator, _) => 3,
            (Outcome::Refused, ErrorKind::Usage) => 2,
            _ => 1,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.fmt(formatter)
    }
}

/// The same as `Display`, because this is what `?` in `main` and `unwrap` show to an operator.
impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}
