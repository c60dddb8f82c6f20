//! Repairing the literals that `SHOW CREATE TABLE` cannot print.
//!
//! It gives a binary default as raw bytes. In a default or an `ENUM` it puts `?` for each character
//! beyond the Basic Multilingual Plane, such as an emoji. Both are written in hex here.

use sqlx::MySqlConnection;

use super::element::{Element, ElementKind};
use super::table_definition::TableDefinition;
use crate::db::mysql::connection::{bytes, fetch_raw_rows};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{
    Token, TokenKind, edited, find_phrase, string_ranges, tokens, unescaped,
};
use crate::error::Result;

/// The character sets that can hold what the server prints as `?`.
const WIDE_CHARSETS: [&str; 6] = ["utf8mb4", "utf16", "utf16le", "utf32", "gb18030", "binary"];

pub(super) fn as_utf8(create: &[u8]) -> String {
    if let Ok(text) = std::str::from_utf8(create) {
        return text.to_owned();
    }
    let mut text = String::new();
    let mut copied = 0;
    for range in string_ranges(create) {
        let string = &create[range.clone()];
        if std::str::from_utf8(string).is_ok() {
            continue;
        }
        text += &String::from_utf8_lossy(&create[copied..range.start]);
        if !text.ends_with(' ') {
            text.push(' ');
        }
        text += &format!("X'{}'", hex::encode(unescaped(string)));
        copied = range.end;
    }
    text + &String::from_utf8_lossy(&create[copied..])
}

/// Asks the server what each `?` stands for. The error is `Unsupported` if it will not tell.
pub(super) async fn recover_question_marks(
    connection: &mut MySqlConnection,
    table: &str,
    definition: &mut TableDefinition,
) -> Result<()> {
    for at in 0..definition.elements.len() {
        let column = &definition.elements[at];
        if column.kind != ElementKind::Column || !column.text.contains('?') || column.is_computed()
        {
            continue;
        }
        let charset = definition.charset_of(column);
        if !WIDE_CHARSETS.contains(&charset) {
            continue;
        }
        match recovered_text(connection, table, column, charset).await {
            Ok(text) => definition.elements[at].text = text,
            Err(error) if is_transient(&error) => return Err(error),
            Err(error) => {
                let column = column.name.clone();
                let reason = error.message;
                return Err(MySqlError::UnknownCharacter { column, reason }.into());
            }
        }
    }
    Ok(())
}

async fn recovered_text(
    connection: &mut MySqlConnection,
    table: &str,
    column: &Element,
    charset: &str,
) -> Result<String> {
    let mut edits = Vec::new();
    for (literal, query) in doubtful_literals(table, column) {
        let answer = fetch_raw_rows(connection, query).await?;
        let values = answer
            .first()
            .and_then(|row| bytes(row, 0).zip(bytes(row, 1)));
        let (stored, in_utf8) = values.ok_or(MySqlError::NoValueForLiteral)?;
        let real = if charset == "binary" { stored } else { in_utf8 };
        if real != unescaped(literal.text.as_bytes()) {
            edits.push((literal.span.range(), format!("X'{}'", hex::encode(stored))));
        }
    }
    Ok(edited(&column.text, edits))
}

/// The labels and the default that have a `?`, each with the query for its value. No query needs a
/// row in the table, or any privilege but `SELECT`.
fn doubtful_literals<'a>(table: &str, column: &'a Element) -> Vec<(Token<'a>, String)> {
    let tokens = tokens(&column.text);
    let table = quoted(table);
    let name = quoted(&column.name);
    let mut literals = Vec::new();
    let data_type = column.data_type();
    if matches!(data_type, "enum" | "set")
        && let Some(end) = find_phrase(&tokens, &[")"])
    {
        let labels = tokens[..end]
            .iter()
            .filter(|token| token.kind == TokenKind::String);
        for (index, label) in labels.enumerate() {
            let number = if data_type == "set" {
                1 << (index % 64)
            } else {
                index as u64 + 1
            };
            literals.push((*label, label_query(&table, &name, number)));
        }
    }
    if let Some(at) = find_phrase(&tokens, &["DEFAULT"])
        && let Some(default) = tokens.get(at + 1)
    {
        literals.push((*default, default_query(&table, &name)));
    }
    literals.retain(|(token, _)| token.kind == TokenKind::String && token.text.contains('?'));
    literals
}

/// The rows of a recursive query are stored in columns with the types of its first part, which
/// turns a number into its label.
fn label_query(table: &str, column: &str, number: u64) -> String {
    format!(
        "WITH RECURSIVE `~labels` (n, v) AS (SELECT 0, {table}.{column} FROM (SELECT 1) AS `~one` \
         LEFT JOIN {table} ON FALSE UNION ALL SELECT 1, {number} FROM `~labels` WHERE n = 0) \
         {} FROM `~labels` WHERE n = 1",
        select_stored_and_utf8("v")
    )
}

fn default_query(table: &str, column: &str) -> String {
    format!(
        "{} FROM (SELECT {column} AS v, COUNT(*) FROM {table} WHERE FALSE) AS `~one`",
        select_stored_and_utf8("DEFAULT(v)")
    )
}

fn select_stored_and_utf8(value: &str) -> String {
    format!("SELECT CAST({value} AS BINARY), CONVERT({value} USING utf8mb4)")
}
