//! The plain statements in a PL/pgSQL body, which the server parses as it does any other.

use migrate_plan::sql::{Cursor, Kind, Span, SqlText};

use super::fault::Fault;
use super::parser::parsed;
use crate::sql::block;

pub(super) fn check(statement: Cursor<'_>) -> Option<Fault> {
    let language = statement
        .after("language")
        .and_then(|mut language| language.advance());
    if !language.map_or(statement.at("do"), |language| {
        language.unquoted().eq_ignore_ascii_case("plpgsql")
    }) {
        return None;
    }
    let strings = statement
        .tokens
        .iter()
        .filter(|token| token.kind == Kind::String);
    let body = strings
        .max_by_key(|token| token.text.len())
        .filter(|body| body.text.starts_with('$'))?;
    let text = body.inner().of(body.text);
    let dialect = statement.dialect;
    let code = SqlText::new(text, dialect);
    let tokens = code.tokens();
    let mut plain = block::parts(Cursor::new(&tokens, dialect))
        .map(|part| block::step(part).statement)
        .filter(is_plain_sql);
    let fault = plain.find_map(|inner| parsed(inner, inner.span().of(text), inner.span().start))?;
    let offset = body.span.start + body.inner().start;
    Some(Fault {
        span: Span::new(fault.span.start + offset, fault.span.end + offset),
        ..fault
    })
}

/// Leaves out what may be a variable's declaration or assignment, or have PL/pgSQL's own `INTO`.
fn is_plain_sql(statement: &Cursor<'_>) -> bool {
    let mut rest = *statement;
    let has_verb = rest
        .eat_any(&[
            "insert into",
            "delete from",
            "create",
            "alter table",
            "drop table",
        ])
        .is_some()
        || (rest.at("update") && rest.has("set"));
    has_verb && !rest.has("into")
}
