//! Taking a database's own name out of its definitions, so that a copy under another name does not
//! lead back to it.

use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{
    Token, TokenKind, edited, find_phrase, is_at, is_before, tokens_under,
};

/// `sql` with each `from.` that names the database turned into `to.`, or left out.
pub(super) fn requalified(sql: &str, sql_mode: &str, from: &str, to: Option<&str>) -> String {
    // A quote in the name is doubled in `sql`, so only what precedes it can be searched for.
    let searchable = from.split(['`', '"']).next().unwrap_or(from);
    if to == Some(from) || !sql.contains(searchable) {
        return sql.to_owned();
    }
    let tokens = tokens_under(sql, sql_mode);
    let mut edits = Vec::new();
    for at in qualifier_positions(&tokens, from) {
        let span = tokens[at].span;
        edits.push(match to {
            None => (span.start..tokens[at + 1].span.end, String::new()),
            Some(to) if tokens[at].kind == TokenKind::Word && is_plain(to) => {
                (span.range(), to.to_owned())
            }
            Some(to) => (span.range(), quoted(to)),
        });
    }
    edited(sql, edits)
}

/// The tokens that name `database` in front of a dot.
fn qualifier_positions(tokens: &[Token<'_>], database: &str) -> Vec<usize> {
    let mut qualifiers = Vec::new();
    let mut has_namesake = false;
    for (at, token) in tokens.iter().enumerate() {
        if token.name().as_deref() != Some(database) || is_in_account(tokens, at) {
            continue;
        }
        if is_at(tokens, at + 1, &["."]) && !is_before(tokens, at, &["."]) {
            qualifiers.push(at);
        } else {
            has_namesake = true;
        }
    }
    // Where a table or an alias has the database's name, `name.x` can also be one of its columns.
    if has_namesake {
        qualifiers.retain(|&at| must_be_a_database(tokens, at));
    }
    qualifiers
}

/// Whether the token at `at` is a part of `user@host`.
fn is_in_account(tokens: &[Token<'_>], at: usize) -> bool {
    let is_user = tokens
        .get(at + 1)
        .is_some_and(|next| next.kind == TokenKind::Variable);
    is_user || is_before(tokens, at, &["@", "@@"])
}

fn must_be_a_database(tokens: &[Token<'_>], at: usize) -> bool {
    let qualifies_column_or_call = is_at(tokens, at + 3, &[".", "("]);
    let is_trigger_table = find_phrase(tokens, &["FOR", "EACH", "ROW"]) == Some(at + 3);
    let is_sequence = is_before(tokens, at, &["("])
        && is_before(tokens, at - 1, &["NEXTVAL", "LASTVAL", "SETVAL"]);
    qualifies_column_or_call
        || is_trigger_table
        || is_sequence
        || is_table_reference(tokens, at)
        || is_before(tokens, at, &["TABLE", "TRIGGER", "VIEW", "CALL", "EXISTS"])
}

/// Whether the token at `at` stands where a query names a table.
pub(super) fn is_table_reference(tokens: &[Token<'_>], at: usize) -> bool {
    let Some(keyword) = tokens[..at].iter().rposition(|token| !token.is("(")) else {
        return false;
    };
    let is_on_duplicate_key = is_before(tokens, keyword, &["KEY"]);
    tokens[keyword].is_any(&["FROM", "JOIN", "STRAIGHT_JOIN", "INTO", "UPDATE"])
        && !is_on_duplicate_key
        && !is_in_function_arguments(tokens, keyword)
}

/// Some functions have a `FROM` between their arguments.
fn is_in_function_arguments(tokens: &[Token<'_>], at: usize) -> bool {
    let depth = tokens[at].depth;
    let Some(open) = tokens[..at].iter().rposition(|token| token.depth < depth) else {
        return false;
    };
    is_before(tokens, open, &["EXTRACT", "TRIM", "SUBSTRING", "SUBSTR"])
}

/// Whether it needs no quotes before a dot, where even a keyword is a name.
fn is_plain(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
}

#[cfg(test)]
mod tests {
    use super::requalified;

    #[test]
    fn an_account_with_the_databases_name_is_no_table() {
        for account in ["`shop`@`shop`", "shop@shop"] {
            let sql = format!("CREATE DEFINER={account} PROCEDURE p() DO ");
            let moved = requalified(&format!("{sql}shop.x"), "", "shop", None);
            assert_eq!(moved, format!("{sql}x"));
        }
    }

    #[test]
    fn only_the_database_is_renamed() {
        let moved = |sql| requalified(sql, "", "shop", Some("copy"));
        assert_eq!(
            moved("SELECT 'shop.a' FROM shop.t, `shop`.u"),
            "SELECT 'shop.a' FROM copy.t, `copy`.u"
        );
        assert_eq!(
            moved(
                "SELECT shop.id, shop.shop.n, EXTRACT(DAY FROM shop.d), shop.f(1) FROM shop.shop"
            ),
            "SELECT shop.id, copy.shop.n, EXTRACT(DAY FROM shop.d), copy.f(1) FROM copy.shop"
        );
        assert_eq!(
            requalified("DEFAULT nextval(`a``b`.`s`)", "", "a`b", None),
            "DEFAULT nextval(`s`)"
        );
    }
}
