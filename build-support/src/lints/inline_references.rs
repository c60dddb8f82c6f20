//! MySQL before 9.0 parses `REFERENCES` beside a column and then ignores it.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Column, ConstraintKind};

pub(super) const LINT: Lint = Lint {
    name: "inline-references",
    level: Severity::Warning,
    check: Check::Column(check),
};

fn check(context: &Context<'_>, column: &Column) -> Option<Hit> {
    if !context.tokens.is_mysql() {
        return None;
    }
    let key = column
        .constraints
        .iter()
        .find(|key| matches!(key.kind, ConstraintKind::ForeignKey { .. }))?;
    Some(Hit::new(
        key.span,
        "MySQL 8 makes no foreign key of this",
        format!(
            "write `FOREIGN KEY ({}) REFERENCES …` as a clause of its own",
            column.name.text
        ),
    ))
}
