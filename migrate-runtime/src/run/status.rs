//! Where a database stands against the plan. Takes no lock, and writes nothing.

use std::collections::HashSet;
use std::fmt;

use migrate_plan::Plan;
use serde::Serialize;

use super::adopt;
use super::job::Job;
use crate::error::{ErrorKind, HistoryError, Result, RunError};
use crate::format::{Entry, Journal};
use crate::model::{Direction, HistoryRow};
use crate::planning::comparison::{Comparison, has_checksum_of};
use crate::support::wording::time;

/// Every migration that the plan or the database knows, with its state.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The plan's migrations in order, then those that only the database knows.
    pub migrations: Vec<MigrationStatus>,
    /// Whether a run or a restore is under way, or was interrupted and is not put right yet.
    pub unfinished_run: bool,
    /// What else would stop the next run.
    pub warnings: Vec<String>,
}

/// One line of a [`Status`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MigrationStatus {
    /// The migration's name.
    pub migration: String,
    /// Where it stands.
    pub state: MigrationState,
    /// When it was applied, as the server prints it.
    pub applied_at: Option<String>,
}

/// Where a migration stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MigrationState {
    /// It is in the history, with the file's checksum.
    Applied,
    /// It is not in the history.
    Pending,
    /// It is in the history with another checksum.
    Changed,
    /// It is in the history, but not in the plan.
    Unknown,
    /// An unfinished run has begun it.
    Interrupted,
}

pub(crate) async fn status(job: &mut Job, plan: &Plan) -> Result<Status> {
    let history = job.target.read_history().await?;
    let journal = job.target.read_journal().await?;
    status_of(job, plan, &history, &journal).await
}

/// Fails with the first thing that keeps the database from having all that `plan` describes.
///
/// A later release's migrations are no fault, applied or under way: in a rolling release, that
/// would take every replica of this one out of service at once.
pub(crate) async fn check_health(job: &mut Job, plan: &Plan) -> Result<()> {
    const FAULTS: [(MigrationState, ErrorKind, &str); 3] = [
        (
            MigrationState::Interrupted,
            ErrorKind::Interrupted,
            "belongs to an unfinished run",
        ),
        (
            MigrationState::Changed,
            ErrorKind::ChecksumMismatch,
            "has changed since it was applied",
        ),
        (MigrationState::Pending, ErrorKind::Pending, "is pending"),
    ];
    let history = job.target.read_history().await?;
    let journal = match job.target.read_journal().await {
        // The later release may also bring a later version of this library.
        Err(error) if error.kind == ErrorKind::NewerFormat => Journal::default(),
        journal => journal?,
    };
    if let Some(marker) = &journal.restore {
        return Err(marker.to_error().into());
    }
    let unhealthy = |migration: &str, kind, fault| {
        let migration = migration.to_owned();
        RunError::from(HistoryError::Unhealthy {
            migration,
            kind,
            fault,
        })
    };
    if needs_operator(&journal)
        && let Some(file) = journal.run().and_then(|run| run.files.first())
    {
        let fault = "belongs to a run that could not be undone, and needs an operator";
        return Err(unhealthy(&file.filename, ErrorKind::Interrupted, fault));
    }
    let mut status = status_of(job, plan, &history, &journal).await?;
    status.migrations.truncate(plan.migrations.len());
    for (state, kind, fault) in FAULTS {
        if let Some(line) = status.migrations.iter().find(|line| line.state == state) {
            return Err(unhealthy(&line.migration, kind, fault));
        }
    }
    Ok(())
}

pub(super) async fn status_of(
    job: &mut Job,
    plan: &Plan,
    history: &[HistoryRow],
    journal: &Journal,
) -> Result<Status> {
    let interrupted = warn_of_unfinished_work(job, journal).await?;
    if history.is_empty() {
        adopt::warn_of_other_histories(job, plan, &journal.retry_state).await?;
    }
    let line = |name: &str, row: Option<&HistoryRow>, state| MigrationStatus {
        migration: name.to_owned(),
        state: if interrupted.contains(name) {
            MigrationState::Interrupted
        } else {
            state
        },
        applied_at: row.and_then(|row| row.applied_at.clone()),
    };
    let comparison = Comparison::new(plan, history);
    let mut migrations = Vec::new();
    for (migration, row) in comparison.known {
        let state = match row {
            None => MigrationState::Pending,
            Some(row) if has_checksum_of(row, migration) => MigrationState::Applied,
            Some(_) => MigrationState::Changed,
        };
        migrations.push(line(&migration.name, row, state));
    }
    for row in comparison.unknown {
        migrations.push(line(&row.filename, Some(row), MigrationState::Unknown));
    }
    Ok(Status {
        migrations,
        unfinished_run: !journal.is_closed(),
        warnings: job.warnings.to_vec(),
    })
}

