//! Reading a unique index, a key or an exclusion constraint from the statement that makes it.

use migrate_plan::Dialect;
use migrate_plan::sql::{SqlText, Token, find_phrase};

use crate::db::postgres::quote::identifier;
use crate::model::{KeyPart, UniqueKey};

pub(super) struct ParsedKey {
    /// Its `columns` are not filled in.
    pub key: UniqueKey,
    pub is_primary: bool,
    /// Its columns, if it only demands that they differ somewhere between any two rows.
    pub plain_columns: Option<Vec<String>>,
}

/// `None` for an index that lets rows be alike.
pub(super) fn parse(statement: &str) -> Option<ParsedKey> {
    let text = SqlText::new(statement, Dialect::Postgres);
    let tokens = text.tokens();
    let is_constraint = tokens.first()?.key == "alter";
    if !is_constraint && tokens.get(1)?.key != "unique" {
        return None;
    }
    let open = tokens.iter().position(|token| token.key == "(")?;
    let elements = tokens.get(open + 1..open + tokens[open].group_length)?;
    let mut key = UniqueKey {
        nulls_match: find_phrase(&tokens, &["nulls", "not", "distinct"]).is_some(),
        predicate: predicate(&tokens, statement),
        ..UniqueKey::default()
    };
    let mut columns = Vec::new();
    for element in elements.split(|token| token.key == "," && token.depth == 1) {
        let (part, column) = parse_element(element, statement)?;
        key.parts.push(part);
        columns.push(column);
    }
    let plain_columns = match key.predicate {
        Some(_) => None,
        None => columns.into_iter().collect(),
    };
    Some(ParsedKey {
        key,
        is_primary: find_phrase(&tokens, &["primary", "key"]).is_some(),
        plain_columns,
    })
}

fn predicate(tokens: &[Token<'_>], statement: &str) -> Option<String> {
    let first = find_phrase(tokens, &["where"])? + 1;
    let end = find_phrase(tokens, &["deferrable"]).unwrap_or(tokens.len());
    Some(format!(
        "({})",
        text_of(tokens.get(first..end)?, statement)?
    ))
}

/// An element is a column, a call or an expression in parentheses. Its collation, operator class,
/// order and operator follow. The second result is its column, if it is compared as usual.
fn parse_element(element: &[Token<'_>], statement: &str) -> Option<(KeyPart, Option<String>)> {
    let key_at = |position: usize| element.get(position).map_or("", |token| token.key);
    let end_of_name = |start: usize| start + if key_at(start + 1) == "." { 3 } else { 1 };
    let mut end = if key_at(0) == "(" { 0 } else { end_of_name(0) };
    if key_at(end) == "(" {
        end += element[end].group_length + 1;
    }
    if key_at(end) == "collate" {
        end = end_of_name(end + 1);
    }
    let rest = element.get(end..)?;
    let with = rest.iter().position(|token| token.key == "with");
    let operator = match with {
        Some(with) => text_of(&rest[with + 1..], statement)?,
        None if key_at(end) == "without" => "&&",
        None => "=",
    };
    let column = if end == 1 { element[0].name() } else { None };
    let expression = match &column {
        Some(column) => identifier(column),
        None => format!("({})", text_of(&element[..end], statement)?),
    };
    let part = KeyPart {
        expression,
        operator: operator.to_owned(),
    };
    Some((part, column.filter(|_| operator == "=")))
}

fn text_of<'a>(tokens: &[Token<'_>], statement: &'a str) -> Option<&'a str> {
    Some(tokens.first()?.span.to(tokens.last()?.span).of(statement))
}
