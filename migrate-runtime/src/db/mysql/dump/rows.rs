//! Reading a table's rows exactly as they are stored, for a digest and for a file.

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Executor, MySqlConnection};

use super::digest::TableDigest;
use super::encoding::{Encoding, Expression};
use super::json::{self, Document};
use super::output::{Column, Output, Peculiarity};
use super::zone::{UTC, depends_on_zone, select_zone};
use crate::db::mysql::catalog::{Item, Role, Shape, Storage};
use crate::db::mysql::lexer::tokens;
use crate::db::mysql::server::Server;
use crate::db::mysql::wire::{RAW_RESULTS, bytes, listed, quoted};
use crate::error::Result;

/// Which columns of a table are stored, and how their values are written.
pub(in crate::db::mysql) struct Layout {
    /// Those that are inserted.
    columns: Vec<Column>,
    /// The stored generated columns, which are only compared.
    generated: Vec<Column>,
    /// Selects the time zone to insert a row in, if that matters.
    zone: Option<String>,
    /// Whether the rows include those that system versioning keeps.
    pub with_history: bool,
    has_rows: bool,
    /// 1 if a constant is selected first: sqlx takes a row that starts with a value of 16 MiB for the end of the rows.
    padding: usize,
}

impl Layout {
    pub fn of(shape: &Shape, server: &Server) -> Self {
        let with_history = shape.is_versioned() && Self::lost_history(shape, server).is_none();
        let is_period =
            |column: &Item| column.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("ROW");
        let describe = |column: &Item| Column {
            name: quoted(&column.name),
            encoding: Encoding::of(column, shape),
            peculiarity: peculiarity(column),
        };
        let inserted = shape
            .all(Role::Column)
            .filter(|column| !column.is_computed() && (with_history || !is_period(column)));
        let mut columns: Vec<_> = inserted.map(describe).collect();
        if with_history && !shape.all(Role::Column).any(is_period) {
            columns.extend(["row_start", "row_end"].map(|name| Column {
                name: quoted(name),
                encoding: Encoding::Utf8,
                peculiarity: Some(Peculiarity::Timestamp),
            }));
        }
        let generated = shape
            .all(Role::Column)
            .filter(|column| column.is_computed_and_stored());
        let mut zone = None;
        if depends_on_zone(shape) {
            // MariaDB is told to skip the checks during a load. MySQL cannot be.
            zone = Some(select_zone(shape, !server.is_mariadb));
        }
        let padding = usize::from(
            columns
                .first()
                .is_none_or(|first| first.encoding != Encoding::Number),
        );
        Self {
            columns,
            generated: generated.map(describe).collect(),
            zone,
            with_history,
            has_rows: matches!(shape.storage(), Storage::Own | Storage::Unknown),
            padding,
        }
    }

