//! The routines that an expression calls.

use migrate_plan::Name;
use migrate_plan::sql::{Cursor, Kind};

/// Each `name(` that can be a call. A name that cannot be read is empty.
pub(super) fn called_routines(cursor: Cursor<'_>) -> Vec<Name> {
    let tokens = cursor.tokens;
    let mut names = Vec::new();
    for at in 1..tokens.len() {
        if !matches!(tokens[at].key.as_bytes(), b"(")
            || !matches!(tokens[at - 1].kind, Kind::Word | Kind::QuotedName)
        {
            continue;
        }
        let is_qualified = at >= 3 && tokens[at - 2].key == ".";
        let start = if is_qualified { at - 3 } else { at - 1 };
        let before = if start > 0 { tokens[start - 1].key } else { "" };
        if matches!(before, "into" | "::" | "as" | "references")
            || (!is_qualified && is_syntax(tokens[at - 1].key))
        {
            continue;
        }
        names.push(
            Cursor::new(&tokens[start..at], cursor.dialect)
                .object()
                .unwrap_or_default()
                .name,
        );
    }
    names
}

/// Words that a parenthesis follows without calling anything.
fn is_syntax(word: &str) -> bool {
    matches!(
        word,
        "values"
            | "in"
            | "exists"
            | "and"
            | "or"
            | "not"
            | "as"
            | "on"
            | "from"
            | "join"
            | "where"
            | "select"
            | "set"
            | "using"
            | "when"
            | "then"
            | "else"
            | "case"
            | "any"
            | "all"
            | "some"
            | "array"
            | "row"
            | "cast"
            | "over"
            | "filter"
            | "by"
            | "union"
            | "except"
            | "intersect"
            | "distinct"
            | "lateral"
            | "conflict"
            | "check"
            | "default"
            | "having"
            | "between"
            | "like"
            | "limit"
            | "returning"
            | "insert"
            | "materialized"
            | "group"
            | "unique"
            | "key"
            | "varchar"
            | "char"
            | "numeric"
            | "decimal"
    )
}
