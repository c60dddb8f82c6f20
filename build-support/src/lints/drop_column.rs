//! Dropping a column destroys its values.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "drop-column",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::DropColumn { column, .. } = &clause.alteration else {
        return None;
    };
    if context.is_added_before(table, &column.text, clause) {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "this destroys `{}.{}` and its values",
            table.name, column.text
        ),
        "release code that no longer uses it first; then say so with `-- allow: drop-column | \
         reason`",
    ))
}
