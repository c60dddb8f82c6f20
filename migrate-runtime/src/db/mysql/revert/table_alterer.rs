//! Giving a table its old definition while it keeps its rows.

use std::slice;

use sqlx::MySqlConnection;

use super::alter_clauses::{alter_clauses, drop_clause};
use crate::db::mysql::connection::{TEXT_RESULTS, execute, fetch_row};
use crate::db::mysql::error_codes::{CHECK_VIOLATED, NOTHING_TO_DROP, failed_with};
use crate::db::mysql::quote::{literal, quoted};
use crate::db::mysql::schema::{
    Element, ElementKind, TableDefinition, depends_on_zone, read_table, select_common_zone,
};
use crate::db::mysql::server::{LENIENT_MODE, Server, load_settings};
use crate::db::mysql::tokens::tokens;
use crate::error::Result;
use crate::support::fault;

/// The server adds and drops some indexes and options by itself, which a further round puts right.
const ROUNDS: usize = 3;

pub(super) struct TableAlterer<'a> {
    connection: &'a mut MySqlConnection,
    server: &'a Server,
    /// The name that the table has at this moment.
    table: &'a str,
}

impl<'a> TableAlterer<'a> {
    pub fn new(connection: &'a mut MySqlConnection, server: &'a Server, table: &'a str) -> Self {
        Self {
            connection,
            server,
            table,
        }
    }

    pub async fn read_definition(&mut self) -> Result<TableDefinition> {
        Ok(read_table(self.connection, self.server, self.table)
            .await?
            .definition)
    }

    /// Makes everything but the foreign keys as `wanted` has it.
    pub async fn converge(&mut self, wanted: &TableDefinition) -> Result<()> {
        let mut previous = None;
        for _ in 0..ROUNDS {
            let now = self.read_definition().await?;
            // MariaDB does nothing if the keys that are dropped and added look alike, in any order.
            let force = previous.as_ref() == Some(&now);
            let Some(clauses) = alter_clauses(&now, wanted, self.server.is_mariadb(), force) else {
                break;
            };
            let mut altered = self.alter(slice::from_ref(&clauses)).await;
            // The rows may have passed a check in a zone other than the database's.
            if failed_with(&altered, CHECK_VIOLATED)
                && let Some(zone) = self.zone_that_fits(wanted).await?
            {
                altered = self.alter_in_zone(&clauses, &literal(&zone)).await;
            }
            altered?;
            previous = Some(now);
        }
        Ok(())
    }

    /// Each pair is a column's old name and its present one.
    pub async fn rename_columns(&mut self, pairs: &[(String, String)]) -> Result<()> {
        let mut clauses = Vec::new();
        for (old, present) in pairs {
            if old != present {
                clauses.push(format!(
                    "RENAME COLUMN {} TO {}",
                    quoted(present),
                    quoted(old)
                ));
            }
        }
        self.alter(&clauses).await
    }

    pub async fn drop_all(
        &mut self,
        kind: ElementKind,
        is_unwanted: impl Fn(&Element) -> bool,
    ) -> Result<()> {
        let mut clauses = Vec::new();
        for element in self.read_definition().await?.all(kind) {
            if is_unwanted(element) {
                clauses.push(drop_clause(element, self.server.is_mariadb()));
            }
        }
        let dropped = self.alter(&clauses).await;
        if !failed_with(&dropped, NOTHING_TO_DROP) {
            return dropped;
        }
        // InnoDB loses sight of a foreign key whose parent was rebuilt with that column renamed.
        // A copy of the table goes by its definition.
        clauses.push("ALGORITHM = COPY".into());
        self.alter(&clauses).await
    }

    /// Adds the constraints of this kind that it lacks. A foreign key reads no rows, since
    /// `foreign_key_checks` is off.
    pub async fn add_all(&mut self, kind: ElementKind, wanted: &TableDefinition) -> Result<()> {
        if !wanted.has_any(kind) {
            return Ok(());
        }
        let now = self.read_definition().await?;
        let mut clauses = Vec::new();
        for element in wanted.all(kind) {
            if now.find(kind, &element.name).is_none() {
                clauses.push(format!("ADD {}", element.text));
            }
        }
        self.alter(&clauses).await
    }

    /// A time zone in which all rows pass the checks of `wanted`, if the zone matters to those.
    async fn zone_that_fits(&mut self, wanted: &TableDefinition) -> Result<Option<String>> {
        if !depends_on_zone(wanted) {
            return Ok(None);
        }
        let sql = format!(
            "{TEXT_RESULTS}; SELECT {} FROM {} USE INDEX ()",
            select_common_zone(wanted),
            quoted(self.table)
        );
        let row = fetch_row(self.connection, sql).await?;
        Ok(row.get(0).map(Into::into))
    }

    async fn alter(&mut self, clauses: &[String]) -> Result<()> {
        if clauses.is_empty() {
            return Ok(());
        }
        let clauses = clauses.join(", ");
        // A rebuild computes generated columns and checks in the session's zone. But our
        // definitions give the default of a `TIMESTAMP` in UTC.
        let has_timestamp = tokens(&clauses).iter().any(|token| token.is("timestamp"));
        let zone = if has_timestamp {
            "'+00:00'"
        } else {
            "@@global.time_zone"
        };
        self.alter_in_zone(&clauses, zone).await
    }

    async fn alter_in_zone(&mut self, clauses: &str, zone: &str) -> Result<()> {
        // The mode is strict, so that a value which does not fit stops the undo and is not cut.
        let settings =
            format!("SET sql_mode = 'STRICT_ALL_TABLES,{LENIENT_MODE}', time_zone = {zone}");
        execute(self.connection, settings).await?;
        let statement = format!("ALTER TABLE {} {clauses}", quoted(self.table));
        let altered = execute(self.connection, statement).await;
        let reset = execute(self.connection, load_settings()).await;
        altered.map_err(|error| error.during(format_args!("altering table `{}`", self.table)))?;
        reset?;
        fault::point("revert-altered");
        Ok(())
    }
}
