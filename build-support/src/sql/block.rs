//! The control flow of routine bodies, read one semicolon at a time. The splitter counts blocks
//! with it, and the reader finds the statements inside them.

use migrate_plan::Dialect;
use migrate_plan::sql::Cursor;

/// The text between two semicolons of a body, without its control words.
pub(crate) struct Step<'a> {
    /// Blocks opened, less blocks closed.
    pub depth: isize,
    /// Conditions, and what a loop runs over.
    pub expressions: Vec<Cursor<'a>>,
    /// Whether it opens a block with `BEGIN`, which ends PL/pgSQL's declarations.
    pub begins: bool,
    /// The plain statement that is left, if any.
    pub statement: Cursor<'a>,
}

/// Reads a step of MySQL's compound statements or of PL/pgSQL. `BEGIN` and `END` are no reserved
/// words, so they count only where a statement may start.
pub(crate) fn step(mut cursor: Cursor<'_>) -> Step<'_> {
    let mut depth = 0;
    let mut expressions = Vec::new();
    let mut begins = false;
    loop {
        let (opens, closers): (bool, &[&str]) = match cursor.key() {
            _ if cursor.key_at(1) == ":" => (false, &[":"]),
            "<<" => (false, &[">>"]),
            "begin" => {
                begins = true;
                (true, &["begin not atomic", "begin"])
            }
            "loop" | "repeat" => (true, &["loop", "repeat"]),
            "else" | "exception" => (false, &["else", "exception"]),
            "if" | "case" => (true, &["then"]),
            "elseif" | "elsif" | "when" => (false, &["then"]),
            "while" | "for" | "foreach" if cursor.is_mysql() => (true, &["do", "loop"]),
            "while" | "for" | "foreach" => (true, &["loop"]),
            "until" | "end" => {
                depth -= 1;
                expressions.push(cursor.take_rest());
                break;
            }
            "declare" if cursor.is_mysql() && cursor.key_at(2) == "handler" => {
                skip_handler_conditions(&mut cursor);
                continue;
            }
            _ => break,
        };
        depth += isize::from(opens);
        if cursor.eat_any(closers).is_none() {
            cursor.advance();
            expressions.push(cursor.take_until(closers));
            cursor.eat_any(closers);
        }
    }
    Step {
        depth,
        expressions,
        begins,
        statement: cursor,
    }
}

/// A body's text between its semicolons.
pub(crate) fn parts(mut body: Cursor<'_>) -> impl Iterator<Item = Cursor<'_>> {
    std::iter::from_fn(move || {
        let mut length = 0;
        while length < body.tokens.len() && body.key_at(length) != ";" {
            length += body.tokens[length].group_length + 1;
        }
        let part = if !body.is_empty() {
            Some(body.take(length))
        } else {
            None
        };
        body.advance();
        part
    })
}

fn skip_handler_conditions(cursor: &mut Cursor<'_>) {
    cursor.take(4);
    loop {
        cursor.eat_any(&["sqlstate value", "sqlstate", "not"]);
        cursor.advance();
        if !cursor.eat(",") {
            break;
        }
    }
}

/// Follows a statement's semicolons, to say which of them ends it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Nesting {
    depth: isize,
}

impl Nesting {
    /// Takes in the tokens since the last semicolon.
    pub fn feed(&mut self, part: Cursor<'_>) {
        self.depth += match (part.dialect, self.depth) {
            (Dialect::MySql, 0) => mysql_body(part).map_or(0, |body| step(body).depth),
            (Dialect::MySql, _) => step(part).depth,
            (_, 0) => isize::from(opens_statement_list(part)),
            _ => -isize::from(part.at("end")),
        };
    }

    pub fn is_open(self) -> bool {
        self.depth > 0
    }
}

/// SQLite's trigger body and PostgreSQL's `BEGIN ATOMIC`: plain statements, and then `END`.
fn opens_statement_list(mut cursor: Cursor<'_>) -> bool {
    if !cursor.eat("create") {
        return false;
    }
    cursor.eat_all(&["or replace", "temp", "temporary"]);
    match (cursor.dialect, cursor.key()) {
        (Dialect::Sqlite, "trigger") => cursor.has("begin"),
        (Dialect::Postgres, "function" | "procedure") => cursor
            .after("begin atomic")
            .is_some_and(|body| !body.at("end")),
        _ => false,
    }
}

/// Whether a statement is one of MariaDB's compound statements outside any routine.
pub(crate) fn is_anonymous_block(cursor: Cursor<'_>) -> bool {
    cursor.is_mysql()
        && (matches!(
            cursor.key(),
            "if" | "case" | "loop" | "while" | "repeat" | "for"
        ) || cursor.at("begin not atomic")
            || cursor.key_at(1) == ":")
}

/// Where the body of a MySQL routine, trigger, event or anonymous block starts.
pub(crate) fn mysql_body(mut cursor: Cursor<'_>) -> Option<Cursor<'_>> {
    if is_anonymous_block(cursor) {
        return Some(cursor);
    }
    cursor.eat_any(&["create or replace", "create", "alter"])?;
    skip_definer(&mut cursor);
    match cursor.eat_any(&[
        "procedure",
        "function",
        "aggregate function",
        "trigger",
        "event",
    ])? {
        "event" => cursor.after("do"),
        "trigger" => {
            let mut body = cursor.after("for each row")?;
            if body.eat_any(&["follows", "precedes"]).is_some() {
                body.advance();
            }
            Some(body)
        }
        _ => {
            cursor.take_until(&["("]);
            cursor.group()?;
            skip_characteristics(&mut cursor);
            Some(cursor)
        }
    }
}

fn skip_characteristics(cursor: &mut Cursor<'_>) {
    const STARTS: &[&str] = &[
        "begin", "if", "case", "loop", "while", "repeat", "for", "return", "select", "insert",
        "update", "delete", "replace", "set", "call", "create", "alter", "drop", "truncate",
        "with", "do", "signal", "show", "rename",
    ];
    loop {
        cursor.eat_any(&["character set", "char set", "returns set"]);
        if cursor.is_empty() || STARTS.contains(&cursor.key()) || cursor.key_at(1) == ":" {
            break;
        }
        cursor.skip();
    }
}

/// Consumes `DEFINER = user@host`.
pub(crate) fn skip_definer(cursor: &mut Cursor<'_>) {
    if cursor.eat("definer =") {
        cursor.take_until(&[
            "procedure",
            "function",
            "aggregate",
            "trigger",
            "event",
            "view",
            "sql security",
            "package",
        ]);
    }
}
