//! Asks a dialect's parser, and turns its complaint into a fault.

use migrate_plan::sql::{Cursor, Kind, Span};

use super::fault::Fault;
use crate::sql::keywords::is_keyword;
use crate::suggest::closest;

/// A parser's first complaint: the offset in the statement, and the words.
type Parser = fn(&str) -> Option<(usize, String)>;

pub(super) fn parsed(statement: Cursor<'_>, sql: &str, start: usize) -> Option<Fault> {
    let parser: Option<Parser> = match statement.dialect {
        #[cfg(feature = "postgres")]
        migrate_plan::Dialect::Postgres => Some(super::postgres::first_error),
        #[cfg(feature = "sqlite")]
        migrate_plan::Dialect::Sqlite => Some(super::sqlite::first_error),
        _ => None,
    };
    let parser = parser?;
    // A parser that gives up by panicking has found nothing.
    let (offset, complaint) = std::panic::catch_unwind(|| parser(sql)).ok()??;
    let at = statement
        .tokens
        .partition_point(|token| token.span.end <= start + offset)
        .min(statement.tokens.len() - 1);
    let token = &statement.tokens[at];
    let is_inside_body = token.kind == Kind::String && start + offset > token.span.start;
    let mut span = if is_inside_body {
        Span::new(start + offset, start + offset)
    } else {
        token.span
    };
    let mut help = "correct it; or, if the server does take it, put `-- allow: syntax | reason` \
                    before the statement"
        .to_owned();
    if at > 0
        && matches!(
            token.key,
            "create" | "alter" | "drop" | "insert" | "update" | "delete"
        )
    {
        "is a `;` missing before this?".clone_into(&mut help);
    } else if !is_inside_body && let Some((typo, meant)) = typo_near(statement, at) {
        span = typo;
        help = format!("did you mean `{}`?", meant.to_uppercase());
    }
    let server = if statement.is_postgres() {
        "PostgreSQL"
    } else {
        "SQLite"
    };
    Some(Fault::new(
        span,
        format!("{server} cannot read this: {complaint}"),
        help,
    ))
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
    let mut words = [at, at + 1, at.wrapping_sub(1)]
        .into_iter()
        .filter_map(|at| statement.tokens.get(at));
    words.find_map(|word| {
        let may_be_typo =
            word.kind == Kind::Word && !COMMON.contains(&word.key) && !is_keyword(word.key);
        if !may_be_typo {
            return None;
        }
        Some((word.span, closest(word.key, COMMON.iter().copied())?))
    })
}

/// An upper bound on how deep a parser's tree gets, routine bodies included.
pub(super) fn depth_bound(sql: &str) -> usize {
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
    nesting_words.count()
        + sql
            .bytes()
            .filter(|byte| b"([+-*/%|&^~<>=:@#".contains(byte))
            .count()
}
