//! A deleted row is gone once the run has succeeded.

use migrate_plan::Write as How;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Action, Write};

pub(super) const LINT: Lint = Lint {
    name: "hard-delete",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let Action::Write(Write {
        table,
        how: How::Delete,
        ..
    }) = action
    else {
        return None;
    };
    let deletes_live_rows = context.is_live(table) && !context.tokens.at("update");
    if !deletes_live_rows {
        return None;
    }
    Some(Hit::new(
        context.head,
        format!("this deletes rows of `{}` for good", table.name),
        "mark them as archived or copy them first, or say why they may go with `-- allow: \
         hard-delete | reason`",
    ))
}
