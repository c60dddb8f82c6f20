//! The names of the tables that an undo or a restore builds beside the real ones.

use std::fmt::Display;

use sqlx::MySqlConnection;

use super::connection::{execute, fetch_column};
use super::quote::{literal, quoted};
use crate::error::Result;

/// Staging tables must sort after the tables they replace: the server locks names in their order.
const PREFIX: &str = "~migrate_staging_";
const MERGE_INFIX: &str = "merge_";
const IN_TRANSIT_SUFFIX: &str = "_moving";
/// Follows the history's name in that of a cluster's lock table.
pub(super) const LOCK_TABLE_SUFFIX: &str = "~lock";
/// A session in which this is set fires no muted trigger, and passes a gate.
pub(super) const UNDO_VARIABLE: &str = "@migrate_undo_in_progress";

/// The staging names of one history table. Runs with another history have their own.
pub(super) struct StagingNames {
    prefix: String,
}

impl StagingNames {
    pub fn new(lock_key: &str) -> Self {
        let prefix = format!("{PREFIX}{lock_key:.12}_");
        Self { prefix }
    }

    pub fn numbered(&self, number: usize) -> String {
        format!("{}{number}", self.prefix)
    }

    /// The name of a table that a merge joins with the application's.
    pub fn for_merge(&self, label: impl Display) -> String {
        format!("{}{MERGE_INFIX}{label}", self.prefix)
    }

    /// The name that a file's table has for a moment, on its way to another table's name.
    pub fn for_successor(&self) -> String {
        format!("{}next", self.prefix)
    }

    /// How the names of a gate's triggers begin.
    pub fn for_gate(&self) -> String {
        format!("{}gate_", self.prefix)
    }

    /// The name for a table that is created only to see whether it can be.
    pub fn trial(&self) -> String {
        format!("{}trial", self.prefix)
    }

    /// Whether the server locks `table` before any of these staging tables.
    pub fn sort_after(&self, table: &str) -> bool {
        table < self.prefix.as_str()
    }

    /// Drops the staging tables of this attempt and of earlier ones.
    pub async fn drop_tables(&self, control: &mut MySqlConnection) -> Result<()> {
        self.drop_where(control, |_| true).await
    }

    /// Leaves those of a merge, which the undo still needs.
    pub async fn drop_reload_tables(&self, control: &mut MySqlConnection) -> Result<()> {
        let of_merge = self.for_merge("");
        self.drop_where(control, |table| !table.starts_with(&of_merge))
            .await
    }

    async fn drop_where(
        &self,
        control: &mut MySqlConnection,
        is_unwanted: impl Fn(&str) -> bool,
    ) -> Result<()> {
        let sql = format!(
            "SELECT table_name FROM information_schema.tables \
             WHERE table_schema = DATABASE() AND LEFT(table_name, {}) = {}",
            self.prefix.len(),
            literal(&self.prefix)
        );
        for table in fetch_column(control, sql).await? {
            // A table that is halfway through a rename holds the application's rows.
            if is_unwanted(&table) && !table.ends_with(IN_TRANSIT_SUFFIX) {
                execute(control, format!("DROP TABLE IF EXISTS {}", quoted(&table))).await?;
            }
        }
        Ok(())
    }
}

/// Whether `name` is that of a staging table, a gate's trigger or a lock table, of any history. They
/// are no part of the database.
pub(super) fn is_internal(name: &str) -> bool {
    name.starts_with(PREFIX) || name.ends_with(LOCK_TABLE_SUFFIX)
}

/// The name that a renamed table has for a moment, so that two can trade places.
pub(super) fn in_transit_name(staging_name: &str) -> String {
    format!("{staging_name}{IN_TRANSIT_SUFFIX}")
}
