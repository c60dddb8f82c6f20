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
    matches!(&clause.alteration, Alteration::Hint { option: "algorithm", value } if value == "copy").then(|| {
        Hit::new(
            clause.span,
            format!("copying `{}` blocks writes to it", table.name),
            "ask for `ALGORITHM=INPLACE` or `INSTANT`, so that the server refuses what it cannot do online",
        )
    })
}
