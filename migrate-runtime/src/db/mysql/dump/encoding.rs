//! A column's values as literals that load exactly as they are stored.

use crate::db::mysql::schema::{Element, TableDefinition};

#[derive(PartialEq)]
pub(super) enum Encoding {
    Number,
    /// The server prints these rounded, unless they are made a plain `DOUBLE`.
    Float,
    Utf8,
    /// Text in this other character set.
    Text(String),
    Bytes,
}

/// A value that no literal gives, written as a literal with SQL around it.
pub(super) struct Expression {
    pub before: &'static str,
    /// Takes the place of the value that was read.
    pub value: Vec<u8>,
    pub after: Vec<u8>,
    /// How many subqueries are in it. The server keeps a temporary table for each until the
    /// statement ends.
    pub subqueries: usize,
}

impl Expression {
    pub fn around(before: &'static str, value: &[u8], after: &str) -> Self {
        Self {
            before,
            value: value.into(),
            after: after.into(),
            subqueries: 0,
        }
    }
}

impl Encoding {
    pub fn of(column: &Element, table: &TableDefinition) -> Self {
        match column.data_type() {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "decimal" => Self::Number,
            "float" | "double" => Self::Float,
            "date" | "time" | "datetime" | "timestamp" | "year" | "json" | "uuid" | "inet4"
            | "inet6" => Self::Utf8,
            "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "enum"
            | "set" => match table.charset_of(column) {
                "utf8" | "utf8mb3" | "utf8mb4" => Self::Utf8,
                other => Self::Text(other.to_owned()),
            },
            _ => Self::Bytes,
        }
    }

    #[inline]
    pub fn append(&self, out: &mut Vec<u8>, value: Option<&[u8]>) {
        let Some(value) = value else {
            return out.extend_from_slice(b"NULL");
        };
        match self {
            Self::Float if value == b"-0" => out.extend_from_slice(b"-0e0"),
            Self::Number | Self::Float => out.extend_from_slice(value),
            Self::Utf8 if is_plain(value) => {
                out.push(b'\'');
                out.extend_from_slice(value);
                out.push(b'\'');
            }
            Self::Utf8 if std::str::from_utf8(value).is_ok() => append_quoted(out, value),
            Self::Text(charset)
                if value.is_ascii() && (charset == "ascii" || charset.starts_with("latin")) =>
            {
                append_quoted(out, value);
            }
            Self::Utf8 | Self::Text(_) | Self::Bytes => append_hex(out, value),
        }
    }
}

/// Whether it is ASCII that needs no escape, as most text is. Whole blocks are tested, which
/// compiles to vector code.
#[inline]
fn is_plain(text: &[u8]) -> bool {
    let is_special = |byte: u8| (byte.cast_signed() < 0x20) | (byte == b'\'') | (byte == b'\\');
    let is_plain_block = |block: &[u8; 16]| {
        !block
            .iter()
            .fold(false, |any, &byte| any | is_special(byte))
    };
    match text.last_chunk() {
        Some(last) => text.as_chunks().0.iter().all(is_plain_block) && is_plain_block(last),
        None => !text.iter().any(|&byte| is_special(byte)),
    }
}

/// For each byte, the letter of its escape; 0 if it needs none.
const ESCAPES: [u8; 256] = {
    let mut escapes = [0; 256];
    escapes[0] = b'0';
    escapes[b'\n' as usize] = b'n';
    escapes[b'\r' as usize] = b'r';
    escapes[0x1a] = b'Z';
    escapes[b'\\' as usize] = b'\\';
    escapes[b'\'' as usize] = b'\'';
    escapes
};

fn append_quoted(out: &mut Vec<u8>, mut text: &[u8]) {
    out.push(b'\'');
    while let Some(at) = text
        .iter()
        .position(|&byte| ESCAPES[usize::from(byte)] != 0)
    {
        out.extend_from_slice(&text[..at]);
        out.extend_from_slice(&[b'\\', ESCAPES[usize::from(text[at])]]);
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
    out.push(b'\'');
}

/// This writes straight into `out`, because every binary value of a dump passes through it.
pub(super) fn append_hex(out: &mut Vec<u8>, value: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend_from_slice(b"X'");
    out.extend(value.iter().flat_map(|byte| {
        [
            DIGITS[usize::from(byte >> 4)],
            DIGITS[usize::from(byte & 15)],
        ]
    }));
    out.push(b'\'');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_special_byte_is_found_wherever_it_stands() {
        for length in 1..50 {
            assert!(is_plain(&vec![b'a'; length]));
            for (at, byte) in
                (0..length).flat_map(|at| b"\0\n\r\x1a'\\\x80\xff".map(|byte| (at, byte)))
            {
                let mut text = vec![b'a'; length];
                text[at] = byte;
                assert!(!is_plain(&text), "{text:?}");
            }
        }
    }
}
