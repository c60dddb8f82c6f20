//! Something left out of an expression or a list.

use migrate_plan::sql::{Cursor, Kind, Token};

use super::typos::is_name;
use crate::syntax::fault::Fault;

/// An operator or a keyword that nothing follows, and values with nothing between them.
pub(super) fn operand(statement: Cursor<'_>) -> Option<Fault> {
    let tokens = statement.tokens;
    (0..tokens.len()).find_map(|at| {
        let token = &tokens[at];
        let next = tokens.get(at + 1);
        let next_key = statement.key_at(at + 1);
        match token.kind {
            Kind::Number | Kind::String => {
                let next =
                    next.filter(|next| is_digits(next) && next.span.start > token.span.end)?;
                if token.kind == Kind::String || is_digits(token) {
                    Some(missing_comma(next, "a value"))
                } else {
                    None
                }
            }
            _ if at > 0 && tokens[at - 1].key == "." => None,
            _ => {
                let is_left_open = match token.key {
                    "(" => next_key == ",",
                    "=" if next_key == "=" => {
                        return Some(Fault::new(token.span, "MySQL has no `==`", "write `=`"));
                    }
                    "=" | "<" | ">" | "<=" | ">=" | "<>" | "!=" | "+" | "-" | "||" | "add"
                    | "and" | "by" | "from" | "into" | "or" | "select" | "set" | "then"
                    | "values" | "when" | "where" => {
                        next.is_none()
                            || (matches!(next_key, ")" | "," | "from" | "where")
                                && statement.key_at(at + 2) != ".")
                    }
                    _ => false,
                };
                if is_left_open {
                    Some(Fault::new(
                        token.span,
                        format!("nothing follows `{}`", token.text),
                        "add what is missing",
                    ))
                } else {
                    None
                }
            }
        }
    })
}

/// An `ORDER` or `GROUP` without its `BY`, or a `CASE` without its `END`.
pub(super) fn keyword(statement: Cursor<'_>) -> Option<Fault> {
    let mut open_cases = Vec::new();
    for [before, token] in statement
        .tokens
        .array_windows()
        .filter(|[before, _]| before.key != ".")
    {
        match token.key {
            "case" => open_cases.push(token.span),
            "end" => {
                open_cases.pop();
            }
            _ => {}
        }
        if matches!(before.key, "order" | "group")
            && is_name(token)
            && !is_member(statement, before)
        {
            return Some(Fault::new(
                before.span,
                format!("`{}` lacks its `BY`", before.text),
                "add it",
            ));
        }
    }
    open_cases
        .pop()
        .map(|span| Fault::new(span, "this `CASE` has no `END`", "add it"))
}

/// The `SET` list of an `UPDATE`.
pub(super) fn assignments(statement: Cursor<'_>) -> Option<Fault> {
    let list = statement
        .after("set")?
        .take_until(&["where", "order by", "limit", "returning"]);
    list.split(",").find_map(|mut assignment| {
        let column = assignment.object()?;
        if assignment.eat_any(&["=", ":="]).is_none() {
            return Some(Fault::new(
                column.span,
                "no `=` follows this column",
                "write `column = value`",
            ));
        }
        assignment
            .tokens
            .array_windows()
            .find_map(|[value, name, equals]| {
                let ends_value = matches!(value.kind, Kind::String | Kind::Number)
                    || matches!(value.key, ")" | "null")
                    || is_name(value);
                if ends_value && is_name(name) && equals.key == "=" {
                    Some(missing_comma(name, "an assignment"))
                } else {
                    None
                }
            })
    })
}

pub(super) fn missing_comma(token: &Token<'_>, what: &str) -> Fault {
    Fault::new(
        token.span,
        format!("{what} starts inside another"),
        "add the `,` that is missing before it",
    )
}

fn is_digits(token: &Token<'_>) -> bool {
    token.kind == Kind::Number && token.text.bytes().all(|byte| byte.is_ascii_digit())
}

/// After a dot, even a reserved word is a name.
fn is_member(statement: Cursor<'_>, word: &Token<'_>) -> bool {
    let at = statement
        .tokens
        .partition_point(|token| token.span.start < word.span.start);
    at > 0 && statement.tokens[at - 1].key == "."
}
