//! A name in `Tables affected` that the file never uses is a typo, or left from a copied header.

use std::collections::HashMap;

use migrate_plan::sql::{Kind, Object};
use migrate_plan::{ObjectKind, Write as How};

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::schema::ModelledKind;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "untouched-table",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    let section = context.script.section;
    let actions = || {
        section
            .statements
            .iter()
            .flat_map(|statement| &statement.reading.actions)
    };
    let may_touch_unnamed = |action: &Action| match action {
        Action::Unknown => true,
        Action::Drop(drop) => drop.cascade || drop.kind == ObjectKind::Index,
        Action::Call(routine) => context.replay.is_routine(routine),
        Action::Write(_) => context.replay.has_triggers,
        _ => false,
    };
    if actions().any(may_touch_unnamed)
        || section
            .statements
            .iter()
            .any(|statement| statement.reading.is_block)
    {
        return Vec::new();
    }
    let may_cascade =
        actions().any(|action| matches!(action, Action::Write(write) if write.how != How::Insert));
    let mut untouched: HashMap<_, _> = section
        .header
        .tables
        .iter()
        .map(|table| (table.name.name.to_lowercase(), table))
        .collect();
    for token in section
        .statements
        .iter()
        .flat_map(|statement| &statement.tokens)
    {
        match token.kind {
            _ if untouched.is_empty() => break,
            Kind::Word if token.key.is_ascii() => {
                untouched.remove(token.key);
            }
            Kind::Word | Kind::QuotedName | Kind::String => {
                untouched.remove(&token.unquoted().to_lowercase());
            }
            _ => {}
        }
    }
    let is_child = |table: &Object| {
        context.replay.relation(&table.name).is_some_and(|table| {
            table.partition_of.is_some()
                || (may_cascade
                    && table
                        .constraints
                        .iter()
                        .any(|key| matches!(key.kind, ModelledKind::ForeignKey { .. })))
        })
    };
    let hit = |table: &Object| {
        Hit::new(
            table.span,
            format!("no statement touches `{}`", table.name),
            "correct the name, or remove it from `Tables affected`",
        )
    };
    untouched
        .into_values()
        .filter(|table| !is_child(table))
        .map(hit)
        .collect()
}
