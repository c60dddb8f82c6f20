//! MySQL commits at each schema change, so a backfill that fails beside one cannot simply roll back.

use migrate_plan::Write as How;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::script::Statement;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "mixed-ddl-backfill",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    let statements = || {
        context
            .script
            .section
            .statements
            .iter()
            .filter(|_| context.tokens.is_mysql())
    };
    let changes_schema = |action: &Action| match action {
        Action::AlterTable(alter) => context.is_live(&alter.table),
        Action::CreateIndex(index) => context.is_live(&index.table),
        _ => false,
    };
    let backfills = |action: &Action| matches!(action, Action::Write(write) if write.how == How::Update && context.is_live(&write.table));
    let has_ddl =
        statements().any(|statement| statement.reading.actions.iter().any(changes_schema));
    let backfill =
        statements().find(|statement| has_ddl && statement.reading.actions.iter().any(backfills));
    let hit = |statement: &Statement<'_>| {
        Hit::new(
            statement.head(),
            "this backfill shares its file with a schema change, which MySQL commits at once",
            "move it to a migration of its own",
        )
    };
    backfill.map(hit).into_iter().collect()
}
