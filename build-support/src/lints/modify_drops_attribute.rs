//! `MODIFY` and `CHANGE` replace a column's whole definition, so what they leave out is lost.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause, ConstraintKind, Filled};

pub(super) const LINT: Lint = Lint {
    name: "modify-drops-attribute",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::Redefine { from, column } = &clause.alteration else {
        return None;
    };
    let old = context.column(table, &from.text)?;
    let is_key = old
        .constraints
        .iter()
        .any(|key| matches!(key.kind, ConstraintKind::PrimaryKey));
    let mut lost = Vec::new();
    let states_nullability = column.not_null || column.explicit_null;
    if old.not_null && !states_nullability && !is_key {
        lost.push("NOT NULL");
    }
    let had_default = old.default.as_ref().is_some_and(|default| !default.is_null);
    if had_default && column.default.is_none() {
        lost.push("DEFAULT");
    }
    if old.filled == Some(Filled::Counter) && column.filled.is_none() {
        lost.push("AUTO_INCREMENT");
    }
    if lost.is_empty() {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!("`{}` silently loses its {}", from.text, lost.join(" and ")),
        "repeat it here; or say that it goes, with `NULL` or `ALTER COLUMN … DROP DEFAULT`",
    ))
}
