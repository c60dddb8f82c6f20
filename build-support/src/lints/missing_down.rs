//! `down` refuses to pass a migration that has no down script.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;

pub(super) const LINT: Lint = Lint {
    name: "missing-down",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    let script = context.script;
    let is_missing = script.place.folder_uses_downs
        && !script.place.has_down
        && !script.section.statements.is_empty();
    if !is_missing {
        return Vec::new();
    }
    vec![Hit::new(
        script.section.opening,
        "other migrations have a down script, but this one's is missing or empty",
        "write one, or say why there is none with `-- allow: missing-down | reason`",
    )]
}
