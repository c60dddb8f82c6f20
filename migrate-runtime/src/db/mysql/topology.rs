//! The server's place among others: a primary, a replica, or one of several that take writes.

use sqlx::MySqlConnection;

use super::connection::fetch_rows;
use super::error::MySqlError;
use super::quote::{comma_separated, literal};
use crate::error::{ExecutionError, Result};
use crate::model::Row;

/// An administrator can write despite `read_only`, which would part a replica from its primary.
const READ_ONLY_SETTINGS: [&str; 4] = [
    "read_only",
    "innodb_read_only",
    "transaction_read_only",
    "tx_read_only",
];

const CLUSTER_SETTINGS: [&str; 5] = [
    "wsrep_on",
    "wsrep_provider",
    "wsrep_mode",
    "group_replication_group_name",
    "group_replication_single_primary_mode",
];

#[derive(Clone, Debug, Default)]
pub(super) struct Topology {
    /// The setting that makes the server or the session read-only.
    read_only_by: Option<&'static str>,
    /// No session may run `LOCK TABLES` on a Galera node. Another node's write would wait for the
    /// lock, the holder's next commit for that write, and all that the node applies for both.
    pub is_galera: bool,
    wsrep_mode: String,
    is_multi_primary_group: bool,
}

impl Topology {
    pub async fn read(connection: &mut MySqlConnection) -> Result<Self> {
        // Each vendor and version has only some of these, and `SHOW` leaves the others out.
        let names = READ_ONLY_SETTINGS.into_iter().chain(CLUSTER_SETTINGS);
        let sql = format!(
            "SHOW SESSION VARIABLES WHERE variable_name IN ({})",
            comma_separated(names.map(literal))
        );
        Ok(Self::of(&fetch_rows(connection, sql).await?))
    }

    fn of(variables: &[Row]) -> Self {
        let value = |name: &str| {
            let row = variables.iter().find(|row| row.text(0) == name);
            row.map_or("", |row| row.text(1))
        };
        let is_on = |name: &&str| !matches!(value(name), "" | "OFF");
        Self {
            read_only_by: READ_ONLY_SETTINGS.into_iter().find(is_on),
            is_galera: is_on(&"wsrep_on") && !matches!(value("wsrep_provider"), "" | "none"),
            wsrep_mode: value("wsrep_mode").into(),
            is_multi_primary_group: !value("group_replication_group_name").is_empty()
                && value("group_replication_single_primary_mode") == "OFF",
        }
    }

    pub fn check_writable(&self) -> Result<()> {
        if let Some(setting) = self.read_only_by {
            return Err(ExecutionError::ReadOnly(format!("`{setting}` is on")).into());
        }
        if self.is_multi_primary_group {
            return Err(MySqlError::MultiPrimaryGroup.into());
        }
        Ok(())
    }

    /// Whether rows written to a table of this engine stay on this node, although its definition
    /// reaches all.
    pub fn keeps_rows_local(&self, engine: &str) -> bool {
        let engine = engine.to_ascii_uppercase();
        let mode = format!("REPLICATE_{engine}");
        self.is_galera && engine != "INNODB" && !self.wsrep_mode.split(',').any(|on| on == mode)
    }
}