    pub fn has_native_json(&self) -> bool {
        self.columns
            .iter()
            .any(|column| column.peculiarity == Some(Peculiarity::Json))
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

    /// What the printed values of the inserted columns leave out: first their details, then the generated columns.
    fn other_values(&self, table: &str) -> Vec<String> {
        let all = self.columns.iter().chain(&self.generated);
        let details = all.filter_map(|column| select_detail(column, table));
        details
            .chain(self.generated.iter().map(select_value))
            .collect()
    }

    fn select(&self, table: &str, others: Vec<String>) -> String {
        let values = std::iter::repeat_n("0".to_owned(), self.padding)
            .chain(self.columns.iter().map(select_value))
            .chain(others);
        let history = if self.with_history {
            " FOR SYSTEM_TIME ALL"
        } else {
            ""
        };
        let mut all = self.columns.iter().chain(&self.generated);
        let hint = if all.any(|column| column.peculiarity == Some(Peculiarity::Json)) {
            "/*+ SET_VAR(group_concat_max_len = 4294967295) */ "
        } else {
            ""
        };
        // Without an index the rows come in their stored order, which a table with no key then gets back.
        format!(
            "{RAW_RESULTS}; SELECT {hint}{} FROM {}{history} USE INDEX ()",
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
    ) -> Result<TableDigest> {
        let mut digest = TableDigest::default();
        if !self.has_rows {
            return Ok(digest);
        }
        let head = format!(
            "INSERT INTO {} ({}) VALUES ",
            quoted(table),
            listed(self.columns.iter().map(|c| c.name.clone()))
        );
        let mut others = self.other_values(table);
        let compared = self.columns.len() + others.len();
        if output.is_some() {
            others.extend(self.zone.clone());
        }
        let needs_expressions = !others.is_empty();
        let mut rows = connection.fetch_many(AssertSqlSafe(self.select(table, others)));
        while let Some(step) = rows.try_next().await? {
            let Some(row) = step.right() else { continue };
            // Asking sqlx for a value is the dearest step, so each is asked for once.
            let mut values = Vec::with_capacity(compared);
            values.extend((0..compared).map(|column| bytes(&row, self.padding + column)));
            let (values, others) = values.split_at(self.columns.len());
            digest.add(values, others);
            let Some(output) = &mut output else { continue };

            let mut width: usize = values.iter().flatten().map(|value| value.len()).sum();
            let mut expressions = Vec::new();
            if needs_expressions {
                let zone = self
                    .zone
                    .as_ref()
                    .and_then(|_| bytes(&row, self.padding + compared));
                let zone = zone.unwrap_or(UTC.as_bytes());
                output.enter_zone(zone).await?;
                expressions = self.expressions(values, others, zone, output);
                width += expressions
                    .iter()
                    .flatten()
                    .map(|built| built.after.len())
                    .sum::<usize>();
            }
            if output.is_wide(width) {
                output
                    .write_wide_row(&head, &self.columns, values, &expressions)
                    .await?;
                continue;
            }
            output.append_row(&head, &self.columns, values, &expressions);
            if output.is_full() {
                output.end_statement().await?;
            }
        }
        if let Some(output) = output {
            output.end_statement().await?;
            output.enter_zone(UTC.as_bytes()).await?;
        }
        Ok(digest)
    }

    /// For each value of a row, the expression that it needs, if any. `details` are in the order of their columns.
    fn expressions(
        &self,
        values: &[Option<&[u8]>],
        details: &[Option<&[u8]>],
        zone: &[u8],
        output: &mut Output<'_>,
    ) -> Vec<Option<Expression>> {
        let around = |before, value: &[u8], after: &str| Expression {
            before,
            value: value.into(),
            after: after.into(),
            subqueries: 0,
        };
        let mut details = details.iter().copied();
        let mut room = output.room_for_expressions();
        let expression = |(column, value): (&Column, &Option<&[u8]>)| match column.peculiarity? {
            Peculiarity::Json => {
                let types = details.next().flatten();
                match json::document((*value)?, types) {
                    Document::Plain => None,
                    Document::Built(built) if built.after.len() <= room => {
                        room -= built.after.len();
                        Some(built)
                    }
                    Document::Built(_) | Document::Inexpressible => {
                        output.inexact_columns.insert(column.name.clone());
                        None
                    }
                }
            }
            Peculiarity::EmptyLabel => {
                Some(around("CAST(", details.next().flatten()?, " AS UNSIGNED)"))
            }
            Peculiarity::Timestamp => {
                let value = (*value)?;
                if zone == UTC.as_bytes() || value.starts_with(b"0000") {
                    return None;
                }
                Some(around("CONVERT_TZ(", value, ",'+00:00',@@time_zone)"))
            }
            Peculiarity::Vector => None,
        };
        self.columns.iter().zip(values).map(expression).collect()
    }
}

fn peculiarity(column: &Item) -> Option<Peculiarity> {
    let has_empty_label = || {
        tokens(column.type_with_length())
            .iter()
            .any(|label| label.is("''"))
    };
    match column.data_type() {
        "json" => Some(Peculiarity::Json),
        "timestamp" => Some(Peculiarity::Timestamp),
        "vector" => Some(Peculiarity::Vector),
        "enum" | "set" if has_empty_label() => Some(Peculiarity::EmptyLabel),
        _ => None,
    }
}

fn select_value(column: &Column) -> String {
    if column.encoding == Encoding::Float {
        format!("{} * 1e0", column.name)
    } else if column.peculiarity == Some(Peculiarity::Vector) {
        format!("CAST({} AS BINARY)", column.name)
    } else {
        column.name.clone()
    }
}

fn select_detail(column: &Column, table: &str) -> Option<String> {
    match column.peculiarity? {
        Peculiarity::Json => Some(json::select_types(&format!(
            "{}.{}",
            quoted(table),
            column.name
        ))),
        Peculiarity::EmptyLabel => Some(format!("CAST({} AS UNSIGNED)", column.name)),
        Peculiarity::Timestamp | Peculiarity::Vector => None,
    }
}
