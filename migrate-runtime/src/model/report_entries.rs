//! The entries of a report's lists.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// One table in a snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// The table, with its schema if that is not the default one.
    pub table: String,
    /// The snapshot's folder.
    pub path: PathBuf,
}

/// A file that was undone.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Undone {
    /// The migration's name.
    pub migration: String,
    /// The most drastic means that undoing it took.
    pub by: UndoneBy,
}

/// A means of undoing, from the gentlest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UndoneBy {
    /// The open transaction was rolled back.
    Transaction,
    /// The changes were reversed in place, which keeps rows written meanwhile.
    Inverse,
    /// Rows were put back from the copies that were made around the stage.
    Snapshot,
    /// Tables were restored from the full backup.
    Backup,
}

/// Tables as they were just before undo overwrote or dropped them. Rescue copies are never pruned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RescueCopy {
    /// The tables it holds.
    pub tables: Vec<String>,
    /// Its folder.
    pub path: PathBuf,
    /// Whether something that the application wrote is in it.
    #[serde(default)]
    pub application_writes: ApplicationWrites,
}

/// Whether a rescue copy holds something that the application wrote. No copy is made of a table
/// that is known to hold only the migration's own work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ApplicationWrites {
    /// Nothing tells the application's writes from the migration's.
    #[default]
    Maybe,
    /// It does.
    Yes,
}

/// Rows of one table that undo could not take back without overruling the application.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Conflict {
    /// The table, with its schema if that is not the default one.
    pub table: String,
    /// How many rows.
    pub rows: u64,
    /// A rescue copy that holds them as they were before the migration, after it, and when undo
    /// found them.
    pub path: PathBuf,
}

/// The `recovery.*` text that fits the state a file was left in.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RecoveryStep {
    /// The migration's name.
    pub migration: String,
    /// How far it stands.
    pub state: RecoveryState,
    /// The header's text for that state.
    pub text: String,
}

/// The state a file was left in, as the `recovery.*` lines of its header name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RecoveryState {
    /// Nothing of it stands.
    NotStarted,
    /// A part of it may stand.
    Partial,
    /// It ran to its end, and is in the history.
    Completed,
}

/// How long a file took, with its verify queries.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// The migration's name.
    pub migration: String,
    /// Wall-clock time.
    pub seconds: f64,
}

impl fmt::Display for UndoneBy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Transaction => "transaction",
            Self::Inverse => "inverse",
            Self::Snapshot => "snapshot",
            Self::Backup => "backup",
        })
    }
}

impl fmt::Display for RecoveryState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NotStarted => "not-started",
            Self::Partial => "partial",
            Self::Completed => "completed",
        })
    }
}
