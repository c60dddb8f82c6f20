//! Mending the literals that `SHOW CREATE TABLE` cannot print.
//!
//! It gives a binary default as raw bytes, and puts `?` in a default or an `ENUM` for each character beyond the Basic
//! Multilingual Plane, such as an emoji. Both are written in hex here.

use sqlx::MySqlConnection;

use super::shape::{Item, Role, Shape};
use crate::db::mysql::errors::is_passing;
use crate::db::mysql::lexer::{Kind, Token, edited, find_phrase, spans, tokens, unescaped};
use crate::db::mysql::wire::{bytes, quoted, raw_rows};
use crate::error::{ErrorKind, Result, RunError};
use crate::support::sql::hex;

pub(super) fn as_utf8(create: &[u8]) -> String {
    if let Ok(text) = std::str::from_utf8(create) {
        return text.to_owned();
    }
    let (mut text, mut copied) = (String::new(), 0);
    for (kind, span) in spans(create, "") {
        if kind == Kind::String && std::str::from_utf8(&create[span.clone()]).is_err() {
            text += &String::from_utf8_lossy(&create[copied..span.start]);
            text += &format!(
                "{}X'{}'",
                if text.ends_with(' ') { "" } else { " " },
                hex(&unescaped(&create[span.clone()]))
            );
            copied = span.end;
        }
    }
    text + &String::from_utf8_lossy(&create[copied..])
}

/// Asks the server what each doubtful `?` stands for. The error is `Unsupported` if it will not tell.
pub(super) async fn recover_question_marks(
    connection: &mut MySqlConnection,
    table: &str,
    shape: &mut Shape,
) -> Result<()> {
    for at in 0..shape.items.len() {
        let column = &shape.items[at];
        if column.role != Role::Column || !column.text.contains('?') || column.is_computed() {
            continue;
        }
        let charset = column.charset(shape);
        if !["utf8mb4", "utf16", "utf16le", "utf32", "gb18030", "binary"].contains(&charset) {
            continue;
        }
        match recovered(connection, table, column, charset).await {
            Ok(text) => shape.items[at].text = text,
            Err(problem) if is_passing(&problem) => return Err(problem),
            Err(problem) => {
                let message = format!(
                    "cannot tell what `?` stands for in column `{}`: {}",
                    column.name, problem.message
                );
                return Err(RunError::new(ErrorKind::Unsupported, message));
            }
        }
    }
    Ok(())
}

async fn recovered(
    connection: &mut MySqlConnection,
    table: &str,
    column: &Item,
    charset: &str,
) -> Result<String> {
    let tokens = tokens(&column.text);
    let type_end = find_phrase(&tokens, &[")"])
        .filter(|_| ["enum", "set"].contains(&column.data_type()))
        .unwrap_or(0);
    let labels = tokens[..type_end]
        .iter()
        .filter(|token| token.kind == Kind::String)
        .enumerate();
    let number = |index: usize| {
        if column.data_type() == "set" {
            1_u64 << (index % 64)
        } else {
            index as u64 + 1
        }
    };
    let (table, name) = (quoted(table), quoted(&column.name));
    let select =
        |value: &str| format!("SELECT CAST({value} AS BINARY), CONVERT({value} USING utf8mb4)");
    // Neither query needs a row in the table, or any privilege but SELECT. The rows of a recursive query are stored in
    // columns with the types of its first part, which turns a number into its label.
    let label_query = |number: u64| {
        format!(
            "WITH RECURSIVE `~labels` (n, v) AS (SELECT 0, {table}.{name} FROM (SELECT 1) AS `~one` \
             LEFT JOIN {table} ON FALSE UNION ALL SELECT 1, {number} FROM `~labels` WHERE n = 0) \
             {} FROM `~labels` WHERE n = 1",
            select("v")
        )
    };
    let default_query = format!(
        "{} FROM (SELECT {name} AS v, COUNT(*) FROM {table} WHERE FALSE) AS `~one`",
        select("DEFAULT(v)")
    );
    let mut doubts: Vec<(&Token<'_>, String)> = labels
        .map(|(index, label)| (label, label_query(number(index))))
        .collect();
    let default = find_phrase(&tokens, &["DEFAULT"]).and_then(|at| tokens.get(at + 1));
    doubts.extend(default.map(|default| (default, default_query)));
    doubts.retain(|(token, _)| token.kind == Kind::String && token.text.contains('?'));

    let mut edits = Vec::new();
    for (token, query) in doubts {
        let answer = raw_rows(connection, query).await?;
        let Some((stored, shown)) = answer
            .first()
            .and_then(|row| bytes(row, 0).zip(bytes(row, 1)))
        else {
            return Err(RunError::new(
                ErrorKind::Unsupported,
                "the server gives no value for it",
            ));
        };
        let real = if charset == "binary" { stored } else { shown };
        if real != unescaped(token.text.as_bytes()) {
            edits.push((token.span.clone(), format!("X'{}'", hex(stored))));
        }
    }
    Ok(edited(&column.text, edits))
}
