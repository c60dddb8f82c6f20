//! MySQL stores an `ENUM` by position: any change but appending copies the table, and a removed
//! member loses values.

use std::collections::HashSet;

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "enum-members-changed",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(context: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::Redefine { from, column } = &clause.alteration else {
        return None;
    };
    let old = &context.column(table, &from.text)?.data_type;
    let new = &column.data_type;
    if !matches!(new.name.as_str(), "enum" | "set")
        || old.name != new.name
        || new.arguments.starts_with(&old.arguments)
    {
        return None;
    }
    let kept: HashSet<_> = new.arguments.iter().collect();
    let message = match old.arguments.iter().find(|member| !kept.contains(member)) {
        Some(member) => format!("this removes '{member}' from `{}`", from.text),
        None => format!(
            "this reorders the members of `{}`, which copies `{}`",
            from.text, table.name
        ),
    };
    Some(Hit::new(
        new.span,
        message,
        "keep the members as they are, and add new ones at the end",
    ))
}
