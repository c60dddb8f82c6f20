//! Whether a statement can be SQL at all. SQLite and PostgreSQL are judged by parsers of their own grammars, where
//! their features are on; MySQL, which has no such crate, only by what is certainly wrong.

mod mysql;
mod plpgsql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use migrate_plan::Dialect;

use crate::diagnostic::{Finding, closest};
use crate::limits;
use crate::source::Span;
use crate::sql::cursor::Cursor;
use crate::sql::keywords::is_keyword;
use crate::sql::lexer::Kind;

/// Checks the statements of one script.
#[derive(Default)]
pub(crate) struct Syntax {
    parsed_insert_bytes: usize,
}

/// What is wrong, at a place in the file.
pub(crate) struct Fault {
    pub span: Span,
    pub message: String,
    pub help: String,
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
        let fault = conflict_marker(statement)
            .or_else(|| pasted_character(statement))
            .or(unpaired)
            .or_else(|| stray_comma(statement))
            .or_else(|| match statement.dialect {
                Dialect::MySql => mysql::check(statement),
                _ if self.is_too_much(statement, sql) => None,
                Dialect::Postgres => parsed(statement, sql, start).or_else(|| plpgsql::check(statement)),
                Dialect::Sqlite => parsed(statement, sql, start).or_else(|| added_key(statement)),
            })?;
        Some(Finding::error("syntax", fault.span, fault.message, fault.help))
    }

    fn is_too_much(&mut self, statement: Cursor<'_>, sql: &str) -> bool {
        if statement.at("insert") && statement.has("values") {
            self.parsed_insert_bytes += sql.len();
            if self.parsed_insert_bytes > limits::PARSED_INSERT_BYTES {
                return true;
            }
        }
        sql.len() > limits::PARSED_STATEMENT_BYTES
            || (sql.len() > limits::PARSED_OPERATORS && depth_bound(sql) > limits::PARSED_OPERATORS)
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
    let is_inside_body = token.kind == Kind::String && start + offset > token.span.start;
    let mut span = if is_inside_body { Span::new(start + offset, start + offset) } else { token.span };
    let mut help =
        "correct it; or, if the server does take it, put `-- allow: syntax | reason` before the statement".to_owned();
    if at > 0 && matches!(token.key, "create" | "alter" | "drop" | "insert" | "update" | "delete") {
        "is a `;` missing before this?".clone_into(&mut help);
    } else if let Some((typo, meant)) = typo_near(statement, at).filter(|_| !is_inside_body) {
        (span, help) = (typo, format!("did you mean `{}`?", meant.to_uppercase()));
    }
    let server = if statement.is_postgres() { "PostgreSQL" } else { "SQLite" };
    Some(Fault::new(span, format!("{server} cannot read this: {complaint}"), help))
}

/// A parser stops at a misspelt keyword, or one token to either side of it.
fn typo_near(statement: Cursor<'_>, at: usize) -> Option<(Span, &'static str)> {
    const COMMON: &[&str] = &[
        "alter",
        "column",
        "constraint",
        "create",
        "default",
        "delete",
        "drop",
        "exists",
        "foreign",
        "from",
        "index",
        "insert",
        "into",
        "null",
        "primary",
        "references",
        "select",
        "table",
        "unique",
        "update",
        "values",
        "where",
    ];
    let mut words = [at, at + 1, at.wrapping_sub(1)].into_iter().filter_map(|at| statement.tokens.get(at));
    words.find_map(|word| {
        let may_be_typo = word.kind == Kind::Word && !COMMON.contains(&word.key) && !is_keyword(word.key);
        Some((word.span, closest(word.key, COMMON.iter().copied()).filter(|_| may_be_typo)?))
    })
}

/// An upper bound on how deep a parser's tree gets, routine bodies included.
fn depth_bound(sql: &str) -> usize {
    let lower = sql.to_ascii_lowercase();
    let words = lower.split(|letter: char| !letter.is_ascii_alphabetic());
    let nesting_words = words.filter(|word| {
        matches!(
            *word,
            "and"
                | "or"
                | "not"
                | "is"
                | "union"
                | "except"
                | "intersect"
                | "join"
                | "case"
                | "begin"
                | "if"
                | "loop"
                | "collate"
        )
    });
    nesting_words.count() + sql.bytes().filter(|byte| b"([+-*/%|&^~<>=:@#".contains(byte)).count()
}

fn conflict_marker(statement: Cursor<'_>) -> Option<Fault> {
    let marker = statement.tokens.windows(3).find(|run| {
        matches!(run[0].key.as_bytes(), b"<<" | b">>") && run.iter().all(|token| token.key == run[0].key)
    })?;
    Some(Fault::new(marker[0].span.to(marker[2].span), "this is a merge conflict marker", "finish the merge"))
}

/// What word processors and web pages put in place of a space or a quote. Servers take it for part of a name.
pub(crate) fn pasted_character(statement: Cursor<'_>) -> Option<Fault> {
    let mut words = statement.tokens.iter().filter(|token| matches!(token.kind, Kind::Word) && !token.text.is_ascii());
    words.find_map(|word| {
        let (at, odd) = word
            .text
            .char_indices()
            .find(|(_, letter)| letter.is_whitespace() || "\u{200b}\u{feff}‘’“”".contains(*letter))?;
        let span = Span::new(word.span.start + at, word.span.start + at + odd.len_utf8());
        let what = if "‘’“”".contains(odd) { "a typographic quote" } else { "a no-break or invisible space" };
        Some(Fault::new(span, format!("this is {what} (U+{:04X})", u32::from(odd)), "type it again as a plain one"))
    })
}

/// SQLite's grammar takes a key on a new column, and SQLite then refuses it.
fn added_key(mut statement: Cursor<'_>) -> Option<Fault> {
    statement.eat("alter table").then(|| statement.object())??;
    statement.eat("add").then_some(())?;
    statement.take_until(&["unique", "primary key"]);
    let help = "add a plain column and then `CREATE UNIQUE INDEX`, or rebuild the table";
    Some(Fault::new(statement.tokens.first()?.span, "SQLite cannot add a key to a table", help))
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
