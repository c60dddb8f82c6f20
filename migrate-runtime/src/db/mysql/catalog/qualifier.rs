//! Taking a database's own name out of its definitions, so that a copy under another name does not lead back to it.

use crate::db::mysql::lexer::{Kind, Token, edited, find_phrase, tokens_under};
use crate::db::mysql::wire::quoted;

/// `sql` with each `from.` that names the database turned into `to.`, or left out.
pub(in crate::db::mysql) fn requalified(
    sql: &str,
    sql_mode: &str,
    from: &str,
    to: Option<&str>,
) -> String {
    if to == Some(from) || !sql.contains(from.split(['`', '"']).next().unwrap_or(from)) {
        return sql.to_owned();
    }
    let tokens = tokens_under(sql, sql_mode);
    let is = |at: usize, symbol: &str| tokens.get(at).is_some_and(|token| token.is(symbol));
    let is_mention = |at: &usize| {
        let in_account = is(at.wrapping_sub(1), "@") || is(at + 1, "@");
        tokens[*at].name().is_some_and(|name| name == from) && !in_account
    };
    let mentions = (0..tokens.len()).filter(is_mention);
    let (leading, others): (Vec<_>, Vec<_>) =
        mentions.partition(|&at| is(at + 1, ".") && !is(at.wrapping_sub(1), "."));
    // Where a table or an alias has the database's name, `name.x` can also be one of its columns.
    let qualifiers = leading
        .into_iter()
        .filter(|&at| others.is_empty() || must_be_a_database(&tokens, at));
    let edit = |at: usize| match to {
        None => (
            tokens[at].span.start..tokens[at + 1].span.end,
            String::new(),
        ),
        Some(to) if tokens[at].kind == Kind::Word && is_plain(to) => {
            (tokens[at].span.clone(), to.to_owned())
        }
        Some(to) => (tokens[at].span.clone(), quoted(to)),
    };
    edited(sql, qualifiers.map(edit))
}

fn must_be_a_database(tokens: &[Token<'_>], at: usize) -> bool {
    let before = |back: usize, words: &[&str]| {
        tokens
            .get(at.wrapping_sub(back))
            .is_some_and(|token| token.is_any(words))
    };
    let is_trigger_table = find_phrase(tokens, &["FOR", "EACH", "ROW"]) == Some(at + 3);
    tokens
        .get(at + 3)
        .is_some_and(|next| next.is_any(&[".", "("]))
        || is_trigger_table
        || stands_for_table(tokens, at)
        || before(1, &["TABLE", "TRIGGER", "VIEW", "CALL", "EXISTS"])
        || before(1, &["("]) && before(2, &["NEXTVAL", "LASTVAL", "SETVAL"])
}

/// Whether the token at `at` stands where a query names a table.
pub(in crate::db::mysql) fn stands_for_table(tokens: &[Token<'_>], at: usize) -> bool {
    let Some(keyword) = tokens[..at].iter().rposition(|token| !token.is("(")) else {
        return false;
    };
    let is_argument = || {
        let opening = tokens[..keyword]
            .iter()
            .rposition(|token| token.depth < tokens[keyword].depth);
        let function = opening.and_then(|opening| tokens.get(opening.wrapping_sub(1)));
        function
            .is_some_and(|function| function.is_any(&["EXTRACT", "TRIM", "SUBSTRING", "SUBSTR"]))
    };
    let is_assignment = tokens
        .get(keyword.wrapping_sub(1))
        .is_some_and(|token| token.is("KEY"));
    tokens[keyword].is_any(&["FROM", "JOIN", "STRAIGHT_JOIN", "INTO", "UPDATE"])
        && !is_assignment
        && !is_argument()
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
