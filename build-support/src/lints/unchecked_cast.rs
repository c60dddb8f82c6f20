//! Text that does not fit its new type fails the migration on PostgreSQL, and may become zero
//! elsewhere.

use migrate_plan::sql::{Cursor, Object};

use super::context::{Context, filtered_columns};
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::types;
use crate::sql::action::Action;
use crate::sql::query::Query;

pub(super) const LINT: Lint = Lint {
    name: "unchecked-cast",
    level: Severity::Warning,
    check: Check::Statement(check),
};

fn check(context: &Context<'_>) -> Option<Hit> {
    let statement = context.tokens;
    let is_cast = |at: &usize| matches!(statement.key_at(*at), "cast" | "::");
    let mut casts = (1..statement.tokens.len())
        .filter(is_cast)
        .filter_map(|at| cast_column(statement, at))
        .peekable();
    if !matches!(statement.key(), "update" | "insert" | "with" | "alter")
        || casts.peek().is_none()
        || statement.mentions("case")
    {
        return None;
    }
    let query = Query::of(statement);
    let guarded = filtered_columns(statement, false);
    let altered = context.actions.iter().find_map(|action| {
        if let Action::AlterTable(alter) = action {
            Some(&alter.table)
        } else {
            None
        }
    });
    let column = casts.find(|Object { name, .. }| {
        let column = match altered {
            None => context
                .replay
                .column_in(&query, name.schema.as_deref(), &name.name),
            Some(table) if context.is_live(table) => context.column(table, &name.name),
            Some(_) => None,
        };
        column.is_some_and(|column| types::is_text(&column.data_type))
            && !guarded.contains(&name.name.to_lowercase())
            && !context.script.verifies(&name.name)
    })?;
    Some(Hit::new(
        column.span,
        format!("nothing checks that each `{}` can be cast", column.name),
        "cast only the rows that fit, with a `WHERE` on this column, and add a `verify` that \
         finds the others",
    ))
}

/// The column in `CAST(column AS type)` or `column::type`, unless the type is text too.
fn cast_column(statement: Cursor<'_>, at: usize) -> Option<Object> {
    let (column, target) = if statement.key_at(at) == "::" {
        let start = if at >= 3 && statement.key_at(at - 2) == "." {
            at - 3
        } else {
            at - 1
        };
        (statement.from(start).object()?, statement.from(at + 1))
    } else {
        let mut inside = statement.from(at + 1).group()?;
        let column = inside.object()?;
        if !inside.eat("as") {
            return None;
        }
        (column, inside)
    };
    let text_types = ["char", "text", "binary", "blob", "bytea"];
    if text_types.iter().any(|text| target.key().contains(text)) {
        return None;
    }
    Some(column)
}
