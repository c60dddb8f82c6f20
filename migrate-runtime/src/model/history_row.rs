//! One row of the history table.

use migrate_plan::Migration;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HistoryRow {
    pub filename: String,
    pub checksum: String,
    /// As the server prints it; `None` for a row that is about to be written.
    pub applied_at: Option<String>,
}

/// Whether a run adds rows to the history or takes them away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    Up,
    Down,
}

impl From<&Migration> for HistoryRow {
    fn from(migration: &Migration) -> Self {
        Self {
            filename: migration.name.clone(),
            checksum: migration.checksum.clone(),
            applied_at: None,
        }
    }
}
