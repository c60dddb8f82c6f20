//! A search for orphans also finds rows whose key is NULL, and `NOT IN` finds nothing once its list holds a NULL.

use migrate_plan::sql::Span;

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
    let query = Query::of(tokens);
    let positions = || 0..tokens.tokens.len();
    let is_nullable = |qualifier, name: &str| {
        context
            .replay
            .column_in(&query, qualifier, name)
            .is_some_and(|column| !column.not_null)
    };
    if let Some(mut list) = positions()
        .map(|at| tokens.from(at))
        .find(|rest| rest.at("not in ( select"))
        .map(|rest| rest.from(4))
    {
        list.eat("distinct");
        let (column, table) = (list.object()?, list.eat("from").then(|| list.object())??);
        let holds_null = context
            .column(&table, &column.name.name)
            .is_some_and(|column| !column.not_null);
        return holds_null.then(|| {
            Hit::new(
                column.span,
                format!(
                    "one NULL in `{}` makes this `NOT IN` find nothing",
                    column.name
                ),
                format!("add `WHERE {} IS NOT NULL` to the subquery", column.name),
            )
        });
    }
    let is_anti_join =
        tokens.mentions("not exists") || (tokens.mentions("left") && tokens.mentions("is null"));
    let outer = query.sources.first().filter(|_| is_anti_join)?;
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
