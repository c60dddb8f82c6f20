//! The checks for each sort of statement.

use migrate_plan::sql::{Cursor, Kind, Token};

use super::typos::{is_name, missing_clause, misspelt, misspelt_clause};
use super::{foreign, gaps, table, words};
use crate::sql::block;
use crate::syntax::fault::Fault;

pub(crate) fn check(statement: Cursor<'_>) -> Option<Fault> {
    match block::mysql_body(statement) {
        Some(body) => block::parts(body).find_map(|part| in_body(block::step(part).statement)),
        None => plain(statement),
    }
}

/// A body has statements of its own, and in MariaDB's Oracle mode calls that are only a name.
fn in_body(statement: Cursor<'_>) -> Option<Fault> {
    let [first, second, ..] = statement.tokens else {
        return None;
    };
    match first.key {
        _ if block::mysql_body(statement).is_some() => None,
        verb if words::VERBS.contains(&verb) => plain(statement),
        _ if second.kind == Kind::Symbol || words::TYPES.contains(&second.key) => None,
        _ => misspelt(first, &["declare", "delete", "insert", "select", "update"]),
    }
}

fn plain(statement: Cursor<'_>) -> Option<Fault> {
    let first = &statement.tokens[0];
    if !words::VERBS.contains(&first.key) {
        let unknown = || {
            Fault::new(
                first.span,
                format!("no statement starts with `{}`", first.text),
                "correct it, or make it a comment with `-- `",
            )
        };
        return Some(misspelt(first, words::VERBS).unwrap_or_else(unknown));
    }
    match first.key {
        "create" | "alter" | "drop" => {
            first_of(statement, &[missing_semicolon, foreign::check, definition])
        }
        "insert" | "replace" => first_of(
            statement,
            &[missing_semicolon, foreign::check, insert, query],
        ),
        "update" => first_of(
            statement,
            &[missing_semicolon, second_query, query, gaps::assignments],
        ),
        "select" | "delete" => first_of(statement, &[missing_semicolon, second_query, query]),
        "rename" if !statement.has("to") => Some(Fault::new(
            first.span,
            "this statement lacks its `TO`",
            "add it",
        )),
        "truncate" | "rename" | "call" | "commit" => missing_semicolon(statement),
        "set" if !statement.at("set statement") => missing_semicolon(statement),
        _ => None,
    }
}

fn first_of(statement: Cursor<'_>, checks: &[fn(Cursor<'_>) -> Option<Fault>]) -> Option<Fault> {
    checks.iter().find_map(|check| check(statement))
}

fn query(statement: Cursor<'_>) -> Option<Fault> {
    first_of(
        statement,
        &[
            misspelt_clause,
            missing_clause,
            gaps::operand,
            gaps::keyword,
        ],
    )
}

/// A `SELECT` that is neither in parentheses nor joined to the one before.
fn second_query(mut statement: Cursor<'_>) -> Option<Fault> {
    statement.advance();
    loop {
        let before = statement
            .take_until(&["select"])
            .tokens
            .last()
            .map(|last| last.key);
        let select = statement.advance()?;
        if !matches!(
            before,
            Some(
                "union"
                    | "except"
                    | "intersect"
                    | "minus"
                    | "all"
                    | "distinct"
                    | "distinctrow"
                    | "unique"
            )
        ) {
            return Some(new_statement(select));
        }
    }
}

fn new_statement(token: &Token<'_>) -> Fault {
    Fault::new(
        token.span,
        "a new statement starts inside this one",
        "add the `;` that is missing before it",
    )
}

/// Reserved words that open a statement, in the middle of another.
fn missing_semicolon(mut statement: Cursor<'_>) -> Option<Fault> {
    const OPENINGS: &[&str] = &[
        "create",
        "alter table",
        "drop table",
        "drop view",
        "insert into",
        "insert ignore",
        "delete from",
        "truncate table",
        "update",
    ];
    if statement.mentions("package") || statement.has("function") || statement.has("procedure") {
        return None;
    }
    statement.advance();
    loop {
        let before = statement.take_until(OPENINGS);
        let token = statement.advance()?;
        let is_clause = token.key == "update"
            && (matches!(
                before.tokens.last().map(|last| last.key),
                Some("on" | "for" | "key" | "before" | "after")
            ) || !statement.has("set"));
        if !is_clause {
            return Some(new_statement(token));
        }
    }
}

fn definition(mut statement: Cursor<'_>) -> Option<Fault> {
    let verb = statement.advance()?.key;
    statement.eat_all(&["or replace", "temporary", "online", "ignore", "unique"]);
    let sort = statement.advance()?;
    if !words::OBJECTS.contains(&sort.key) {
        return misspelt(sort, words::OBJECTS);
    }
    if statement.eat("if") && statement.eat_any(&["exists", "not exists"]).is_none() {
        statement.eat("not");
        return misspelt(statement.tokens.first()?, &["not", "exists"]);
    }
    if sort.key == "table" && (statement.is_empty() || statement.at("(")) {
        return Some(Fault::new(
            sort.span,
            "no name follows",
            "add the table's name",
        ));
    }
    statement.object()?;
    match (verb, sort.key) {
        ("create", "table") => {
            gaps::operand(statement).or_else(|| table::elements(statement.group()?))
        }
        ("alter", "table") => {
            gaps::operand(statement).or_else(|| statement.split(",").find_map(table::clause))
        }
        ("create", "view") if statement.group().is_none() && statement.at("select") => {
            Some(Fault::new(
                statement.tokens[0].span,
                "this view lacks its `AS`",
                "add it before the query",
            ))
        }
        ("create", "view") => query(statement.after("as")?),
        ("drop", "table")
            if statement.tokens.len() == 1
                && !matches!(statement.key(), "cascade" | "restrict" | "nowait") =>
        {
            Some(Fault::new(
                statement.span(),
                "a second name follows the first",
                "add the `,` between them",
            ))
        }
        ("create", "index") => misspelt(statement.tokens.first()?, &["on", "using", "type"]),
        _ => None,
    }
}

fn insert(mut statement: Cursor<'_>) -> Option<Fault> {
    const NEXT: &[&str] = &[
        "values",
        "value",
        "select",
        "set",
        "partition",
        "with",
        "table",
    ];
    statement.advance();
    statement.eat_all(&["low_priority", "high_priority", "delayed", "ignore"]);
    let has_two_names = statement
        .tokens
        .get(1)
        .is_some_and(|second| is_name(second) && !NEXT.contains(&second.key));
    if !statement.eat("into")
        && has_two_names
        && let Some(fault) = misspelt(&statement.tokens[0], &["into", "ignore"])
    {
        return Some(fault);
    }
    statement.object()?;
    if statement
        .group()
        .is_some_and(|inside| matches!(inside.key(), "select" | "with" | "("))
    {
        return None;
    }
    if statement.eat_any(&["values", "value"]).is_none() {
        return misspelt(statement.tokens.first()?, NEXT);
    }
    while statement.group().is_some() && statement.key() != "(" && statement.eat(",") {}
    let after_row = statement
        .tokens
        .first()
        .filter(|token| token.key == "(" && token.group_length > 0)?;
    Some(Fault::new(
        after_row.span,
        "two rows follow each other without a comma",
        "add the `,` between them",
    ))
}
