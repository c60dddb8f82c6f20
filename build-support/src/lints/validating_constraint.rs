//! Without `NOT VALID`, PostgreSQL reads the whole table for a new constraint while it holds its
//! lock.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause, ConstraintKind};

pub(super) const LINT: Lint = Lint {
    name: "validating-constraint",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::AddConstraint(constraint) = &clause.alteration else {
        return None;
    };
    let scans = matches!(
        constraint.kind,
        ConstraintKind::Check { .. } | ConstraintKind::ForeignKey { .. }
    ) && !constraint.skips_scan;
    let scans_under_lock = context.tokens.is_postgres() && scans;
    if !scans_under_lock {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "this constraint is checked against every row while `{}` is locked",
            table.name
        ),
        "add it `NOT VALID`, and run `VALIDATE CONSTRAINT` in the next migration",
    ))
}
