//! A new `NOT NULL` column has no value for the rows that exist, nor for those that the running
//! version inserts.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "add-required-column",
    level: Severity::Error,
    check: Check::Clause(check),
};

fn check(_: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::AddColumn(column) = &clause.alteration else {
        return None;
    };
    let has_value = column.filled.is_some()
        || column
            .default
            .as_ref()
            .is_some_and(|default| !default.is_null);
    let lacks_value = column.not_null && !has_value;
    if !lacks_value {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "`{}` is NOT NULL and has no default, but `{}` may hold rows",
            column.name.text, table.name
        ),
        "give it a `DEFAULT`; or add it as nullable, fill it, and require it in a later migration",
    ))
}
