//! The public error.

use std::fmt;

use crate::ErrorKind;
use crate::problem::{Problem, Source};
use crate::report::{Failure, Outcome, Report};

/// A run or a command that did not succeed.
///
/// [`kind`](Self::kind) says why, and [`report`](Self::report) what state the database is in. If the database
/// refused something, [`source`](std::error::Error::source) is the `sqlx::Error`.
pub struct Error {
    report: Box<Report>,
    source: Option<Source>,
}

impl Error {
    pub(crate) fn new(mut report: Report, outcome: Outcome, problem: Problem) -> Self {
        let message = problem.with_help();
        let Problem {
            kind,
            code,
            source,
            place,
            ..
        } = problem;
        let (migration, location) = place.map(|place| *place).unzip();
        report.outcome = outcome;
        report.failed = Some(Failure {
            migration,
            location: location.flatten(),
            code,
            kind,
            message,
        });
        Self {
            report: Box::new(report),
            source,
        }
    }

    /// For what goes wrong before anything is changed.
    pub(crate) fn refused(problem: Problem) -> Self {
        Self::new(Report::new(Outcome::Refused), Outcome::Refused, problem)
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

    /// The command line's exit code for it: 1 if the database is as before, 2 for wrong usage, 3 if it needs
    /// an operator.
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
