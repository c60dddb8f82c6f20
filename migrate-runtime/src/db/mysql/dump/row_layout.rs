//! Reading a table's rows exactly as they are stored, for a digest and for a file.
//!
//! A selected row holds, in this order: perhaps a constant, the inserted columns, their details,
//! the stored generated columns, and perhaps the time zone to insert it in.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Executor, MySqlConnection};

use super::column::{Column, SpecialType};
use super::digest::TableDigest;
use super::encoding::{Encoding, Expression};
use super::insert_writer::InsertWriter;
use super::json::{self, Document};
use crate::db::mysql::connection::{RAW_RESULTS, bytes};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::{
    Element, ElementKind, Storage, TableDefinition, UTC, depends_on_zone, select_zone,
};
use crate::db::mysql::server::Server;
use crate::error::Result;

/// Which columns of a table are stored, and how their values are written.
pub(crate) struct RowLayout {
    inserted: Vec<Column>,
    /// The stored generated columns, which are only compared.
    generated: Vec<Column>,
    /// Selects the time zone to insert a row in, if that matters.
    zone: Option<String>,
    /// Whether the rows include those that system versioning keeps.
    pub with_history: bool,
    has_rows: bool,
    /// Whether a constant is selected first. sqlx takes a row that starts with a value of 16 MiB
    /// for the end of the rows.
    is_padded: bool,
}

/// Where rows are read from. Its columns have the names that they have in the layout's table.
pub(crate) struct RowSource {
    /// All that follows `FROM`.
    pub from: String,
    /// The quoted name or the alias under which `from` has the columns.
    pub qualifier: String,
}

impl RowLayout {
    pub fn of(table: &TableDefinition, server: &Server) -> Self {
        let with_history =
            table.is_versioned() && Self::obstacle_to_history(table, server).is_none();
        let mut inserted = Vec::new();
        let mut generated = Vec::new();
        for column in table.all(ElementKind::Column) {
            if column.is_computed_and_stored() {
                generated.push(Column::of(column, table));
            } else if !column.is_computed() && (with_history || !is_period_column(column)) {
                inserted.push(Column::of(column, table));
            }
        }
        if with_history && !table.all(ElementKind::Column).any(is_period_column) {
            inserted.extend(["row_start", "row_end"].map(Column::implicit_period));
        }
        let mut zone = None;
        if depends_on_zone(table) {
            // MariaDB is told to skip the checks during a load. MySQL cannot be.
            zone = Some(select_zone(table, !server.is_mariadb()));
        }
        Self {
            is_padded: inserted
                .first()
                .is_none_or(|first| first.encoding != Encoding::Number),
            inserted,
            generated,
            zone,
            with_history,
            has_rows: matches!(table.storage(), Storage::Own | Storage::Unknown),
        }
    }

