//! A search for orphans also finds rows whose key is NULL, and `NOT IN` finds nothing once its list
//! holds a NULL.

use migrate_plan::sql::{Cursor, Span};

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::query::Query;

pub(super) const LINT: Lint = Lint {
    name: "null-anti-join",
    level: Severity::Warning,
    check: Check::Verification(check),
};

fn check(context: &Context<'_>) -> Option<Hit> {
    let tokens = context.tokens;
    if tokens.mentions("is not null") || tokens.mentions("notnull") {
        return None;
    }
    let mut positions = (0..tokens.tokens.len()).map(|at| tokens.from(at));
    if let Some(mut list) = positions.find(|rest| rest.at("not in ( select")) {
        list.eat("not in ( select");
        return not_in(context, list);
    }
    let is_outer_join = tokens.mentions("left") && tokens.mentions("is null");
    if is_outer_join || tokens.mentions("not exists") {
        anti_join(context)
    } else {
        None
    }
}

/// `list` is what follows `NOT IN (SELECT`.
fn not_in(context: &Context<'_>, mut list: Cursor<'_>) -> Option<Hit> {
    list.eat("distinct");
    let column = list.object()?;
    if !list.eat("from") {
        return None;
    }
    let table = list.object()?;
    if context.column(&table, &column.name.name)?.not_null {
        return None;
    }
    Some(Hit::new(
        column.span,
        format!(
            "one NULL in `{}` makes this `NOT IN` find nothing",
            column.name
        ),
        format!("add `WHERE {} IS NOT NULL` to the subquery", column.name),
    ))
}

fn anti_join(context: &Context<'_>) -> Option<Hit> {
    let tokens = context.tokens;
    let query = Query::of(tokens);
    let is_nullable = |qualifier, name: &str| {
        let column = context.replay.column_in(&query, qualifier, name);
        column.is_some_and(|column| !column.not_null)
    };
    let outer = query.sources.first()?;
    let is_joined = |span: Span| {
        let at = tokens
            .tokens
            .partition_point(|token| token.span.start < span.start);
        tokens.key_at(at + 1) == "=" || (at >= 3 && tokens.key_at(at - 3) == "=")
    };
    let key = query.columns.iter().find(|used| {
        used.qualifier.as_ref() == Some(&outer.alias)
            && is_joined(used.column.span)
            && is_nullable(used.qualifier.as_deref(), &used.column.text)
    })?;
    let name = format!("{}.{}", outer.alias, key.column.text);
    Some(Hit::new(
        key.column.span,
        format!("rows where `{name}` is NULL count as orphans here"),
        format!("add `AND {name} IS NOT NULL`"),
    ))
}
