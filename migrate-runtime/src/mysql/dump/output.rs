//! Rows as `INSERT` statements, one to a line, none longer than the server takes.

use super::encoding::{Encoding, append_hex};
use crate::ErrorKind;
use crate::mysql::server::Server;
use crate::problem::{Problem, Result};
use crate::store::FileWriter;

/// A statement is closed once it is this long, unless the server takes less.
const STATEMENT_BYTES: usize = 400_000;

pub(super) struct Column {
    /// Quoted.
    pub name: String,
    pub encoding: Encoding,
}

/// Statements on their way to a file.
pub(in crate::mysql) struct Output<'a> {
    file: &'a mut FileWriter,
    statement: Vec<u8>,
    /// A statement can come to twice this.
    limit: usize,
    max_packet: usize,
}

impl<'a> Output<'a> {
    pub fn new(file: &'a mut FileWriter, server: &Server) -> Self {
        let max_packet = server.max_packet;
        Self {
            file,
            statement: Vec::new(),
            limit: STATEMENT_BYTES.min(max_packet / 3),
            max_packet,
        }
    }

    /// Whether a row with this many bytes takes [`Self::write_wide_row`].
    pub(super) fn is_wide(&self, width: usize) -> bool {
        width > self.limit / 2
    }

    pub(super) fn is_full(&self) -> bool {
        self.statement.len() >= self.limit
    }

    pub(super) fn append_row(&mut self, head: &str, columns: &[Column], values: &[Option<&[u8]>]) {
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
            column.encoding.append(out, *value);
        }
        out.push(b')');
    }

    pub(super) async fn end_statement(&mut self) -> Result<()> {
        if !self.statement.is_empty() {
            self.statement.extend_from_slice(b";\n");
            self.file.write(&self.statement).await?;
            self.statement.clear();
        }
        Ok(())
    }

    /// In hex a value takes twice its size, so long ones are put together in variables, a piece at a time.
    pub(super) async fn write_wide_row(
        &mut self,
        head: &str,
        columns: &[Column],
        values: &[Option<&[u8]>],
    ) -> Result<()> {
        self.end_statement().await?;
        let mut insert = format!("{head}(").into_bytes();
        let short = (self.limit / 2 / columns.len()).max(128);
        for (at, (column, value)) in columns.iter().zip(values).enumerate() {
            insert.extend_from_slice(if at > 0 { b"," } else { b"" });
            let Some(long) = value.filter(|value| value.len() > short) else {
                column.encoding.append(&mut insert, *value);
                continue;
            };
            if long.len() > self.max_packet {
                let message = format!(
                    "a value of {} bytes in {} is more than the server would take back",
                    long.len(),
                    column.name
                );
                return Err(Problem::new(ErrorKind::Unsupported, message)
                    .help("raise the server's max_allowed_packet"));
            }
            // Each piece makes the server copy all before it, so there must not be too many.
            let piece_bytes = self.limit.max(long.len() / 64).min(self.max_packet / 3);
            for (number, piece) in long.chunks(piece_bytes).enumerate() {
                let so_far = if number == 0 {
                    "X''".to_owned()
                } else {
                    format!("@v{at}")
                };
                self.statement
                    .extend_from_slice(format!("SET @v{at} = CONCAT({so_far}, ").as_bytes());
                append_hex(&mut self.statement, piece);
                self.statement.push(b')');
                self.end_statement().await?;
            }
            let value = match &column.encoding {
                Encoding::Utf8 => format!("CONVERT(@v{at} USING utf8mb4)"),
                _ => format!("@v{at}"),
            };
            insert.extend_from_slice(value.as_bytes());
        }
        insert.extend_from_slice(b");\n");
        self.file.write(&insert).await
    }
}
