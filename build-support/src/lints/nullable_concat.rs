//! Joining text with NULL gives NULL, which silently blanks the result.

use migrate_plan::sql::{Cursor, Kind, Object};

use super::context::{Context, filtered_columns};
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::query::Query;

pub(super) const LINT: Lint = Lint {
    name: "nullable-concat",
    level: Severity::Warning,
    check: Check::Statement(check),
};

fn check(context: &Context<'_>) -> Option<Hit> {
    let statement = context.tokens;
    let operator = if statement.is_mysql() { "concat" } else { "||" };
    if !matches!(statement.key(), "update" | "insert" | "replace" | "with")
        || !statement.tokens.iter().any(|token| token.key == operator)
    {
        return None;
    }
    let query = Query::of(statement);
    let mut operands = Vec::new();
    joined_names(statement, false, &mut operands);
    let guarded = filtered_columns(statement, true);
    let column = operands.into_iter().find(|name| {
        let is_nullable = context
            .replay
            .column_in(&query, name.name.schema.as_deref(), &name.name.name)
            .is_some_and(|column| !column.not_null && !column.data_type.is_array);
        is_nullable && !guarded.contains(&name.name.name.to_lowercase())
    })?;
    Some(Hit::new(
        column.span,
        format!(
            "where `{}` is NULL, the whole text becomes NULL",
            column.name
        ),
        format!(
            "write `COALESCE({}, '')`, or leave those rows out",
            column.name
        ),
    ))
}

/// Finds the names beside `||`, or among the arguments of MySQL's `CONCAT`, outside anything that
/// handles NULL.
fn joined_names(mut cursor: Cursor<'_>, is_concat: bool, names: &mut Vec<Object>) {
    let mut before = "";
    while !cursor.is_empty() {
        let key = cursor.key();
        if let Some(inside) = cursor.group() {
            if !matches!(before, "coalesce" | "ifnull" | "if" | "iif") {
                joined_names(inside, before == "concat" && cursor.is_mysql(), names);
            }
        } else if cursor.eat("case") {
            cursor.take_until(&["end"]);
        } else if cursor.kind() != Some(Kind::String)
            && let Some(name) = cursor.object()
        {
            let is_operand = if cursor.is_mysql() {
                is_concat
            } else {
                before == "||" || cursor.at("||")
            };
            if is_operand && !cursor.at("(") {
                names.push(name);
            }
        } else {
            cursor.skip();
        }
        before = key;
    }
}
