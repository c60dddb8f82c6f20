//! A table's rows as `INSERT` statements, one to a line, with every value exactly as it is stored.

use futures_util::TryStreamExt;

use sqlx::{AssertSqlSafe, Executor, MySqlConnection};
use xxhash_rust::xxh3::xxh3_128;

use crate::ErrorKind;
use crate::mysql::catalog::{Item, Role, Shape};
use crate::mysql::server::Server;
use crate::mysql::wire::{RAW_RESULTS, bytes, listed, quoted};
use crate::problem::{Problem, Result};
use crate::store::{FileWriter, RowDigest};

/// A statement is closed once it is this long, unless the server takes less.
const STATEMENT_BYTES: usize = 400_000;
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

struct Column {
    name: String,
    encoding: Encoding,
}

#[derive(PartialEq)]
enum Encoding {
    Number,
    /// The server prints these rounded, unless they are made a plain `DOUBLE`.
    Float,
    Utf8,
    /// Text in this other character set.
    Text(String),
    Bytes,
}

impl Layout {
    pub fn of(shape: &Shape, server: &Server) -> Self {
        let with_history = shape.is_versioned() && Self::lost_history(shape, server).is_none();
        let is_period = |column: &Item| column.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("ROW");
        let stored =
            shape.all(Role::Column).filter(|column| !column.is_computed() && (with_history || !is_period(column)));
        let mut columns: Vec<_> =
            stored.map(|column| Column { name: quoted(&column.name), encoding: Encoding::of(column, shape) }).collect();
        if with_history && !shape.all(Role::Column).any(is_period) {
            columns
                .extend(["row_start", "row_end"].map(|name| Column { name: quoted(name), encoding: Encoding::Utf8 }));
        }
        let padding = usize::from(columns.first().is_none_or(|first| first.encoding != Encoding::Number));
        let has_native_json = shape.all(Role::Column).any(|column| column.data_type() == "json");
        Self { columns, with_history, has_native_json, owns_rows: shape.owns_rows(), padding }
    }

