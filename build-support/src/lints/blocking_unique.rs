//! PostgreSQL builds the index of a new unique or primary key while it keeps everyone out.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause, ConstraintKind};

pub(super) const LINT: Lint = Lint {
    name: "blocking-unique",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let constraints = match &clause.alteration {
        Alteration::AddConstraint(constraint) => std::slice::from_ref(constraint),
        Alteration::AddColumn(column) => &column.constraints,
        _ => return None,
    };
    let builds = constraints.iter().any(|key| {
        matches!(
            key.kind,
            ConstraintKind::Unique | ConstraintKind::PrimaryKey
        ) && !key.skips_scan
    });
    let blocks_everyone = context.tokens.is_postgres() && builds;
    if !blocks_everyone {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "building this key blocks reads and writes of `{}`",
            table.name
        ),
        "build a unique index concurrently in a `_notx.sql` file, then add the constraint `USING \
         INDEX`",
    ))
}
