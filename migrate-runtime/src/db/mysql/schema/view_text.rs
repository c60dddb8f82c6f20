//! Repairing the places where MySQL prints a view's query in words that do not give the same view
//! again.

use std::collections::HashSet;
use std::ops::Range;

use crate::db::mysql::tokens::{Token, TokenKind, edited, tokens};

/// The aliases in `sql` that are their column's name without its leading spaces, each with that
/// name.
///
/// The server prints such an alias even where the view's column has the spaces, and would take it
/// at its word.
pub(super) fn trimmed_aliases(sql: &str) -> Vec<(Range<usize>, String)> {
    let mut aliases = Vec::new();
    for window in tokens(sql).windows(3) {
        if let [left, keyword, right] = window
            && keyword.is("AS")
            && let (Some(column), Some(alias)) = (left.name(), right.name())
            && column != alias
            && column.trim_start() == alias
        {
            aliases.push((left.span.end..right.span.end, column));
        }
    }
    aliases
}

/// Whether a view with this query can lose the leading spaces of a column's name when one of
/// `tables` is altered or replaced. The server then takes its own text at its word.
pub(crate) fn is_renamed_by_ddl_on(query: &str, tables: &HashSet<&str>) -> bool {
    let names: Vec<_> = tokens(query).iter().filter_map(Token::name).collect();
    names.iter().any(|name| name.starts_with(' '))
        && names.iter().any(|name| tables.contains(name.as_str()))
}

/// `sql` without each `and (column is not null)` that repeats one in the same conjunction.
///
/// MySQL stores a view's text again whenever one of its tables is altered. In a query with `EXCEPT`
/// or `INTERSECT` it adds these conditions once more each time.
pub(super) fn without_repeated_conditions(sql: &str) -> String {
    let tokens = tokens(sql);
    if !tokens
        .iter()
        .any(|token| token.is_any(&["except", "intersect"]))
    {
        return sql.to_owned();
    }
    // The server prints each conjunction in parentheses of its own. These are the conditions seen
    // in the open ones.
    let mut seen: Vec<HashSet<&str>> = Vec::new();
    let mut repeats = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if token.is(")") {
            seen.pop();
        }
        if !token.is("(") {
            continue;
        }
        if let (Some(end), Some(conjunction)) = (end_of_null_test(&tokens[at..]), seen.last_mut()) {
            let is_new = conjunction.insert(&sql[token.span.start..end]);
            if let [.., previous, and] = &tokens[..at]
                && and.is("and")
                && !is_new
            {
                repeats.push((previous.span.end..end, String::new()));
            }
        }
        seen.push(HashSet::new());
    }
    edited(sql, repeats)
}

/// Where `(column is not null)` ends, if `tokens` start with that.
fn end_of_null_test(tokens: &[Token<'_>]) -> Option<usize> {
    let is_part_of_name = |token: &&Token<'_>| token.kind == TokenKind::QuotedName || token.is(".");
    let name_length = tokens[1..].iter().take_while(is_part_of_name).count();
    let test = tokens.get(1 + name_length..5 + name_length)?;
    let is_null_test = test
        .iter()
        .zip(["is", "not", "null", ")"])
        .all(|(token, word)| token.is(word));
    if is_null_test {
        Some(test[3].span.end)
    } else {
        None
    }
}
