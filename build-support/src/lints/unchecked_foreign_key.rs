//! One orphan in production fails a foreign key that passed on a developer's data.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause, ConstraintKind};

pub(super) const LINT: Lint = Lint {
    name: "unchecked-foreign-key",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::AddConstraint(key) = &clause.alteration else {
        return None;
    };
    let ConstraintKind::ForeignKey { parent, .. } = &key.kind else {
        return None;
    };
    let is_handled = key.skips_scan
        || key
            .columns
            .iter()
            .all(|column| context.is_added_before(table, &column.text, clause))
        || context.script.writes(table)
        || context.script.writes(parent)
        || context.script.verifies(&table.name.name);
    if is_handled {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "nothing repairs or looks for rows of `{}` that have no `{}`",
            table.name, parent.name
        ),
        "first set the orphans' column to NULL, or add a `verify` query that finds them",
    ))
}
