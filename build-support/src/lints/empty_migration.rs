//! An unfinished file is recorded as applied at the next start, unless it is still the template.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;

pub(super) const LINT: Lint = Lint {
    name: "empty-migration",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    let section = context.script.section;
    let is_empty = section.statements.is_empty() && section.header.verifications.is_empty();
    let help = "write its SQL before the next run; or keep it \
                with `-- allow: empty-migration | reason`";
    if !is_empty {
        return Vec::new();
    }
    vec![Hit::new(
        section.opening,
        "this migration has no statement",
        help,
    )]
}
