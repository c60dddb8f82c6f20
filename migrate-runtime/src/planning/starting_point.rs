//! Which earlier state of a database takes back a migration that has no down script.

use chrono::{DateTime, Utc};

use crate::format::{BackupKind, FirstRun, Manifest, RetryState};
use crate::model::{Direction, HistoryRow};

/// The state in which the run began that applied a migration.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum StartingPoint {
    /// The backup at this position.
    Backup(usize),
    /// The run found the database empty, and so took no backup.
    Empty,
}

/// `backups` are those of this database and history table, oldest first. An older backup than the
/// run's own is never taken in its place: it would lose rows that nobody has agreed to lose.
pub(crate) fn find<'a>(
    newest: &HistoryRow,
    history: &[HistoryRow],
    state: &RetryState,
    backups: impl Iterator<Item = &'a Manifest>,
) -> Option<StartingPoint> {
    let first_run = state.first_run.as_ref();
    let is_of_this_life =
        |backup: &Manifest| first_run.is_none_or(|run| backup.created_at >= run.started_at);
    let fitting = backups
        .enumerate()
        .filter(|(_, backup)| is_of_this_life(backup) && precedes(backup, newest, history));
    if let Some((position, _)) = fitting.last() {
        return Some(StartingPoint::Backup(position));
    }
    if !state.adopted && first_run.is_some_and(|run| history.len() <= run.migrations) {
        return Some(StartingPoint::Empty);
    }
    None
}

fn precedes(backup: &Manifest, newest: &HistoryRow, history: &[HistoryRow]) -> bool {
    let then = &backup.origin.history;
    let is_from_just_before = match &backup.origin.precedes {
        Some(run) => run.direction == Direction::Up && run.migrations.contains(&newest.filename),
        // Earlier releases did not note the run.
        None => then.len() + 1 == history.len(),
    };
    backup.kind == BackupKind::Automatic
        && backup.tables.is_none()
        && is_from_just_before
        && !then.contains(newest)
        && then.iter().all(|row| history.contains(row))
}

/// Keeps account of how much of the history goes back to an empty database, before a run that
/// applies `files` migrations after the `recorded` ones.
pub(crate) fn note_run(
    state: &mut RetryState,
    is_empty: bool,
    (recorded, files): (usize, usize),
    now: DateTime<Utc>,
) {
    if is_empty && recorded == 0 {
        state.first_run = Some(FirstRun {
            started_at: now,
            migrations: files,
        });
    } else if let Some(run) = &mut state.first_run {
        run.migrations = run.migrations.min(recorded);
    }
}
