//! A column's definition, taken apart for a merge.

use super::column_type::Family;
use crate::db::mysql::schema::{Element, TableDefinition};
use crate::db::mysql::tokens::{Token, TokenKind, find_phrase, tokens};
use crate::model::{Column, ColumnKind};

/// The words that can follow a default's expression.
const AFTER_DEFAULT: [&str; 9] = [
    "ON",
    "COMMENT",
    "CHECK",
    "AUTO_INCREMENT",
    "INVISIBLE",
    "WITH",
    "WITHOUT",
    "REF_SYSTEM_ID",
    "NOT",
];

pub(super) fn column_of(element: &Element, table: &TableDefinition) -> Column {
    let tokens = tokens(&element.text);
    let has = |phrase: &[&str]| find_phrase(&tokens, phrase).is_some();
    let kind = if let Some(expression) = group_after(element, &["ALWAYS", "AS"]) {
        let storage = if element.is_computed_and_stored() {
            "STORED"
        } else {
            "VIRTUAL"
        };
        ColumnKind::Generated(format!("GENERATED ALWAYS AS {expression} {storage}"))
    } else if has(&["ON", "UPDATE"]) {
        ColumnKind::SetOnUpdate
    } else {
        ColumnKind::Plain
    };
    Column {
        name: element.name.clone(),
        data_type: full_type(element, &tokens, table),
        is_nullable: !has(&["NOT", "NULL"]),
        default: default_of(element, &tokens),
        kind,
    }
}

/// The type with the character set and the collation that the column may inherit.
fn full_type(column: &Element, tokens: &[Token<'_>], table: &TableDefinition) -> String {
    let mut data_type = column.type_with_length().to_owned();
    for attribute in ["unsigned", "zerofill"] {
        if find_phrase(tokens, &[attribute]).is_some() {
            data_type += &format!(" {attribute}");
        }
    }
    if Family::of(column.data_type()).has_charset() {
        data_type += &format!(" CHARACTER SET {}", table.charset_of(column));
        let inherited = match column.word_after(&["CHARACTER", "SET"]) {
            Some(_) => None,
            None => table.option("COLLATE"),
        };
        if let Some(collation) = column.word_after(&["COLLATE"]).or(inherited) {
            data_type += &format!(" COLLATE {collation}");
        }
    }
    data_type
}

fn default_of(column: &Element, tokens: &[Token<'_>]) -> Option<String> {
    let rest = &tokens[find_phrase(tokens, &["DEFAULT"])? + 1..];
    let is_end = |token: &Token<'_>| token.depth == 0 && token.is_any(&AFTER_DEFAULT);
    let default = &rest[..rest.iter().position(is_end).unwrap_or(rest.len())];
    // A sequence may be gone, and cannot be used under the undo's lock.
    let is_sequence = |token: &Token<'_>| token.is_any(&["nextval", "lastval", "setval"]);
    if default.first()?.is("NULL") || default.iter().any(is_sequence) {
        return None;
    }
    Some(column.text[default.first()?.span.start..default.last()?.span.end].to_owned())
}

/// The parentheses that follow `phrase`, with all that is in them.
pub(super) fn group_after<'a>(element: &'a Element, phrase: &[&str]) -> Option<&'a str> {
    let tokens = tokens(&element.text);
    let at = find_phrase(&tokens, phrase)? + phrase.len();
    let open = tokens.get(at).filter(|token| token.is("("))?;
    let close = tokens.get(at + open.group_length)?;
    Some(&element.text[open.span.start..close.span.end])
}

/// The columns in an expression that the server has printed.
pub(super) fn names_in(expression: &str) -> Vec<String> {
    let mut tokens = tokens(expression);
    tokens.retain(|token| token.kind == TokenKind::QuotedName);
    tokens.iter().map(Token::unquoted).collect()
}
