//! Dropping a schema or a database destroys all it holds.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;

pub(super) const LINT: Lint = Lint {
    name: "drop-schema",
    level: Severity::Warning,
    check: Check::Statement(check),
};

fn check(context: &Context<'_>) -> Option<Hit> {
    let drops_schema = context.tokens.at("drop schema") || context.tokens.at("drop database");
    if !drops_schema {
        return None;
    }
    Some(Hit::new(
        context.head,
        "this destroys a schema, and may destroy all it holds",
        "drop its tables by name first; then say so with `-- allow: drop-schema | reason`",
    ))
}
