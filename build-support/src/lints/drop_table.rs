//! Dropping a table destroys its rows.

use migrate_plan::ObjectKind;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Action, Drop};

pub(super) const LINT: Lint = Lint {
    name: "drop-table",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let Action::Drop(Drop {
        kind: ObjectKind::Table,
        object,
        if_exists,
        temporary: false,
        ..
    }) = action
    else {
        return None;
    };
    let may_exist = !if_exists
        || context.replay.relation(&object.name).is_some()
        || context.replay.may_exist(&object.name);
    let destroys_rows = may_exist && context.is_live(object) && !context.script.is_replaced(object);
    if !destroys_rows {
        return None;
    }
    Some(Hit::new(
        object.span,
        format!("this destroys `{}` and its rows", object.name),
        "release code that no longer uses it first; then say so with `-- allow: drop-table | \
         reason`",
    ))
}
