//! Where a database stands against the plan. Takes no lock, and writes nothing.

use std::collections::HashSet;
use std::fmt;

use migrate_plan::Plan;
use serde::Serialize;

use super::Engine;
use super::history::{Applied, Comparison};
use super::journal::{Direction, Entry};
use crate::ErrorKind;
use crate::problem::{Problem, Result};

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

impl Engine {
    pub async fn status(&mut self, plan: &Plan) -> Result<Status> {
        let applied = self.history.read(&mut *self.backend).await?;
        let journal = self.journal.read(&mut *self.backend).await?;
        self.memory = journal.memory.clone();
        if let Some(restore) = &journal.restore {
            self.warn(restore.problem().with_help());
        }
        let mut begun = HashSet::new();
        if let Some(run) = journal.run() {
            let recorded = self.count_recorded(run).await?;
            let told_operator = journal
                .entries
                .iter()
                .any(|timed| matches!(timed.entry, Entry::Stuck));
            let verb = if run.direction == Direction::Up {
                "up"
            } else {
                "down"
            };
            let state = if told_operator {
                "could not be undone, and needs an operator"
            } else {
                "is under way or was interrupted"
            };
            self.warn(format!(
                "the `{verb}` run of {} {state}",
                run.started_at.format("%F %T UTC")
            ));
            begun.extend(
                run.files
                    .iter()
                    .take(recorded + 1)
                    .map(|file| file.filename.as_str()),
            );
        }
        if applied.is_empty() {
            self.warn_of_other_histories(plan).await?;
        }
        let line = |name: &String, row: Option<&Applied>, state| MigrationStatus {
            migration: name.clone(),
            state: if begun.contains(name.as_str()) {
                MigrationState::Interrupted
            } else {
                state
            },
            applied_at: row.and_then(|row| row.applied_at.clone()),
        };
        let comparison = Comparison::new(plan, &applied);
        let known = comparison.known.iter().map(|&(file, row)| match row {
            None => line(&file.name, row, MigrationState::Pending),
            Some(applied) if applied.is_of(file) => line(&file.name, row, MigrationState::Applied),
            Some(_) => line(&file.name, row, MigrationState::Changed),
        });
        let unknown = comparison
            .unknown
            .iter()
            .map(|row| line(&row.filename, Some(row), MigrationState::Unknown));
        let warnings = self.warnings.to_vec();
        Ok(Status {
            migrations: known.chain(unknown).collect(),
            unfinished_run: !journal.is_closed(),
            warnings,
        })
    }

    pub async fn check_health(&mut self, plan: &Plan) -> Result<()> {
        let status = self.status(plan).await?;
        if status.unfinished_run
            && let Some(restore) = self.journal.read(&mut *self.backend).await?.restore
        {
            return Err(restore.problem());
        }
        let first = |state| {
            status
                .migrations
                .iter()
                .find(|line| line.state == state)
                .map(|line| &line.migration)
        };
        let faults = [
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
            (
                MigrationState::Unknown,
                ErrorKind::NewerDatabase,
                "is applied, but unknown to this program",
            ),
        ];
        let tolerated =
            |state| state == MigrationState::Unknown && plan.settings.allow_newer_database;
        for (state, kind, fault) in faults {
            if let Some(name) = first(state).filter(|_| !tolerated(state)) {
                return Err(Problem::new(kind, format!("{name} {fault}")).at(name, None));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |state: MigrationState| format!("{state:?}").to_lowercase();
        let width = self
            .migrations
            .iter()
            .map(|line| line.migration.chars().count())
            .max()
            .unwrap_or(0);
        for MigrationStatus {
            migration,
            state,
            applied_at,
        } in &self.migrations
        {
            let line = format!(
                "{:<11}  {migration:<width$}  {}",
                word(*state),
                applied_at.as_deref().unwrap_or_default()
            );
            writeln!(formatter, "{}", line.trim_end())?;
        }
        use MigrationState::{Applied, Changed, Interrupted, Pending, Unknown};
        let count = |state| {
            self.migrations
                .iter()
                .filter(|line| line.state == state)
                .count()
        };
        let shown = [Applied, Pending, Changed, Unknown, Interrupted].into_iter();
        let totals = shown.filter(|&state| count(state) > 0 || matches!(state, Applied | Pending));
        let totals: Vec<_> = totals
            .map(|state| format!("{} {}", count(state), word(state)))
            .collect();
        write!(formatter, "{}.", totals.join(", "))?;
        self.warnings
            .iter()
            .try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}
