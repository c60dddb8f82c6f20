//! The version of the application that is still running knows a table by its old name.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "rename-table",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let (from, _) = action.renamed_table()?;
    let removes_live_name = context.is_live(from) && !context.script.is_rebuilt(from);
    if !removes_live_name {
        return None;
    }
    Some(Hit::new(
        context.head,
        format!(
            "renaming `{}` breaks the code that is still running",
            from.name
        ),
        "create a view with the old name in the same migration, and drop it in a later release",
    ))
}
