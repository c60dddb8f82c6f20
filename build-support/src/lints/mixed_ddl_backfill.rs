//! MySQL commits at each schema change, so a backfill that fails beside one cannot simply roll
//! back.

use migrate_plan::Write as How;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "mixed-ddl-backfill",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    if !context.tokens.is_mysql() {
        return Vec::new();
    }
    let mut changes_schema = false;
    let mut first_backfill = None;
    for statement in &context.script.section.statements {
        for action in &statement.reading.actions {
            match action {
                Action::AlterTable(alter) => changes_schema |= context.is_live(&alter.table),
                Action::CreateIndex(index) => changes_schema |= context.is_live(&index.table),
                Action::Write(write)
                    if write.how == How::Update && context.is_live(&write.table) =>
                {
                    first_backfill.get_or_insert(statement);
                }
                _ => {}
            }
        }
    }
    match first_backfill {
        Some(backfill) if changes_schema => vec![Hit::new(
            backfill.head(),
            "this backfill shares its file with a schema change, which MySQL commits at once",
            "move it to a migration of its own",
        )],
        _ => Vec::new(),
    }
}
