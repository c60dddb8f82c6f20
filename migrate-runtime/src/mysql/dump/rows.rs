//! Reading a table's rows exactly as they are stored, for a digest and for a file.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Executor, MySqlConnection};
use xxhash_rust::xxh3::xxh3_128;

use super::encoding::Encoding;
use super::output::{Column, Output};
use crate::mysql::catalog::{Item, Role, Shape};
use crate::mysql::server::Server;
use crate::mysql::wire::{RAW_RESULTS, bytes, listed, quoted};
use crate::problem::Result;
use crate::store::RowDigest;

/// A longer value enters a row's digest by its hash, which saves copying it.
const HASHED_IN_PLACE_BYTES: usize = 1024;

/// Which columns of a table are stored, and how their values are written.
pub(in crate::mysql) struct Layout {
    columns: Vec<Column>,
    /// Whether the rows include those that system versioning keeps.
    pub with_history: bool,
    /// MySQL's `JSON` does not read back all that it prints: a decimal `1.10` in a document becomes the double `1.1`.
    pub has_native_json: bool,
    owns_rows: bool,
    /// 1 if a constant is selected first: sqlx takes a row that starts with a value of 16 MiB for the end of the rows.
    padding: usize,
}

impl Layout {
    pub fn of(shape: &Shape, server: &Server) -> Self {
        let with_history = shape.is_versioned() && Self::lost_history(shape, server).is_none();
        let is_period =
            |column: &Item| column.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("ROW");
        let stored = shape
            .all(Role::Column)
            .filter(|column| !column.is_computed() && (with_history || !is_period(column)));
        let mut columns: Vec<_> = stored
            .map(|column| Column {
                name: quoted(&column.name),
                encoding: Encoding::of(column, shape),
            })
            .collect();
        if with_history && !shape.all(Role::Column).any(is_period) {
            columns.extend(["row_start", "row_end"].map(|name| Column {
                name: quoted(name),
                encoding: Encoding::Utf8,
            }));
        }
        let padding = usize::from(
            columns
                .first()
                .is_none_or(|first| first.encoding != Encoding::Number),
        );
        let has_native_json = shape
            .all(Role::Column)
            .any(|column| column.data_type() == "json");
        Self {
            columns,
            with_history,
            has_native_json,
            owns_rows: shape.owns_rows(),
            padding,
        }
    }

    /// Why the history of a system-versioned table could not be loaded again.
    pub fn lost_history(shape: &Shape, server: &Server) -> Option<&'static str> {
        let by_transaction = |column: &Item| {
            column.word_after(&["AS", "ROW"]).is_some() && column.data_type() == "bigint"
        };
        if shape.is_versioned() && !server.loads_row_history() {
            return Some("only MariaDB 10.11 and later can load it");
        }
        shape
            .all(Role::Column)
            .any(by_transaction)
            .then_some("it goes by transaction ids, which cannot be loaded")
    }

    fn select(&self, table: &str) -> String {
        let value = |column: &Column| match column.encoding {
            Encoding::Float => format!("{} * 1e0", column.name),
            _ => column.name.clone(),
        };
        let values =
            std::iter::repeat_n("0".to_owned(), self.padding).chain(self.columns.iter().map(value));
        let history = if self.with_history {
            " FOR SYSTEM_TIME ALL"
        } else {
            ""
        };
        // Without an index the rows come in their stored order, which a table with no key then gets back.
        format!(
            "{RAW_RESULTS}; SELECT {} FROM {}{history} USE INDEX ()",
            listed(values),
            quoted(table)
        )
    }

    /// Reads all rows, and writes them to `output` if there is one.
    pub async fn read(
        &self,
        connection: &mut MySqlConnection,
        table: &str,
        mut output: Option<&mut Output<'_>>,
    ) -> Result<RowDigest> {
        let (mut digest, mut canonical) = (RowDigest::default(), Vec::new());
        if !self.owns_rows {
            return Ok(digest);
        }
        let head = format!(
            "INSERT INTO {} ({}) VALUES ",
            quoted(table),
            listed(self.columns.iter().map(|c| c.name.clone()))
        );
        let mut rows = connection.fetch_many(AssertSqlSafe(self.select(table)));
        while let Some(step) = rows.try_next().await? {
            let Some(row) = step.right() else { continue };
            // Asking sqlx for a value is the dearest step, so each is asked for once.
            let mut values = Vec::with_capacity(self.columns.len());
            values.extend((0..self.columns.len()).map(|column| bytes(&row, self.padding + column)));
            canonical.clear();
            let width: usize = values
                .iter()
                .map(|value| append_canonical(&mut canonical, *value))
                .sum();
            digest.add(&canonical);
            let Some(output) = &mut output else { continue };
            if output.is_wide(width) {
                output.write_wide_row(&head, &self.columns, &values).await?;
                continue;
            }
            output.append_row(&head, &self.columns, &values);
            if output.is_full() {
                output.end_statement().await?;
            }
        }
        if let Some(output) = output {
            output.end_statement().await?;
        }
        Ok(digest)
    }
}

/// Appends what stands for `value` in a digest, and returns its length.
fn append_canonical(canonical: &mut Vec<u8>, value: Option<&[u8]>) -> usize {
    let length = value.map_or(u32::MAX, |value| value.len() as u32);
    canonical.extend_from_slice(&length.to_le_bytes());
    match value.unwrap_or_default() {
        long if long.len() > HASHED_IN_PLACE_BYTES => {
            canonical.extend_from_slice(&xxh3_128(long).to_le_bytes())
        }
        short => canonical.extend_from_slice(short),
    }
    value.map_or(0, <[u8]>::len)
}
