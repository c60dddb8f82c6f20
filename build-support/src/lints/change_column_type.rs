//! A change of type copies the table under a lock, and may change or refuse its values.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::types;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "change-column-type",
    level: Severity::Error,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let (name, new) = match &clause.alteration {
        Alteration::SetType {
            column, data_type, ..
        } => (&column.text, data_type),
        Alteration::Redefine { from, column } => (&from.text, &column.data_type),
        _ => return None,
    };
    let dialect = context.dialect();
    let computes_values = context
        .tokens
        .within(clause.span)
        .after("using")
        .is_some_and(|mut value| {
            value.ident().is_none_or(|source| source.text != *name)
                || !(value.is_empty() || value.at("::"))
        });
    let is_free = match context.column(table, name) {
        // `enum-members-changed` reports these.
        Some(old)
            if matches!(new.name.as_str(), "enum" | "set") && old.data_type.name == new.name =>
        {
            true
        }
        Some(old) => types::is_free_change(&old.data_type, new, dialect),
        None => types::may_be_widening(new, dialect),
    };
    let copies_table = !is_free || computes_values;
    if !copies_table {
        return None;
    }
    Some(Hit::new(
        new.span,
        format!(
            "changing the type of `{name}` copies `{}` while it is locked",
            table.name
        ),
        "add a column of the new type, write to both, fill it with `-- batch: repeat`, and drop \
         the old one in a later release",
    ))
}
