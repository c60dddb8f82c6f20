//! A volatile default, a counter or a stored generated column writes every row anew.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::types;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "table-rewrite",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::AddColumn(column) = &clause.alteration else {
        return None;
    };
    if !types::fills_every_row(column, context.dialect()) {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "computing `{}` for each row rewrites `{}` while it is locked",
            column.name.text, table.name
        ),
        "add a plain column, set its default in a second statement, and fill the old rows with \
         `-- batch: repeat`",
    ))
}
