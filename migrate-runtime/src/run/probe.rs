//! Finding the history, and the one query that most starts end with.

use std::collections::HashSet;

use migrate_plan::Name;

use crate::db::{Backend, Database, HistoryTable, JournalTable};
use crate::error::Result;
use crate::model::Row;
use crate::support::sql::has_column;
use crate::support::warnings::Warnings;

/// dbmate and golang-migrate use our default name. Their table stays, and our history goes beside
/// it with this suffix.
const ADOPTED_SUFFIX: &str = "_adopted";

/// Whether a history passes with migrations that the program lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NewerRows {
    Pass,
    Fail,
}

/// A connection that has changed nothing, and what it knows of where the history is.
pub(crate) struct HistoryProbe {
    pub database: Database,
    pub backend: Box<dyn Backend>,
    pub history: HistoryTable,
    pub warnings: Warnings,
    /// Whether the name that the settings give is another tool's table.
    pub name_is_taken: bool,
    /// Whether the backend has found the history's schema.
    is_located: bool,
    /// Whether it is known if the history has the configured name or the adopted one.
    name_is_certain: bool,
}

impl HistoryProbe {
    pub async fn connect(database: Database, table: &Name, warnings: Warnings) -> Result<Self> {
        let backend = database
            .backend(warnings.clone())
            .await
            .map_err(crate::db::connect_failed)?;
        let history = HistoryTable {
            name: table.clone(),
            dialect: backend.dialect(),
        };
        Ok(Self {
            database,
            backend,
            history,
            warnings,
            name_is_taken: false,
            is_located: false,
            name_is_certain: false,
        })
    }

    /// Whether the history holds these names and checksums, and no run is unfinished.
    ///
    /// It takes no lock and writes nothing. A no only means that a closer look is needed.
    pub async fn is_up_to_date(&mut self, expected: &[(&str, &str)], newer: NewerRows) -> bool {
        let mut summary = self.read_summary().await;
        if summary.is_none() && self.find_history().await.is_ok_and(|may_exist| may_exist) {
            summary = self.read_summary().await;
        }
        let Some(summary) = summary else { return false };
        self.name_is_certain = true;
        let journal_is_closed = summary.text(3) == "0";
        let count_fits = newer == NewerRows::Pass || summary.number(0).ok() == Some(expected.len());
        journal_is_closed && count_fits && lists_all(&summary, expected)
    }

    async fn read_summary(&mut self) -> Option<Row> {
        if !self.history.follows_search_path() {
            self.locate().await.ok()?;
        }
        let unusual_rows = JournalTable::beside(&self.history).count_unusual_rows();
        let sql = self.history.summary_query(&unusual_rows);
        self.backend.query_metadata(&sql).await.ok()?.pop()
    }

    /// Turns to the adopted name if the configured one is taken, or was so when the history began.
    /// Returns whether there may be a history.
    pub async fn find_history(&mut self) -> Result<bool> {
        self.locate().await?;
        if self.name_is_certain {
            return Ok(true);
        }
        let configured = &self.history.name;
        let adopted = Name {
            schema: configured.schema.clone(),
            name: format!("{}{ADOPTED_SUFFIX}", configured.name),
        };
        let columns = self.backend.columns(configured).await?;
        self.name_is_taken = has_column(&columns, "version") && !has_column(&columns, "filename");
        let only_adopted_exists =
            columns.is_empty() && !self.backend.columns(&adopted).await?.is_empty();
        let has_adopted_name = self.name_is_taken || only_adopted_exists;
        if has_adopted_name {
            self.history.name = self.backend.locate_history(&adopted).await?;
        }
        self.name_is_certain = true;
        Ok(has_adopted_name || !columns.is_empty())
    }

    async fn locate(&mut self) -> Result<()> {
        if !self.is_located {
            self.history.name = self.backend.locate_history(&self.history.name).await?;
            self.is_located = true;
        }
        Ok(())
    }

    /// Gives the connection back, and returns the warnings so far.
    pub async fn close(self) -> Vec<String> {
        self.backend.close().await;
        self.warnings.to_vec()
    }
}

/// `summary` is a row of [`HistoryTable::summary_query`].
fn lists_all(summary: &Row, expected: &[(&str, &str)]) -> bool {
    let entries = || summary.text(1).split('/').zip(summary.text(2).split('/'));
    // Rows mostly come in the order they were applied in, which spares building a set.
    if entries().eq(expected.iter().copied()) {
        return true;
    }
    let entries: HashSet<_> = entries().collect();
    expected.iter().all(|entry| entries.contains(entry))
}
