//! Requiring a value reads the whole table, and fails on the first NULL.

use migrate_plan::Dialect;
use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::schema::ModelledKind;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "set-not-null",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let dialect = context.dialect();
    let name = match &clause.alteration {
        Alteration::SetNotNull {
            column,
            not_null: true,
        } => &column.text,
        Alteration::Redefine { from, column }
            if column.not_null && context.column(table, &from.text).is_some() =>
        {
            &from.text
        }
        _ => return None,
    };
    let mut constraints = context
        .replay
        .relation(&table.name)
        .into_iter()
        .flat_map(|table| &table.constraints);
    let is_proved = constraints.any(|check| {
        check.kind == ModelledKind::NotNull { is_valid: true } && check.covers(name, dialect)
    });
    let help = match dialect {
        Dialect::Postgres => {
            format!(
                "first add `CHECK ({name} IS NOT NULL) NOT VALID`, and validate it in a migration \
                 of its own"
            )
        }
        _ => "fill the column in an earlier migration, and stop the application writing NULL first"
            .to_owned(),
    };
    let scans_table = !is_proved && !context.column(table, name).is_some_and(|old| old.not_null);
    if !scans_table {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!(
            "requiring `{name}` goes through every row of `{}`",
            table.name
        ),
        help,
    ))
}
