//! Reading the expressions that the server prints.

use migrate_plan::Dialect;
use migrate_plan::sql::{Kind, SqlText, Token};

use crate::db::postgres::ddl::Column;
use crate::db::postgres::quote::identifier;

/// The condition, in parentheses, of a statement that adds a check.
pub(super) fn condition_of_check(statement: &str) -> Option<&str> {
    let text = SqlText::new(statement, Dialect::Postgres);
    let tokens = text.tokens();
    let keyword = tokens.iter().position(|token| token.key == "check")?;
    let open = tokens.get(keyword + 1)?;
    let close = tokens.get(keyword + 1 + open.group_length)?;
    Some(open.span.to(close.span).of(statement))
}

/// A domain's condition as one on `column`.
pub(super) fn applied_to_column(condition: &str, column: &str) -> String {
    let text = SqlText::new(condition, Dialect::Postgres);
    let mut applied = condition.to_owned();
    for token in text.tokens().iter().rev() {
        if token.kind == Kind::Word && token.text == "VALUE" {
            applied.replace_range(token.span.range(), &identifier(column));
        }
    }
    applied
}

/// The columns that `expression` names. `None` if it reads the whole row or a system column, which
/// mean something else in a staging table.
pub(super) fn columns_in<'a>(expression: &str, columns: &'a [Column]) -> Option<Vec<&'a Column>> {
    let text = SqlText::new(expression, Dialect::Postgres);
    let tokens = text.tokens();
    let key_at = |position: Option<usize>| {
        let token = position.and_then(|position| tokens.get(position));
        token.map_or("", |token: &Token<'_>| token.key)
    };
    let mut named = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        let previous = key_at(position.checked_sub(1));
        let next = key_at(Some(position + 1));
        if token.key == "tableoid" || (token.key == "*" && previous == ".") {
            return None;
        }
        if matches!(previous, "::" | ":" | "." | "collate") || matches!(next, "(" | ".") {
            continue;
        }
        let name = token.name();
        let column = columns.iter().find(|it| Some(&it.name) == name.as_ref());
        if let Some(column) = column
            && !named.contains(&column)
        {
            named.push(column);
        }
    }
    Some(named)
}

/// The string of an expression such as `'draft'::public.state`, which is a constant of some type.
pub(super) fn constant_in(expression: &str) -> Option<&str> {
    let text = SqlText::new(expression, Dialect::Postgres);
    let tokens = text.tokens();
    let (string, cast) = tokens.split_first()?;
    let is_part_of_cast = |token: &Token<'_>| {
        token.name().is_some() || matches!(token.key, "::" | ":" | "." | "[" | "]")
    };
    if string.kind == Kind::String && cast.iter().all(is_part_of_cast) {
        Some(string.span.of(expression))
    } else {
        None
    }
}