/// Returns the migrations that an unfinished run has begun.
async fn warn_of_unfinished_work<'a>(
    job: &mut Job,
    journal: &'a Journal,
) -> Result<HashSet<&'a str>> {
    if let Some(marker) = &journal.restore {
        job.warnings
            .add(RunError::from(marker.to_error()).with_help());
    }
    let Some(run) = journal.run() else {
        return Ok(HashSet::new());
    };
    let command = match run.direction {
        Direction::Up => "up",
        Direction::Down if run.is_redo => "redo",
        Direction::Down => "down",
    };
    let state = if needs_operator(journal) {
        "could not be undone, and needs an operator"
    } else {
        "is under way or was interrupted"
    };
    job.warnings.add(format!(
        "the `{command}` run of {} {state}",
        time(run.started_at)
    ));
    // The file after the last recorded one may have been under way.
    let begun = job.target.count_recorded(run).await? + 1;
    Ok(run
        .files
        .iter()
        .take(begun)
        .map(|file| file.filename.as_str())
        .collect())
}

fn needs_operator(journal: &Journal) -> bool {
    let mut entries = journal.entries.iter();
    entries.any(|timed| matches!(timed.entry, Entry::NeedsOperator))
}

impl MigrationState {
    fn word(self) -> &'static str {
        match self {
            Self::Applied => "applied",
            Self::Pending => "pending",
            Self::Changed => "changed",
            Self::Unknown => "unknown",
            Self::Interrupted => "interrupted",
        }
    }

    /// The terminal's code for green, yellow, magenta or red.
    fn colour(self) -> u8 {
        match self {
            Self::Applied => 32,
            Self::Pending => 33,
            Self::Unknown => 35,
            Self::Changed | Self::Interrupted => 31,
        }
    }
}

impl Status {
    /// Whether nothing is pending, changed or unfinished. Migrations that only the database knows
    /// do not count.
    pub fn is_up_to_date(&self) -> bool {
        use MigrationState::{Applied, Unknown};

        let is_settled = |line: &MigrationStatus| matches!(line.state, Applied | Unknown);
        !self.unfinished_run && self.migrations.iter().all(is_settled)
    }

    /// The text of `Display`, with a terminal's colours.
    pub(crate) fn coloured(&self) -> String {
        fmt::from_fn(|formatter| self.write(formatter, true)).to_string()
    }

    fn write(&self, formatter: &mut fmt::Formatter<'_>, has_colour: bool) -> fmt::Result {
        use MigrationState::{Applied, Changed, Interrupted, Pending, Unknown};

        let widths = self
            .migrations
            .iter()
            .map(|line| line.migration.chars().count());
        let width = widths.max().unwrap_or(0);
        for line in &self.migrations {
            let applied_at = line.applied_at.as_deref().unwrap_or_default();
            let mut state = format!("{:<11}", line.state.word());
            if has_colour {
                state = format!("\x1b[{}m{state}\x1b[0m", line.state.colour());
            }
            let text = format!("{state}  {:<width$}  {applied_at}", line.migration);
            writeln!(formatter, "{}", text.trim_end())?;
        }
        let mut totals = Vec::new();
        for state in [Applied, Pending, Changed, Unknown, Interrupted] {
            let count = self
                .migrations
                .iter()
                .filter(|line| line.state == state)
                .count();
            if count > 0 || matches!(state, Applied | Pending) {
                totals.push(format!("{count} {}", state.word()));
            }
        }
        write!(formatter, "{}.", totals.join(", "))?;
        for warning in &self.warnings {
            write!(formatter, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(formatter, false)
    }
}
