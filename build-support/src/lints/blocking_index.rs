//! A plain `CREATE INDEX` holds up writers on PostgreSQL until it is built.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "blocking-index",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let Action::CreateIndex(index) = action else {
        return None;
    };
    // A partitioned table takes no CONCURRENTLY.
    let is_partitioned = context
        .replay
        .relation(&index.table.name)
        .is_some_and(|table| table.is_partitioned);
    let help = if is_partitioned {
        "create it `ON ONLY` the parent, build each partition's index concurrently, and attach \
         those"
    } else {
        "move it to a file whose name ends in `_notx.sql`, and write `CREATE INDEX CONCURRENTLY IF \
         NOT EXISTS`"
    };
    let blocks_writes = context.tokens.is_postgres()
        && !index.concurrently
        && !index.only
        && context.is_live(&index.table);
    if !blocks_writes {
        return None;
    }
    Some(Hit::new(
        context.head,
        format!(
            "building this index blocks writes to `{}`",
            index.table.name
        ),
        help,
    ))
}
