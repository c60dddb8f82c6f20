//! `TRUNCATE` destroys every row.

use migrate_plan::Write as How;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Action, Write};

pub(super) const LINT: Lint = Lint {
    name: "truncate",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let Action::Write(Write {
        table,
        how: How::Truncate { .. },
        ..
    }) = action
    else {
        return None;
    };
    if !context.is_live(table) {
        return None;
    }
    Some(Hit::new(
        table.span,
        format!("this destroys every row of `{}`", table.name),
        "copy the rows to an archive table first, or say why they may go with `-- allow: truncate \
         | reason`",
    ))
}