    /// Why the history of a system-versioned table could not be loaded again.
    pub fn obstacle_to_history(table: &TableDefinition, server: &Server) -> Option<&'static str> {
        if table.is_versioned() && !server.version.loads_row_history() {
            Some("only MariaDB 10.11 and later can load it")
        } else if table.all(ElementKind::Column).any(holds_transaction_id) {
            Some("it goes by transaction ids, which cannot be loaded")
        } else {
            None
        }
    }

    pub fn has_native_json(&self) -> bool {
        self.inserted.iter().any(Column::is_json)
    }

    pub fn whole_table(&self, table: &str) -> RowSource {
        let history = if self.with_history {
            " FOR SYSTEM_TIME ALL"
        } else {
            ""
        };
        // Without an index the rows come in their stored order, which a table with no key then
        // gets back.
        RowSource {
            from: format!("{}{history} USE INDEX ()", quoted(table)),
            qualifier: quoted(table),
        }
    }

    pub async fn digest(
        &self,
        connection: &mut MySqlConnection,
        source: &RowSource,
    ) -> Result<TableDigest> {
        let mut digest = TableDigest::default();
        self.read(connection, source, &mut digest, None).await?;
        Ok(digest)
    }

    /// Adds the rows to `digest`. With an `output` they are also written, as inserts into the table
    /// that it names.
    pub(super) async fn read(
        &self,
        connection: &mut MySqlConnection,
        source: &RowSource,
        digest: &mut TableDigest,
        output: Option<(&mut InsertWriter<'_>, &str)>,
    ) -> Result<()> {
        if !self.has_rows {
            return Ok(());
        }
        let (mut writer, table) = output.unzip();
        let head = self.insert_head(table.unwrap_or_default());
        let mut extras = self.select_compared_extras(&source.qualifier);
        let first = usize::from(self.is_padded);
        let compared = first..first + self.inserted.len() + extras.len();
        if writer.is_some() {
            extras.extend(self.zone.clone());
        }
        let needs_expressions = !extras.is_empty();
        let mut rows = connection.fetch_many(AssertSqlSafe(self.select(source, extras)));
        while let Some(step) = rows.try_next().await? {
            let Some(row) = step.right() else { continue };
            // Asking sqlx for a value is the most expensive step, so each is asked for once.
            let values: Vec<_> = compared.clone().map(|column| bytes(&row, column)).collect();
            let (values, extras) = values.split_at(self.inserted.len());
            digest.add(values, extras);
            let Some(writer) = &mut writer else { continue };

            let mut expressions = Vec::new();
            if needs_expressions {
                let zone = self.zone.as_ref().and_then(|_| bytes(&row, compared.end));
                let zone = zone.unwrap_or(UTC.as_bytes());
                writer.enter_zone(zone).await?;
                expressions = self.expressions(values, extras, zone, writer);
            }
            // The usual row is appended without an `await`, which keeps this loop fast.
            if writer.is_wide(values, &expressions) {
                writer
                    .write_wide_row(&head, &self.inserted, values, &expressions)
                    .await?;
                continue;
            }
            writer.append_row(&head, &self.inserted, values, &expressions);
            if writer.is_full() {
                writer.end_statement().await?;
            }
        }
        if let Some(writer) = writer {
            writer.finish().await?;
        }
        Ok(())
    }

    /// Selects all that tells two versions of a row apart, and after that `last`.
    pub fn select_for_comparison(&self, source: &RowSource, last: Vec<String>) -> String {
        let mut extras = self.select_compared_extras(&source.qualifier);
        extras.extend(last);
        self.select(source, extras)
    }

    fn insert_head(&self, table: &str) -> String {
        let names = comma_separated(
            self.inserted
                .iter()
                .map(|column| column.quoted_name.clone()),
        );
        format!("INSERT INTO {} ({names}) VALUES ", quoted(table))
    }

    fn columns(&self) -> impl Iterator<Item = &Column> {
        self.inserted.iter().chain(&self.generated)
    }

    /// What the printed values of the inserted columns leave out.
    fn select_compared_extras(&self, qualifier: &str) -> Vec<String> {
        let details = self
            .columns()
            .filter_map(|column| column.select_detail(qualifier));
        details
            .chain(self.generated.iter().map(Column::select_value))
            .collect()
    }

    fn select(&self, source: &RowSource, extras: Vec<String>) -> String {
        let mut values = Vec::new();
        if self.is_padded {
            values.push("0".to_owned());
        }
        values.extend(self.inserted.iter().map(Column::select_value));
        values.extend(extras);
        let hint = if self.columns().any(Column::is_json) {
            "/*+ SET_VAR(group_concat_max_len = 4294967295) */ "
        } else {
            ""
        };
        format!(
            "{RAW_RESULTS}; SELECT {hint}{} FROM {}",
            values.join(", "),
            source.from
        )
    }

    /// For each value of a row, the expression that it needs, if any. `details` are in the order of
    /// their columns.
    fn expressions(
        &self,
        values: &[Option<&[u8]>],
        details: &[Option<&[u8]>],
        zone: &[u8],
        writer: &mut InsertWriter<'_>,
    ) -> Vec<Option<Expression>> {
        let mut details = details.iter().copied();
        let mut room = writer.room_for_expressions();
        let mut expressions = Vec::with_capacity(values.len());
        for (column, value) in self.inserted.iter().zip(values) {
            expressions.push(match column.special_type {
                Some(SpecialType::Json) => {
                    let types = details.next().flatten();
                    match value.map(|text| json::document(text, types)) {
                        None | Some(Document::Plain) => None,
                        Some(Document::Built(built)) if built.after.len() <= room => {
                            room -= built.after.len();
                            Some(built)
                        }
                        Some(Document::Built(_) | Document::Inexpressible) => {
                            writer.inexact_columns.insert(column.quoted_name.clone());
                            None
                        }
                    }
                }
                Some(SpecialType::EmptyLabel) => {
                    let number = details.next().flatten();
                    number.map(|number| Expression::around("CAST(", number, " AS UNSIGNED)"))
                }
                Some(SpecialType::Timestamp) => value.and_then(|utc| timestamp_in(zone, utc)),
                Some(SpecialType::Vector) | None => None,
            });
        }
        expressions
    }
}

/// The expression for a time in UTC that is inserted in `zone`, if it needs one.
fn timestamp_in(zone: &[u8], utc: &[u8]) -> Option<Expression> {
    let is_zero_date = utc.starts_with(b"0000");
    if zone == UTC.as_bytes() || is_zero_date {
        return None;
    }
    Some(Expression::around(
        "CONVERT_TZ(",
        utc,
        ",'+00:00',@@time_zone)",
    ))
}

fn is_period_column(column: &Element) -> bool {
    column.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("ROW")
}

fn holds_transaction_id(column: &Element) -> bool {
    column.word_after(&["AS", "ROW"]).is_some() && column.data_type() == "bigint"
}