    /// Why the history of a system-versioned table could not be loaded again.
    pub fn lost_history(shape: &Shape, server: &Server) -> Option<&'static str> {
        let by_transaction =
            |column: &Item| column.word_after(&["AS", "ROW"]).is_some() && column.data_type() == "bigint";
        if shape.is_versioned() && !server.loads_row_history() {
            return Some("only MariaDB 10.11 and later can load it");
        }
        shape.all(Role::Column).any(by_transaction).then_some("it goes by transaction ids, which cannot be loaded")
    }

    fn select(&self, table: &str) -> String {
        let value = |column: &Column| match column.encoding {
            Encoding::Float => format!("{} * 1e0", column.name),
            _ => column.name.clone(),
        };
        let values = std::iter::repeat_n("0".to_owned(), self.padding).chain(self.columns.iter().map(value));
        let history = if self.with_history { " FOR SYSTEM_TIME ALL" } else { "" };
        // Without an index the rows come in their stored order, which a table with no key then gets back.
        format!("{RAW_RESULTS}; SELECT {} FROM {}{history} USE INDEX ()", listed(values), quoted(table))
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
        let head =
            format!("INSERT INTO {} ({}) VALUES ", quoted(table), listed(self.columns.iter().map(|c| c.name.clone())));
        let mut rows = connection.fetch_many(AssertSqlSafe(self.select(table)));
        while let Some(step) = rows.try_next().await? {
            let Some(row) = step.right() else { continue };
            // Asking sqlx for a value is the dearest step, so each is asked for once.
            let mut values = Vec::with_capacity(self.columns.len());
            values.extend((0..self.columns.len()).map(|column| bytes(&row, self.padding + column)));
            canonical.clear();
            let width: usize = values.iter().map(|value| append_canonical(&mut canonical, *value)).sum();
            digest.add(&canonical);
            let Some(output) = &mut output else { continue };
            if width > output.limit / 2 {
                output.write_wide_row(&head, &self.columns, &values).await?;
                continue;
            }
            output.append_row(&head, &self.columns, &values);
            if output.statement.len() >= output.limit {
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
        long if long.len() > HASHED_IN_PLACE_BYTES => canonical.extend_from_slice(&xxh3_128(long).to_le_bytes()),
        short => canonical.extend_from_slice(short),
    }
    value.map_or(0, <[u8]>::len)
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
        Self { file, statement: Vec::new(), limit: STATEMENT_BYTES.min(max_packet / 3), max_packet }
    }

    fn append_row(&mut self, head: &str, columns: &[Column], values: &[Option<&[u8]>]) {
        let out = &mut self.statement;
        out.extend_from_slice(if out.is_empty() { head.as_bytes() } else { b"," });
        out.push(b'(');
        for (at, (column, value)) in columns.iter().zip(values).enumerate() {
            if at > 0 {
                out.push(b',');
            }
            column.encoding.append(out, *value);
        }
        out.push(b')');
    }

    async fn end_statement(&mut self) -> Result<()> {
        if !self.statement.is_empty() {
            self.statement.extend_from_slice(b";\n");
            self.file.write(&self.statement).await?;
            self.statement.clear();
        }
        Ok(())
    }

    /// In hex a value takes twice its size, so long ones are put together in variables, a piece at a time.
    async fn write_wide_row(&mut self, head: &str, columns: &[Column], values: &[Option<&[u8]>]) -> Result<()> {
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
                return Err(Problem::new(ErrorKind::Unsupported, message).help("raise the server's max_allowed_packet"));
            }
            // Each piece makes the server copy all before it, so there must not be too many.
            let piece_bytes = self.limit.max(long.len() / 64).min(self.max_packet / 3);
            for (number, piece) in long.chunks(piece_bytes).enumerate() {
                let so_far = if number == 0 { "X''".to_owned() } else { format!("@v{at}") };
                self.statement.extend_from_slice(format!("SET @v{at} = CONCAT({so_far}, ").as_bytes());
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

impl Encoding {
    fn of(column: &Item, table: &Shape) -> Self {
        match column.data_type() {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "decimal" => Self::Number,
            "float" | "double" => Self::Float,
            "date" | "time" | "datetime" | "timestamp" | "year" | "json" | "uuid" | "inet4" | "inet6" => Self::Utf8,
            "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "enum" | "set" => {
                match column.charset(table) {
                    "utf8" | "utf8mb3" | "utf8mb4" => Self::Utf8,
                    other => Self::Text(other.to_owned()),
                }
            }
            _ => Self::Bytes,
        }
    }

    fn append(&self, out: &mut Vec<u8>, value: Option<&[u8]>) {
        let Some(value) = value else { return out.extend_from_slice(b"NULL") };
        match self {
            Self::Float if value == b"-0" => out.extend_from_slice(b"-0e0"),
            Self::Number | Self::Float => out.extend_from_slice(value),
            Self::Utf8 if value.is_ascii() || std::str::from_utf8(value).is_ok() => append_quoted(out, value),
            Self::Text(charset) if value.is_ascii() && (charset == "ascii" || charset.starts_with("latin")) => {
                append_quoted(out, value);
            }
            Self::Utf8 | Self::Text(_) | Self::Bytes => append_hex(out, value),
        }
    }
}

/// For each byte, the letter of its escape; 0 if it needs none.
const ESCAPES: [u8; 256] = {
    let mut escapes = [0; 256];
    (escapes[0], escapes[b'\n' as usize], escapes[b'\r' as usize], escapes[0x1a]) = (b'0', b'n', b'r', b'Z');
    (escapes[b'\\' as usize], escapes[b'\'' as usize]) = (b'\\', b'\'');
    escapes
};

fn append_quoted(out: &mut Vec<u8>, mut text: &[u8]) {
    out.push(b'\'');
    while let Some(at) = text.iter().position(|&byte| ESCAPES[usize::from(byte)] != 0) {
        out.extend_from_slice(&text[..at]);
        out.extend_from_slice(&[b'\\', ESCAPES[usize::from(text[at])]]);
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
    out.push(b'\'');
}

fn append_hex(out: &mut Vec<u8>, value: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend_from_slice(b"X'");
    out.extend(value.iter().flat_map(|byte| [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]]));
    out.push(b'\'');
}
