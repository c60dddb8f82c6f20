//! Step 1: finding the history, and the one query that most start-ups end with.

use std::collections::HashSet;

use migrate_plan::{Dialect, Name};

use super::history::History;
use super::journal::Journal;
use crate::Database;
use crate::backend::{Backend, Row};
use crate::problem::Result;
use crate::sql::{has_column, literal};
use crate::warnings::Warnings;

/// dbmate and golang-migrate use our default name. Their table stays, and our history goes beside it under this one.
const ASIDE_SUFFIX: &str = "_adopted";

/// A connection that has changed nothing, and what it knows of where the history is.
pub(crate) struct Contact {
    pub(super) database: Database,
    pub(super) backend: Box<dyn Backend>,
    pub(super) history: History,
    pub(super) warnings: Warnings,
    /// Whether the name that the settings give is another tool's table.
    pub(super) name_is_taken: bool,
    /// Whether the history's name is the one that the backend has found for it.
    located: bool,
    /// Whether it is known that the history is not aside.
    settled: bool,
}

impl Contact {
    pub async fn new(database: Database, table: &Name, warnings: Warnings) -> Result<Self> {
        let backend = database
            .backend(warnings.clone())
            .await
            .map_err(crate::database::unreachable)?;
        let history = History {
            table: table.clone(),
            dialect: backend.dialect(),
        };
        Ok(Self {
            database,
            backend,
            history,
            warnings,
            name_is_taken: false,
            located: false,
            settled: false,
        })
    }

    pub(super) async fn locate(&mut self) -> Result<()> {
        if !self.located {
            self.history.table = self.backend.locate_history(&self.history.table).await?;
            self.located = true;
        }
        Ok(())
    }

    /// Takes no lock and writes nothing. A no only means that a closer look is needed.
    pub async fn is_up_to_date(&mut self, expected: &[(&str, &str)]) -> bool {
        let mut found = self.look().await;
        if found.is_none() && self.settle().await.is_ok_and(|exists| exists) {
            found = self.look().await;
        }
        let Some(found) = found else { return false };
        self.settled = true;
        let entries = || found.text(1).split('/').zip(found.text(2).split('/'));
        // Rows mostly come in the order they were applied in.
        let all_there = || {
            let entries: HashSet<_> = entries().collect();
            expected.iter().all(|entry| entries.contains(entry))
        };
        found.text(3) == "0"
            && found
                .number(0)
                .is_ok_and(|count: usize| count == expected.len())
            && (entries().eq(expected.iter().copied()) || all_there())
    }

    /// The number of migrations, their names, their checksums, and how many rows of the journal need attention.
    /// The lists are joined by a `/`, which no migration's name has: one long row is several times faster than many.
    async fn look(&mut self) -> Option<Row> {
        let dialect = self.history.dialect;
        let mut condition = String::new();
        if dialect == Dialect::Postgres && self.history.table.schema.is_none() {
            // Spares asking first. Further along the search path, the name may be another tenant's history.
            let table = literal(dialect, &format!(".{}", self.history.quoted()));
            let in_first_schema =
                format!("pg_catalog.quote_ident(pg_catalog.current_schema()) || {table}");
            condition = format!(" HAVING pg_catalog.to_regclass({in_first_schema}) IS NOT NULL");
        } else {
            self.locate().await.ok()?;
        }
        let lists = match dialect {
            Dialect::Sqlite => "count(*), group_concat(filename, '/'), group_concat(checksum, '/')",
            Dialect::Postgres => "count(*), string_agg(filename, '/'), string_agg(checksum, '/')",
            // MariaDB's own limit is 1 MB. A list that is cut short does not match.
            Dialect::MySql => {
                "/*+ SET_VAR(group_concat_max_len = 1048576) */ COUNT(*), GROUP_CONCAT(filename SEPARATOR '/'), \
                 GROUP_CONCAT(checksum SEPARATOR '/')"
            }
        };
        let (attention, history) = (
            Journal::beside(&self.history).count_attention(),
            self.history.quoted(),
        );
        self.backend
            .query(&format!(
                "SELECT {lists}, ({attention}) FROM {history}{condition}"
            ))
            .await
            .ok()?
            .pop()
    }

    /// Turns to the name aside if the usual one is taken, or was so when the history began.
    /// Returns whether there may be a history.
    pub(super) async fn settle(&mut self) -> Result<bool> {
        self.locate().await?;
        if self.settled {
            return Ok(true);
        }
        let usual = &self.history.table;
        let aside = Name {
            schema: usual.schema.clone(),
            name: format!("{}{ASIDE_SUFFIX}", usual.name),
        };
        let columns = self.backend.columns(usual).await?;
        self.name_is_taken = has_column(&columns, "version") && !has_column(&columns, "filename");
        let moves = self.name_is_taken
            || columns.is_empty() && !self.backend.columns(&aside).await?.is_empty();
        if moves {
            self.history.table = self.backend.locate_history(&aside).await?;
        }
        self.settled = true;
        Ok(moves || !columns.is_empty())
    }

    /// Returns the warnings so far.
    pub async fn close(self) -> Vec<String> {
        self.backend.close().await;
        self.warnings.to_vec()
    }
}
