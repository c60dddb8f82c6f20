//! The history table, in SQL that is written once for all dialects.

use migrate_plan::{Dialect, Name};

use super::traits::Query;
use crate::error::{HistoryError, Result};
use crate::model::HistoryRow;
use crate::support::sql::{has_column, literal, qualified};

const COLUMNS: [&str; 3] = ["filename", "checksum", "applied_at"];
/// Keeps each statement small, whatever the number of files.
const ROWS_PER_STATEMENT: usize = 200;

#[derive(Clone)]
pub(crate) struct HistoryTable {
    pub name: Name,
    pub dialect: Dialect,
}

impl HistoryTable {
    pub fn quoted(&self) -> String {
        qualified(self.dialect, &self.name)
    }

    /// The rows, sorted by name; none if there is no table yet. A table of this name with another
    /// shape is an error.
    pub async fn read(&self, backend: &mut dyn Query) -> Result<Vec<HistoryRow>> {
        let columns = backend.columns(&self.name).await?;
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        if !COLUMNS.iter().all(|wanted| has_column(&columns, wanted)) {
            return Err(HistoryError::NotOurTable {
                table: self.name.name.clone(),
                columns,
            }
            .into());
        }
        let sql = format!(
            "SELECT filename, checksum, applied_at FROM {}",
            self.quoted()
        );
        let mut rows = Vec::new();
        for row in backend.query_metadata(&sql).await? {
            rows.push(HistoryRow {
                filename: row.text(0).into(),
                checksum: row.text(1).into(),
                applied_at: row.get(2).map(Into::into),
            });
        }
        rows.sort_by(|left, right| left.filename.cmp(&right.filename));
        Ok(rows)
    }

    /// A query for one row: the number of migrations, their names, their checksums, and the value
    /// of `extra`.
    ///
    /// The lists are joined by a `/`, which no migration's name has: one long row is several times
    /// faster than many. A bare name on PostgreSQL gives no row unless the table is in the first
    /// schema of the search path, since further along it may be another tenant's history.
    pub fn summary_query(&self, extra: &str) -> String {
        let lists = match self.dialect {
            Dialect::Sqlite => "count(*), group_concat(filename, '/'), group_concat(checksum, '/')",
            Dialect::Postgres => "count(*), string_agg(filename, '/'), string_agg(checksum, '/')",
            // MariaDB's own limit is 1 MB. A list that is cut short does not match the plan.
            Dialect::MySql => {
                "/*+ SET_VAR(group_concat_max_len = 1048576) */ COUNT(*), \
                 GROUP_CONCAT(filename SEPARATOR '/'), GROUP_CONCAT(checksum SEPARATOR '/')"
            }
        };
        let query = format!("SELECT {lists}, ({extra}) FROM {}", self.quoted());
        if !self.follows_search_path() {
            return query;
        }
        let table = literal(self.dialect, &format!(".{}", self.quoted()));
        format!(
            "{query} HAVING pg_catalog.to_regclass(\
             pg_catalog.quote_ident(pg_catalog.current_schema()) || {table}) IS NOT NULL"
        )
    }

    /// Whether finding the table's schema takes a query.
    pub fn follows_search_path(&self) -> bool {
        self.dialect == Dialect::Postgres && self.name.schema.is_none()
    }

    pub fn create(&self) -> String {
        let (filename, checksum, time) = match self.dialect {
            Dialect::Sqlite => ("TEXT", "TEXT", "TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP"),
            Dialect::Postgres => ("text", "text", "timestamptz NOT NULL DEFAULT now()"),
            Dialect::MySql => (
                "VARCHAR(255)",
                "VARCHAR(64)",
                "DATETIME(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6)",
            ),
        };
        format!(
            "CREATE TABLE IF NOT EXISTS {} (filename {filename} NOT NULL PRIMARY KEY, \
             checksum {checksum} NOT NULL, applied_at {time}){}",
            self.quoted(),
            table_options(self.dialect)
        )
    }

    pub fn insert(&self, rows: &[HistoryRow]) -> Vec<String> {
        let mut statements = Vec::new();
        for chunk in rows.chunks(ROWS_PER_STATEMENT) {
            let values: Vec<_> = chunk.iter().map(|row| self.values(row)).collect();
            statements.push(format!(
                "INSERT INTO {} (filename, checksum, applied_at) VALUES {}",
                self.quoted(),
                values.join(", ")
            ));
        }
        statements
    }

    pub fn delete(&self, rows: &[HistoryRow]) -> Vec<String> {
        let mut statements = Vec::new();
        for chunk in rows.chunks(ROWS_PER_STATEMENT) {
            let names: Vec<_> = chunk
                .iter()
                .map(|row| literal(self.dialect, &row.filename))
                .collect();
            statements.push(format!(
                "DELETE FROM {} WHERE filename IN ({})",
                self.quoted(),
                names.join(", ")
            ));
        }
        statements
    }

    fn values(&self, row: &HistoryRow) -> String {
        let time = match (&row.applied_at, self.dialect) {
            (Some(time), _) => literal(self.dialect, time),
            (None, Dialect::MySql) => "UTC_TIMESTAMP(6)".into(),
            (None, _) => "CURRENT_TIMESTAMP".into(),
        };
        let filename = literal(self.dialect, &row.filename);
        let checksum = literal(self.dialect, &row.checksum);
        format!("({filename}, {checksum}, {time})")
    }
}

/// Our tables must be transactional, and tell apart names that differ only in letter case.
pub(super) fn table_options(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::MySql => " ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
        Dialect::Postgres | Dialect::Sqlite => "",
    }
}
