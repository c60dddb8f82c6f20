//! Mending the literals that `SHOW CREATE TABLE` cannot print.
//!
//! It gives a binary default as raw bytes, and puts `?` in a default or an `ENUM` for each character beyond the Basic
//! Multilingual Plane, such as an emoji. Both are written in hex here.

use sqlx::MySqlConnection;

use super::STAGING_PREFIX;
use super::shape::{Item, Role, Shape};
use crate::mysql::errors::is_passing;
use crate::mysql::lexer::{Kind, Token, edited, find_phrase, spans, tokens, unescaped};
use crate::mysql::wire::{bytes, quoted, raw_rows, send};
use crate::problem::Result;
use crate::sql::hex;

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

/// Asks the server what each doubtful `?` stands for, through a temporary copy of the column.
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
                tracing::warn!(
                    "cannot tell what `?` stands for in {table}.{}: {}",
                    column.name,
                    problem.message
                )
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
    let mut doubts: Vec<(&Token<'_>, String)> = labels
        .map(|(index, label)| (label, number(index).to_string()))
        .collect();
    let default = find_phrase(&tokens, &["DEFAULT"]).and_then(|at| tokens.get(at + 1));
    doubts.extend(default.map(|default| (default, "DEFAULT".to_owned())));
    doubts.retain(|(token, _)| token.kind == Kind::String && token.text.contains('?'));
    if doubts.is_empty() {
        return Ok(column.text.clone());
    }

    let (probe, name) = (
        quoted(&format!("{STAGING_PREFIX}probe")),
        quoted(&column.name),
    );
    let create = format!(
        "CREATE TEMPORARY TABLE {probe} SELECT {name} FROM {} LIMIT 0",
        quoted(table)
    );
    send(
        connection,
        format!("DROP TEMPORARY TABLE IF EXISTS {probe}; {create}"),
    )
    .await?;
    let mut edits = Vec::new();
    for (token, value) in doubts {
        let ask = format!(
            "DELETE FROM {probe}; INSERT INTO {probe} VALUES ({value}); \
             SELECT CAST({name} AS BINARY), CONVERT({name} USING utf8mb4) FROM {probe}"
        );
        let answer = raw_rows(connection, ask).await?;
        let Some((stored, shown)) = answer
            .first()
            .and_then(|row| bytes(row, 0).zip(bytes(row, 1)))
        else {
            continue;
        };
        let real = if charset == "binary" { stored } else { shown };
        if real != unescaped(token.text.as_bytes()) {
            edits.push((token.span.clone(), format!("X'{}'", hex(stored))));
        }
    }
    send(connection, format!("DROP TEMPORARY TABLE {probe}")).await?;
    Ok(edited(&column.text, edits))
}
