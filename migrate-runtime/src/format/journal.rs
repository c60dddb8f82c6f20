//! What the journal holds: what a run has begun, written before it happens, so that any later start
//! can undo it.

use std::ops::Range;
use std::path::PathBuf;

use chrono::{DateTime, Utc};
use migrate_plan::Name;
use serde::{Deserialize, Serialize};

use super::catalog_delta::CatalogDelta;
use super::copy_id::CopyId;
use crate::error::JournalError;
use crate::model::{
    Conflict, Counters, Direction, Executed, HistoryRow, ObjectId, ObservedChanges, RescueCopy,
    UndoneBy, WriteSet,
};

/// All that the journal table holds.
#[derive(Default)]
pub(crate) struct Journal {
    pub retry_state: RetryState,
    /// Empty unless a run is unfinished.
    pub entries: Vec<TimedEntry>,
    pub restore: Option<RestoreMarker>,
}

impl Journal {
    pub fn is_closed(&self) -> bool {
        self.entries.is_empty() && self.restore.is_none()
    }

    /// The unfinished run, if there is one.
    pub fn run(&self) -> Option<&RunRecord> {
        match &self.entries.first()?.entry {
            Entry::Run(run) => Some(run),
            _ => None,
        }
    }
}

/// What the journal keeps from one run to the next.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RetryState {
    /// Identifies the files that failed last.
    pub failing: String,
    /// How many runs of them in a row needed a restore.
    pub restores: u32,
    /// How many in a row left a rescue copy unlike any before.
    pub rescues: u32,
    /// Whether another tool's history was taken over, so that its table no longer counts.
    pub adopted: bool,
    /// The last run that began on an empty database.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_run: Option<FirstRun>,
}

/// A run that took no backup, because there was nothing to back up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FirstRun {
    pub started_at: DateTime<Utc>,
    /// How many of the history's first rows are still that run's.
    pub migrations: usize,
}

/// A restore that commits more than once, and has not ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct RestoreMarker {
    pub started_at: DateTime<Utc>,
    pub backup: PathBuf,
}

impl RestoreMarker {
    pub fn to_error(&self) -> JournalError {
        JournalError::UnfinishedRestore {
            backup: self.backup.clone(),
            started_at: self.started_at,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TimedEntry {
    pub at: DateTime<Utc>,
    pub entry: Entry,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Entry {
    /// Always the first.
    Run(RunRecord),
    Checkpoint(Box<Checkpoint>),
    /// How far the statements after the last checkpoint may have got.
    #[serde(rename = "reached")]
    Executed(Executed),
    /// What the server showed of a transaction after the last checkpoint.
    #[serde(rename = "witnessed")]
    Observed(ObservedChanges),
    /// The rows that the statements after the last checkpoint changed.
    Captured(Captured),
    Rescued(RescueCopy),
    /// The undo of the last open checkpoint has worked out its rows, and is about to write them.
    Merged(Merged),
    /// It has written those of these tables. Only an undo that is not one transaction says so.
    Edited(Vec<Name>),
    /// The run has gone back to the last checkpoint that was still open.
    Undone(CheckpointUndone),
    /// What the proof at the end of the undo found different.
    Differs(Vec<String>),
    /// An operator has been told that the undo cannot be finished.
    #[serde(rename = "stuck")]
    NeedsOperator,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunRecord {
    pub started_at: DateTime<Utc>,
    pub direction: Direction,
    /// The rows that the run adds to the history, or takes from it, in its order.
    pub files: Vec<HistoryRow>,
    /// Whether it takes one migration back, and applies it again as a second file with no row here.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_redo: bool,
    pub backup: Option<CopyId>,
    /// The backup folder as the run saw it: the second place to look, for a later start that names
    /// another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backup_dir: Option<PathBuf>,
    /// Whether `backup` holds no rows, but only the copies of the run's stages.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_affected: bool,
    /// As in its copies' manifests. A later start needs one of these keys to undo it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub encrypted_to: Vec<String>,
    pub counters: Counters,
}

impl RunRecord {
    /// The rows of the files at these positions.
    pub fn rows_of(&self, files: Range<usize>) -> &[HistoryRow] {
        let end = files.end.min(self.files.len());
        self.files.get(files.start..end).unwrap_or_default()
    }

    /// The backup that an operator could restore.
    pub fn full_backup(&self) -> Option<&CopyId> {
        if self.only_affected {
            return None;
        }
        self.backup.as_ref()
    }
}

/// A state to come back to, recorded before anything that a rollback would not undo.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// Which of the run's files it covers.
    pub files: Range<usize>,
    /// The catalog before it, as a step from that of the checkpoint before, or from nothing.
    pub catalog: CatalogDelta,
    #[serde(rename = "footprint")]
    pub write_set: WriteSet,
    pub snapshot: Option<CopyId>,
    /// Whether it is a round of the batch that the checkpoint before is one of.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_later_round: bool,
    /// The violations of foreign keys that were there before.
    pub orphans: Vec<Orphans>,
    /// How far its statements may have got, until an [`Entry::Executed`] says more.
    #[serde(rename = "reached")]
    pub executed: Executed,
}

/// What is known of the rows that a stage changed. Tables go by their names from before it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Captured {
    /// The tables in which it is known to have changed no row.
    pub unchanged: Vec<Name>,
    pub changed: Option<ChangedRows>,
    /// The tables that differ between the snapshot and `after` only by the stage's doing.
    pub held: Vec<Name>,
    /// Those of them that are still there, and new tables that it filled, as it left them.
    pub after: Option<CopyId>,
    /// Why the application's writes may be among those differences after all.
    pub lapse: Option<String>,
}

/// Two copies that hold only the rows that a transaction changed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ChangedRows {
    pub tables: Vec<Name>,
    pub old_rows: CopyId,
    pub new_rows: CopyId,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Merged {
    pub conflicts: Vec<(Name, Conflict)>,
    /// The rows that rebuilt tables are to be loaded with, the application's among them.
    pub rebuilt: Vec<(Name, CopyId)>,
}

/// The rows that break one foreign key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Orphans {
    pub table: Name,
    pub columns: Vec<String>,
    pub parent: Name,
    pub rows: u64,
}

impl Orphans {
    pub fn is_of_same_key(&self, other: &Self) -> bool {
        self.table == other.table && self.columns == other.columns && self.parent == other.parent
    }
}

/// How going back to a checkpoint went.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CheckpointUndone {
    pub by: UndoneBy,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conflicts: Vec<Conflict>,
    /// What is not as it was, for good.
    pub differences: Vec<String>,
    /// What is not as it was, but may still become so: a view can only come back after the table it
    /// reads.
    #[serde(rename = "owed")]
    pub deferred: Vec<(ObjectId, String)>,
}
