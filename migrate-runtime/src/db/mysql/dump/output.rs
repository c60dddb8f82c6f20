//! Rows as `INSERT` statements, one to a line, none longer than the server takes.

use std::collections::BTreeSet;

use super::encoding::{Encoding, Expression, append_hex};
use super::zone::UTC;
use crate::db::mysql::server::Server;
use crate::error::{ErrorKind, Result, RunError};
use crate::storage::FileWriter;

/// A statement is closed once it is this long, unless the server takes less.
const STATEMENT_BYTES: usize = 400_000;

/// A statement is closed once it has this many subqueries.
const MOST_SUBQUERIES: usize = 32;

pub(super) struct Column {
    /// Quoted.
    pub name: String,
    pub encoding: Encoding,
    pub peculiarity: Option<Peculiarity>,
}

/// Why a column's values, as the server prints them, may not be all it takes to read or load them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Peculiarity {
    /// MySQL's `JSON`, whose text hides the types of the values in it.
    Json,
    /// An `ENUM` or `SET` with an empty label, which prints just as the value 0 does.
    EmptyLabel,
    /// A `TIMESTAMP`, which is read in UTC and may be inserted in another zone.
    Timestamp,
    /// A `VECTOR`, a type that sqlx refuses in a result.
    Vector,
}

/// Statements on their way to a file.
pub(in crate::db::mysql) struct Output<'a> {
    file: &'a mut FileWriter,
    statement: Vec<u8>,
    /// A statement can come to twice this.
    limit: usize,
    max_packet: usize,
    subqueries: usize,
    /// The time zone that the statements so far leave the session in.
    zone: Vec<u8>,
    /// The columns with a value that the file does not hold exactly.
    pub inexact_columns: BTreeSet<String>,
}

impl<'a> Output<'a> {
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

    /// Whether a row with this many bytes takes [`Self::write_wide_row`].
    pub(super) fn is_wide(&self, width: usize) -> bool {
        width > self.limit / 2
    }

    pub(super) fn is_full(&self) -> bool {
        self.statement.len() >= self.limit || self.subqueries >= MOST_SUBQUERIES
    }

    /// How many bytes the expressions of one row may take.
    pub(super) fn room_for_expressions(&self) -> usize {
        self.max_packet / 2
    }

    /// Has the rows that follow inserted in this time zone.
    pub(super) async fn enter_zone(&mut self, zone: &[u8]) -> Result<()> {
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
    pub(super) fn append_row(
        &mut self,
        head: &str,
        columns: &[Column],
        values: &[Option<&[u8]>],
        expressions: &[Option<Expression>],
    ) {
        let out = &mut self.statement;
        out.extend_from_slice(if out.is_empty() {
            head.as_bytes()
        } else {
            b","
        });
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

    pub(super) async fn end_statement(&mut self) -> Result<()> {
        if !self.statement.is_empty() {
            self.statement.extend_from_slice(b";\n");
            self.file.write(&self.statement).await?;
            self.statement.clear();
            self.subqueries = 0;
        }
        Ok(())
    }

    /// In hex a value takes twice its size, so long ones are put together in variables, a piece at a time.
    pub(super) async fn write_wide_row(
        &mut self,
        head: &str,
        columns: &[Column],
        values: &[Option<&[u8]>],
        expressions: &[Option<Expression>],
    ) -> Result<()> {
        self.end_statement().await?;
        let mut insert = format!("{head}(").into_bytes();
        let short = (self.limit / 2 / columns.len()).max(128);
        for (at, (column, &value)) in columns.iter().zip(values).enumerate() {
            insert.extend_from_slice(if at > 0 { b"," } else { b"" });
            let (before, value, after) = match expressions.get(at) {
                Some(Some(built)) => (built.before, Some(&built.value[..]), &built.after[..]),
                _ => ("", value, &[][..]),
            };
            insert.extend_from_slice(before.as_bytes());
            match value {
                Some(long) if long.len() > short => {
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
            let message = format!(
                "a value of {} bytes in {} is more than the server would take back",
                value.len(),
                column.name
            );
            return Err(RunError::new(ErrorKind::Unsupported, message)
                .help("raise the server's max_allowed_packet"));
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
        // On a server with a lower limit `CONCAT` gives NULL, and only warns. This makes any client stop there.
        let guard = format!(
            "SET @@sql_mode = IF({variable} IS NULL, 'a value needs a max_allowed_packet of {}', @@sql_mode)",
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
