//! The version of the application that is still running knows a column by its old name.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::schema::same_name;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "rename-column",
    level: Severity::Error,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let (from, to) = match &clause.alteration {
        Alteration::RenameColumn { from, to } => (from, to),
        Alteration::Redefine { from, column } => (from, &column.name),
        _ => return None,
    };
    let is_renamed = !same_name(&from.text, &to.text, context.dialect())
        && !context.is_added_before(table, &from.text, clause);
    if !is_renamed {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "renaming `{}.{}` breaks the code that is still running",
            table.name, from.text
        ),
        format!(
            "add `{}`, write to both, copy the values, and drop `{}` in a later release",
            to.text, from.text
        ),
    ))
}
