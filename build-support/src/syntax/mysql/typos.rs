//! Misspelt keywords.

use migrate_plan::sql::{Cursor, Kind, Token};

use super::words;
use crate::sql::keywords::is_keyword;
use crate::suggest::closest;
use crate::syntax::fault::Fault;

/// A fault if `token` is a word that is none of `expected`, but close to one.
pub(super) fn misspelt(token: &Token<'_>, expected: &[&str]) -> Option<Fault> {
    if token.kind != Kind::Word || expected.contains(&token.key) {
        return None;
    }
    let meant = closest(token.key, expected.iter().copied())?;
    Some(Fault::new(
        token.span,
        format!("`{}` is not a keyword here", token.text),
        format!("did you mean `{}`?", meant.to_uppercase()),
    ))
}

/// A word between two operands can only be a keyword.
pub(super) fn misspelt_clause(statement: Cursor<'_>) -> Option<Fault> {
    let ends_operand = |token: &Token<'_>| {
        is_name(token)
            || matches!(token.kind, Kind::String | Kind::Number)
            || matches!(token.key, ")" | "null")
    };
    let starts_operand = |token: &Token<'_>| {
        is_name(token)
            || matches!(token.kind, Kind::Number | Kind::Variable)
            || matches!(token.key, "by" | "join")
    };
    if statement.at("select *")
        && statement.tokens.len() > 3
        && let Some(fault) = misspelt(&statement.tokens[2], &["from", "into"])
    {
        return Some(fault);
    }
    statement
        .tokens
        .array_windows()
        .find_map(|[before, word, after]| {
            if before.key == "(" && is_name(word) && (is_name(after) || after.kind == Kind::Number)
            {
                return misspelt(word, &["select"]);
            }
            let is_between = word.kind == Kind::Word
                && !is_keyword(word.key)
                && ends_operand(before)
                && starts_operand(after);
            // An alias may stand before JOIN.
            if is_between && after.key != "join" {
                misspelt(word, words::CLAUSES)
            } else {
                None
            }
        })
}

pub(super) fn missing_clause(statement: Cursor<'_>) -> Option<Fault> {
    let wanted = match statement.key() {
        "update" => "set",
        "delete" => "from",
        _ => return None,
    };
    if statement.has(wanted) {
        return None;
    }
    let missing = || {
        Fault::new(
            statement.tokens[0].span,
            format!("this statement lacks its `{}`", wanted.to_uppercase()),
            "add it",
        )
    };
    Some(
        statement
            .tokens
            .iter()
            .find_map(|token| misspelt(token, &[wanted]))
            .unwrap_or_else(missing),
    )
}

pub(super) fn is_name(token: &Token<'_>) -> bool {
    token.kind == Kind::QuotedName || (token.kind == Kind::Word && !is_keyword(token.key))
}
