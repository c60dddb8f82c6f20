//! The journal table, in SQL that is written once for all dialects.
//!
//! Row 0 holds the [`RetryState`]. Any later row means that a run is unfinished, and row -1 that a
//! restore is.

use std::path::Path;

use chrono::Utc;
use migrate_plan::{Dialect, Name};
use serde::Serialize;

use super::history_table::{HistoryTable, table_options};
use super::traits::Query;
use crate::error::{JournalError, Result};
use crate::format::version::{JOURNAL_ENTRIES, JOURNAL_STATE};
use crate::format::{Entry, Journal, RestoreMarker, RetryState, TimedEntry};
use crate::model::Table;
use crate::support::sql::{literal, qualified};

const TABLE_SUFFIX: &str = "_journal";
const COLUMNS: [&str; 3] = ["seq", "format_version", "entry"];
const RESTORE_MARKER_ROW: i64 = -1;
const RETRY_STATE_ROW: i64 = 0;
/// An entry longer than this is cut into rows, to stay under MySQL's smallest usual
/// `max_allowed_packet`.
const ROW_BYTES: usize = 200_000;

/// Reads the journal, and words the statements that write it. The caller runs those, so that they
/// commit with its own.
pub(crate) struct JournalTable {
    pub name: Name,
    dialect: Dialect,
    /// The last row that was read or handed out.
    last_seq: i64,
}

impl JournalTable {
    pub fn beside(history: &HistoryTable) -> Self {
        Self {
            name: Self::name_beside(&history.name),
            dialect: history.dialect,
            last_seq: RETRY_STATE_ROW,
        }
    }

    pub fn name_beside(history: &Name) -> Name {
        Name {
            schema: history.schema.clone(),
            name: format!("{}{TABLE_SUFFIX}", history.name),
        }
    }

    /// If `table` is the journal of any set of migrations, that set's history table.
    pub fn history_of(name: &Name, table: &Table) -> Option<Name> {
        if table.columns != COLUMNS {
            return None;
        }
        let history = name.name.strip_suffix(TABLE_SUFFIX)?;
        Some(Name {
            schema: name.schema.clone(),
            name: history.into(),
        })
    }

    /// A query for the number of rows that a start must look at more closely.
    pub fn count_unusual_rows(&self) -> String {
        format!(
            "SELECT COUNT(*) FROM {} WHERE seq <> {RETRY_STATE_ROW} OR format_version > \
             {JOURNAL_STATE}",
            self.quoted()
        )
    }

    /// Reads all of it. The next entry is appended after what was read.
    pub async fn read(&mut self, backend: &mut dyn Query) -> Result<Journal> {
        self.last_seq = RETRY_STATE_ROW;
        let mut journal = Journal::default();
        if backend.columns(&self.name).await?.is_empty() {
            return Ok(journal);
        }
        self.refuse_newer_format(backend).await?;
        let sql = format!("SELECT seq, entry FROM {} ORDER BY seq", self.quoted());
        let unreadable = |reason| JournalError::Unreadable {
            table: self.name.clone(),
            reason,
        };
        let mut entries = String::new();
        for row in backend.query_metadata(&sql).await? {
            let text = row.text(1);
            match row.number(0)? {
                RESTORE_MARKER_ROW => {
                    journal.restore = Some(serde_json::from_str(text).map_err(unreadable)?)
                }
                RETRY_STATE_ROW => {
                    journal.retry_state = serde_json::from_str(text).map_err(unreadable)?
                }
                seq => {
                    self.last_seq = seq;
                    entries.push_str(text);
                }
            }
        }
        for entry in serde_json::Deserializer::from_str(&entries).into_iter() {
            journal.entries.push(entry.map_err(unreadable)?);
        }
        Ok(journal)
    }

    /// This is asked by itself, because a later release's table may have other columns.
    async fn refuse_newer_format(&self, backend: &mut dyn Query) -> Result<()> {
        let sql = format!(
            "SELECT MAX(format_version) FROM {} WHERE format_version > \
             CASE WHEN seq > {RETRY_STATE_ROW} THEN {JOURNAL_ENTRIES} ELSE {JOURNAL_STATE} END",
            self.quoted()
        );
        let newest = backend.query_metadata(&sql).await?;
        match newest.first().and_then(|row| row.number(0).ok()) {
            Some(version) => Err(JournalError::NewerFormat {
                table: self.name.clone(),
                version,
            }
            .into()),
            None => Ok(()),
        }
    }

    pub fn create(&self) -> String {
        let text = match self.dialect {
            Dialect::MySql => "MEDIUMTEXT",
            Dialect::Postgres | Dialect::Sqlite => "TEXT",
        };
        format!(
            "CREATE TABLE IF NOT EXISTS {} (seq INTEGER NOT NULL PRIMARY KEY, \
             format_version INTEGER NOT NULL, entry {text} NOT NULL){}",
            self.quoted(),
            table_options(self.dialect)
        )
    }

    pub fn drop_table(&self) -> String {
        format!("DROP TABLE {}", self.quoted())
    }

    pub fn append(&mut self, entry: Entry) -> Result<Vec<String>> {
        let text = to_json(&TimedEntry {
            at: Utc::now(),
            entry,
        })?;
        let mut rest = text.as_str();
        let mut statements = Vec::new();
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.floor_char_boundary(ROW_BYTES));
            self.last_seq += 1;
            statements.push(self.insert(self.last_seq, JOURNAL_ENTRIES, piece));
        }
        Ok(statements)
    }

    pub fn store_retry_state(&self, state: &RetryState) -> Result<Vec<String>> {
        self.replace_rows("=", state)
    }

    /// Ends the run: its entries go, and `state` stays.
    pub fn close(&self, state: &RetryState) -> Result<Vec<String>> {
        self.replace_rows(">=", state)
    }

    pub fn mark_restore(&self, backup: &Path) -> Result<String> {
        let marker = RestoreMarker {
            started_at: Utc::now(),
            backup: backup.into(),
        };
        Ok(self.insert(RESTORE_MARKER_ROW, JOURNAL_STATE, &to_json(&marker)?))
    }

    pub fn unmark_restore(&self) -> String {
        format!(
            "DELETE FROM {} WHERE seq = {RESTORE_MARKER_ROW}",
            self.quoted()
        )
    }

    fn replace_rows(&self, comparison: &str, state: &RetryState) -> Result<Vec<String>> {
        Ok(vec![
            format!(
                "DELETE FROM {} WHERE seq {comparison} {RETRY_STATE_ROW}",
                self.quoted()
            ),
            self.insert(RETRY_STATE_ROW, JOURNAL_STATE, &to_json(state)?),
        ])
    }

    fn insert(&self, seq: i64, version: u32, text: &str) -> String {
        format!(
            "INSERT INTO {} (seq, format_version, entry) VALUES ({seq}, {version}, {})",
            self.quoted(),
            literal(self.dialect, text)
        )
    }

    fn quoted(&self) -> String {
        qualified(self.dialect, &self.name)
    }
}

fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(JournalError::Unwritable)?)
}
