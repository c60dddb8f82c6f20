//! Rows as `INSERT` statements, one to a line, none longer than the server takes.

use std::collections::BTreeSet;

use super::column::Column;
use super::encoding::{Encoding, Expression, append_hex};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::schema::UTC;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::storage::FileWriter;

/// A statement is closed once it is this long, unless the server takes less.
const STATEMENT_BYTES: usize = 400_000;

/// A statement is closed once it has this many subqueries.
const MOST_SUBQUERIES: usize = 32;

/// Statements on their way to a file.
pub(super) struct InsertWriter<'a> {
    file: &'a mut FileWriter,
    statement: Vec<u8>,
    /// A statement is closed at this length, and can come to twice that.
    limit: usize,
    max_packet: usize,
    subqueries: usize,
    /// The time zone that the statements so far leave the session in.
    zone: Vec<u8>,
    /// The columns with a value that the file does not hold exactly.
    pub inexact_columns: BTreeSet<String>,
}

impl<'a> InsertWriter<'a> {
    pub fn new(file: &'a mut FileWriter, server: &Server) -> Self {
        let max_packet = server.max_packet;
        Self {
            file,
            statement: Vec::new(),
            limit: STATEMENT_BYTES.min(max_packet / 3),
            max_packet,
            subqueries: 0,
            zone: UTC.into(),
            inexact_columns: BTreeSet::new(),
        }
    }

    /// Whether the row needs [`Self::write_wide_row`].
    #[inline]
    pub fn is_wide(&self, values: &[Option<&[u8]>], expressions: &[Option<Expression>]) -> bool {
        let mut width = 0;
        for value in values.iter().flatten() {
            width += value.len();
        }
        for expression in expressions.iter().flatten() {
            width += expression.after.len();
        }
        width > self.limit / 2
    }

    pub fn is_full(&self) -> bool {
        self.statement.len() >= self.limit || self.subqueries >= MOST_SUBQUERIES
    }

    /// How many bytes the expressions of one row may take.
    pub fn room_for_expressions(&self) -> usize {
        self.max_packet / 2
    }

    /// Has the rows that follow inserted in this time zone.
    pub async fn enter_zone(&mut self, zone: &[u8]) -> Result<()> {
        if self.zone != zone {
            self.end_statement().await?;
            self.zone = zone.into();
            self.statement.extend_from_slice(b"SET @@time_zone = ");
            Encoding::Utf8.append(&mut self.statement, Some(zone));
            self.end_statement().await?;
        }
        Ok(())
    }

    /// `expressions` has an entry for each column, or none at all.
    pub fn append_row(
        &mut self,
        head: &str,
        columns: &[Column],
        values: &[Option<&[u8]>],
        expressions: &[Option<Expression>],
    ) {
        let out = &mut self.statement;
        if out.is_empty() {
            out.extend_from_slice(head.as_bytes());
        } else {
            out.push(b',');
        }
        out.push(b'(');
        for (at, (column, value)) in columns.iter().zip(values).enumerate() {
            if at > 0 {
                out.push(b',');
            }
            let Some(Some(expression)) = expressions.get(at) else {
                column.encoding.append(out, *value);
                continue;
            };
            out.extend_from_slice(expression.before.as_bytes());
            column.encoding.append(out, Some(&expression.value));
            out.extend_from_slice(&expression.after);
            self.subqueries += expression.subqueries;
        }
        out.push(b')');
    }

    pub async fn end_statement(&mut self) -> Result<()> {
        if !self.statement.is_empty() {
            self.statement.extend_from_slice(b";\n");
            self.file.write(&self.statement).await?;
            self.statement.clear();
            self.subqueries = 0;
        }
        Ok(())
    }

    /// Writes the last statement, and leaves the session in UTC for the next file.
    pub async fn finish(&mut self) -> Result<()> {
        self.end_statement().await?;
        self.enter_zone(UTC.as_bytes()).await
    }

    /// In hex a value takes twice its size, so long ones are put together in variables, a piece at
    /// a time.
    pub async fn write_wide_row(
        &mut self,
        head: &str,
        columns: &[Column],
        values: &[Option<&[u8]>],
        expressions: &[Option<Expression>],
    ) -> Result<()> {
        self.end_statement().await?;
        let mut insert = format!("{head}(").into_bytes();
        let longest_inline = (self.limit / 2 / columns.len()).max(128);
        for (at, (column, &value)) in columns.iter().zip(values).enumerate() {
            if at > 0 {
                insert.push(b',');
            }
            let (before, value, after) = match expressions.get(at) {
                Some(Some(built)) => (built.before, Some(&built.value[..]), &built.after[..]),
                _ => ("", value, &[][..]),
            };
            insert.extend_from_slice(before.as_bytes());
            match value {
                Some(long) if long.len() > longest_inline => {
                    let variable = self.write_variable(at, column, long).await?;
                    insert.extend_from_slice(variable.as_bytes());
                }
                _ => column.encoding.append(&mut insert, value),
            }
            insert.extend_from_slice(after);
        }
        insert.extend_from_slice(b");\n");
        self.file.write(&insert).await
    }

    /// Puts `value` into the variable for the column at this position, and returns what reads it.
    async fn write_variable(&mut self, at: usize, column: &Column, value: &[u8]) -> Result<String> {
        if value.len() > self.max_packet {
            let bytes = value.len();
            let column = column.quoted_name.clone();
            return Err(MySqlError::ValueTooLarge { bytes, column }.into());
        }
        let variable = format!("@v{at}");
        // Each piece makes the server copy all before it, so there must not be too many.
        let piece_bytes = self.limit.max(value.len() / 64).min(self.max_packet / 3);
        for (number, piece) in value.chunks(piece_bytes).enumerate() {
            let so_far = if number == 0 { "X''" } else { &variable };
            self.statement
                .extend_from_slice(format!("SET {variable} = CONCAT({so_far}, ").as_bytes());
            append_hex(&mut self.statement, piece);
            self.statement.push(b')');
            self.end_statement().await?;
        }
        // On a server with a lower limit `CONCAT` gives NULL, and only warns. This makes any client
        // stop there.
        let guard = format!(
            "SET @@sql_mode = IF({variable} IS NULL, \
             'a value needs a max_allowed_packet of {}', @@sql_mode)",
            value.len()
        );
        self.statement.extend_from_slice(guard.as_bytes());
        self.end_statement().await?;
        Ok(match column.encoding {
            Encoding::Utf8 => format!("CONVERT({variable} USING utf8mb4)"),
            _ => variable,
        })
    }
}
