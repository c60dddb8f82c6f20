//! The server's place among others: a primary, a replica, or one of several that take writes.

use sqlx::MySqlConnection;

use super::connection::fetch_rows;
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

#[derive(Clone, Debug)]
pub(super) struct Topology {
    /// The setting that makes the server or the session read-only.
    read_only_by: Option<&'static str>,
}

impl Topology {
    pub async fn read(connection: &mut MySqlConnection) -> Result<Self> {
        // Each vendor and version has only some of these, and `SHOW` leaves the others out.
        let sql = format!(
            "SHOW SESSION VARIABLES WHERE variable_name IN ({})",
            comma_separated(READ_ONLY_SETTINGS.map(literal))
        );
        Ok(Self::of(&fetch_rows(connection, sql).await?))
    }

    fn of(variables: &[Row]) -> Self {
        let value = |name: &str| {
            let row = variables.iter().find(|row| row.text(0) == name);
            row.map(|row| row.text(1))
        };
        let is_on = |name: &&str| value(name).is_some_and(|value| value != "OFF");
        Self {
            read_only_by: READ_ONLY_SETTINGS.into_iter().find(is_on),
        }
    }

    pub fn check_writable(&self) -> Result<()> {
        match self.read_only_by {
            Some(setting) => Err(ExecutionError::ReadOnly(format!("`{setting}` is on")).into()),
            None => Ok(()),
        }
    }
}
