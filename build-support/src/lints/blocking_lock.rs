//! `LOCK=SHARED`, `LOCK=EXCLUSIVE` and `LOCK TABLES` hold up the application on MySQL.

use migrate_plan::sql::Object;

use super::context::{Context, clauses};
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::{Alteration, Clause};

pub(super) const LINT: Lint = Lint {
    name: "blocking-lock",
    level: Severity::Warning,
    check: Check::Statement(check),
};

fn check(context: &Context<'_>) -> Option<Hit> {
    let blocks = |(table, clause): &(&Object, &Clause)| {
        let Alteration::Hint {
            option: "lock",
            value,
        } = &clause.alteration
        else {
            return false;
        };
        matches!(value.as_str(), "shared" | "exclusive") && context.is_live(table)
    };
    if let Some((table, clause)) = context.actions.iter().flat_map(clauses).find(blocks) {
        return Some(Hit::new(
            clause.span,
            format!("this lock blocks writes to `{}`", table.name),
            "ask for `LOCK=NONE`, so that the server refuses what it cannot do online",
        ));
    }
    let mut statement = context.tokens;
    if !statement.is_mysql() {
        return None;
    }
    statement.eat_any(&["lock tables", "lock table"])?;
    let table = statement.object().filter(|table| context.is_live(table))?;
    Some(Hit::new(
        context.head,
        format!("this lock blocks writes to `{}`", table.name),
        "remove it, or keep what follows it short",
    ))
}
