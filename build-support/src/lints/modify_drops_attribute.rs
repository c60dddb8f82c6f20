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
    let lost = [
        (
            "NOT NULL",
            old.not_null && !column.not_null && !column.explicit_null && !is_key,
        ),
        (
            "DEFAULT",
            old.default.as_ref().is_some_and(|default| !default.is_null)
                && column.default.is_none(),
        ),
        (
            "AUTO_INCREMENT",
            old.filled == Some(Filled::Counter) && column.filled.is_none(),
        ),
    ];
    let lost: Vec<_> = lost
        .into_iter()
        .filter_map(|(attribute, is_lost)| is_lost.then_some(attribute))
        .collect();
    (!lost.is_empty()).then(|| {
        Hit::new(
            clause.span,
            format!("`{}` silently loses its {}", from.text, lost.join(" and ")),
            "repeat it here; or say that it goes, with `NULL` or `ALTER COLUMN … DROP DEFAULT`",
        )
    })
}
