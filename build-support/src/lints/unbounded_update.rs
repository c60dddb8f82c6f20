//! An `UPDATE` of every row locks them all until the migration commits.

use migrate_plan::Write as How;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Action, Write};

pub(super) const LINT: Lint = Lint {
    name: "unbounded-update",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let Action::Write(Write {
        table,
        how: How::Update,
        is_bounded: false,
        ..
    }) = action
    else {
        return None;
    };
    if !context.is_live(table) {
        return None;
    }
    Some(Hit::new(
        context.head,
        format!(
            "this updates every row of `{}` in one transaction",
            table.name
        ),
        "add a `WHERE` that picks a limited number of unfinished rows, and put `-- batch: repeat` \
         before it",
    ))
}
