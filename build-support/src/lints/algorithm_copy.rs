//! `ALGORITHM=COPY` holds up writers for as long as the copy takes.

use migrate_plan::sql::Object;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "algorithm-copy",
    level: Severity::Warning,
    check: Check::Clause(check),
};

fn check(_: &Context<'_>, table: &Object, clause: &Clause) -> Option<Hit> {
    let Alteration::Hint {
        option: "algorithm",
        value,
    } = &clause.alteration
    else {
        return None;
    };
    if value != "copy" {
        return None;
    }
    Some(Hit::new(
        clause.span,
        format!("copying `{}` blocks writes to it", table.name),
        "ask for `ALGORITHM=INPLACE` or `INSTANT`, so that the server refuses what it cannot do \
         online",
    ))
}
