//! Whether a statement can be SQL at all. SQLite and PostgreSQL are judged by parsers of their own grammars, where
//! their features are on; MySQL, which has no such crate, only by what is certainly wrong.

mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use migrate_plan::Dialect;

use crate::diagnostic::Finding;
use crate::limits;
use crate::source::Span;
use crate::sql::cursor::Cursor;

/// Checks the statements of one script.
#[derive(Default)]
pub(crate) struct Syntax {
    parsed_insert_bytes: usize,
}

/// What is wrong, at a place in the file.
struct Fault {
    span: Span,
    message: String,
    help: String,
}

impl Fault {
    fn new(span: Span, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: help.into() }
    }
}

impl Syntax {
    /// `sql` is the text of `statement`, and starts at `start` in the file.
    pub fn check(&mut self, statement: Cursor<'_>, sql: &str, start: usize, unpaired: Option<Span>) -> Option<Finding> {
        let unpaired =
            unpaired.map(|span| Fault::new(span, "this bracket has no partner", "add the other one, or remove this"));
        let fault = conflict_marker(statement).or(unpaired).or_else(|| stray_comma(statement)).or_else(|| {
            match statement.dialect {
                Dialect::MySql => mysql::check(statement),
                _ if self.is_bulk(statement, sql) => None,
                _ => parsed(statement, sql, start),
            }
        })?;
        Some(Finding::error("syntax", fault.span, fault.message, fault.help))
    }

    fn is_bulk(&mut self, statement: Cursor<'_>, sql: &str) -> bool {
        if statement.at("insert") && statement.has("values") {
            self.parsed_insert_bytes += sql.len();
            return self.parsed_insert_bytes > limits::PARSED_INSERT_BYTES;
        }
        sql.len() > limits::PARSED_STATEMENT_BYTES
    }
}

/// A parser's first complaint: the offset in the statement, and the words.
type Parser = fn(&str) -> Option<(usize, String)>;

fn parsed(statement: Cursor<'_>, sql: &str, start: usize) -> Option<Fault> {
    let parser: Option<Parser> = match statement.dialect {
        #[cfg(feature = "postgres")]
        Dialect::Postgres => Some(postgres::first_error),
        #[cfg(feature = "sqlite")]
        Dialect::Sqlite => Some(sqlite::first_error),
        _ => None,
    };
    let parser = parser?;
    // A parser that gives up by panicking has found nothing.
    let (offset, complaint) = std::panic::catch_unwind(|| parser(sql)).ok()??;
    let at = statement.tokens.partition_point(|token| token.span.end <= start + offset).min(statement.tokens.len() - 1);
    let token = &statement.tokens[at];
    let is_inside_body = token.text.contains('\n') && start + offset > token.span.start;
    let span = if is_inside_body { Span::new(start + offset, start + offset) } else { token.span };
    let help = match statement.from(at).key() {
        "create" | "alter" | "drop" | "insert" | "update" | "delete" if at > 0 => "is a `;` missing before this?",
        _ => "correct it; or, if the server does take it, put `-- allow: syntax | reason` before the statement",
    };
    Some(Fault::new(
        span,
        format!("{} cannot read this: {complaint}", if statement.is_postgres() { "PostgreSQL" } else { "SQLite" }),
        help,
    ))
}

fn conflict_marker(statement: Cursor<'_>) -> Option<Fault> {
    let marker = statement.tokens.windows(3).find(|run| {
        matches!(run[0].key.as_bytes(), b"<<" | b">>") && run.iter().all(|token| token.key == run[0].key)
    })?;
    Some(Fault::new(marker[0].span.to(marker[2].span), "this is a merge conflict marker", "finish the merge"))
}

fn stray_comma(statement: Cursor<'_>) -> Option<Fault> {
    let tokens = statement.tokens;
    let is_stray = |at: &usize| {
        matches!(tokens[*at].key.as_bytes(), b",")
            && (at + 1 == tokens.len() || matches!(tokens[at + 1].key, ")" | "," | "from" | "where" | ";"))
    };
    // The arguments of a SQLite module are free text.
    let at = (0..tokens.len()).find(is_stray).filter(|_| !statement.at("create virtual"))?;
    Some(Fault::new(tokens[at].span, "nothing follows this comma", "remove it"))
}
