//! The tables in other MySQL databases that a body writes. No undo can bring their rows back.
//!
//! Only its position tells `database.table` from `table.column`, so this reads tokens.

use migrate_plan::Name;
use migrate_plan::sql::{Kind, SqlText, Token};

use crate::model::DatabaseInfo;

/// The words after which a statement lists the tables that it changes.
const BEFORE_TARGETS: &[&str] = &["insert", "replace", "update", "delete", "truncate", "table"];

/// The words that end such a list.
const AFTER_TARGETS: &[&str] = &[
    ";",
    "as",
    "like",
    "on",
    "order",
    "references",
    "returning",
    "select",
    "set",
    "value",
    "values",
    "where",
];

/// The tables that the statements in `body` change, or those in a string that it may prepare.
pub(super) fn written_by(body: &str, info: &DatabaseInfo) -> Vec<Name> {
    let text = SqlText::new(body, info.dialect);
    let tokens = text.tokens();
    let mut tables = targets(&tokens, info);
    for string in tokens.iter().filter(|token| token.kind == Kind::String) {
        let content = text.string_content(string);
        let tokens = content.tokens();
        if tokens
            .first()
            .is_some_and(|verb| verb.is_any(BEFORE_TARGETS))
        {
            tables.extend(targets(&tokens, info));
        }
    }
    tables
}

/// The tables that a write to a view may change. A trigger's `definition` gives none.
pub(super) fn behind_view(definition: &str, info: &DatabaseInfo) -> Vec<Name> {
    let text = SqlText::new(definition, info.dialect);
    let mut tokens = text.tokens();
    if tokens.iter().any(|token| token.is("trigger")) {
        return Vec::new();
    }
    // The server puts joins in brackets.
    tokens.retain(|token| !token.is("("));
    let mut tables = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        if token.is_any(&["from", "join"]) {
            tables.extend(foreign_name(&tokens[position + 1..], info));
        }
    }
    tables
}

fn targets(tokens: &[Token<'_>], info: &DatabaseInfo) -> Vec<Name> {
    let mut tables = Vec::new();
    let mut depth_of_list = None;
    for (position, token) in tokens.iter().enumerate() {
        if begins_targets(tokens, position) {
            depth_of_list = Some(token.depth);
        } else if token.is_any(AFTER_TARGETS) {
            depth_of_list = None;
        } else if depth_of_list == Some(token.depth) {
            tables.extend(foreign_name(&tokens[position..], info));
        }
    }
    tables
}

/// The same words also stand in `REPLACE(…)`, `FOR UPDATE` and `ON DUPLICATE KEY UPDATE`.
fn begins_targets(tokens: &[Token<'_>], position: usize) -> bool {
    let is_function = tokens.get(position + 1).is_some_and(|next| next.is("("));
    let previous = tokens[..position].last();
    let is_clause = previous.is_some_and(|word| word.is_any(&["for", "key", "."]));
    tokens[position].is_any(BEFORE_TARGETS) && !is_function && !is_clause
}

/// The name that `tokens` begin with, if it is qualified with another database.
fn foreign_name(tokens: &[Token<'_>], info: &DatabaseInfo) -> Option<Name> {
    let [database, dot, table, ..] = tokens else {
        return None;
    };
    if !dot.is(".") {
        return None;
    }
    let database = database.name()?;
    if info.is_this_database(&database) {
        return None;
    }
    Some(Name::qualified(database, table.name()?))
}
