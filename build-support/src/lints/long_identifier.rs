//! PostgreSQL silently cuts a name at 63 bytes, and MySQL refuses one over 64 characters.

use migrate_plan::Dialect;
use migrate_plan::sql::Kind;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "long-identifier",
    level: Severity::Warning,
    check: Check::Action(check),
};

fn check(context: &Context<'_>, action: &Action) -> Option<Hit> {
    let (is_long, limit): (fn(&str) -> bool, _) = match context.dialect() {
        Dialect::Postgres => (
            |name| name.len() > 63,
            "PostgreSQL cuts this name to 63 bytes",
        ),
        Dialect::MySql => (
            |name| name.len() > 64 && name.chars().count() > 64,
            "MySQL takes no name over 64 characters",
        ),
        Dialect::Sqlite => return None,
    };
    let is_new_name = matches!(
        action,
        Action::CreateTable(_)
            | Action::CreateIndex(_)
            | Action::Create(_)
            | Action::Rename { .. }
            | Action::AlterTable(_)
    );
    let is_first = context
        .actions
        .first()
        .is_some_and(|first| std::ptr::eq(first, action));
    if !is_new_name || !is_first {
        return None;
    }
    // An old name has to be written in order to get rid of it.
    let statement = context.tokens;
    let new_part = if statement.has("rename") {
        statement.after("to")?
    } else if let Some(added) = statement.after("add") {
        added
    } else if statement.at("create") {
        statement
    } else {
        return None;
    };
    let mut names = new_part
        .tokens
        .iter()
        .filter(|token| matches!(token.kind, Kind::Word | Kind::QuotedName));
    let name = names.find(|name| name.text.len() > 63 && is_long(&name.unquoted()))?;
    Some(Hit::new(name.span, limit, "shorten it"))
}
