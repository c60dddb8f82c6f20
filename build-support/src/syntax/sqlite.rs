//! SQLite's grammar, by a port of its own parser.

use sqlite3_parser::lexer::sql::{Error, Parser};
use sqlite3_parser::{Bump, FallibleIterator};

pub(super) fn first_error(sql: &str) -> Option<(usize, String)> {
    let arena = Bump::new();
    let mut parser = Parser::new(&arena, sql.as_bytes());
    let error = parser.next().err()?;
    let (message, place) = match error {
        Error::ParserError(complaint, place) => (
            complaint.to_string(),
            place.unwrap_or_else(|| parser.position()),
        ),
        other => (
            other
                .to_string()
                .split(" at ")
                .next()
                .unwrap_or_default()
                .to_owned(),
            parser.position(),
        ),
    };
    let line_start: usize = sql
        .split_inclusive('\n')
        .take(place.line.saturating_sub(1))
        .map(str::len)
        .sum();
    Some((line_start + place.column.saturating_sub(1), message))
}
