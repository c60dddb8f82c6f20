//! What the plan's facts about a statement mean for its impact.

use migrate_plan::{Effect, Fact, ObjectKind, Statement, StatementKind, Verb, Write};

use super::words::Words;

pub(super) fn has_unknown_effect(statement: &Statement) -> bool {
    // Nobody knows what a new extension holds, but it is all the extension's own, and goes when
    // that is dropped.
    let only_creates_extension =
        statement.effects.len() == 2 && creates(statement, ObjectKind::Extension);
    statement.effects.contains(&Effect::Unknown) && !only_creates_extension
}

/// Whether it has no effect but those of the routines that it calls, if it calls any.
pub(super) fn only_calls(statement: &Statement) -> bool {
    let mut effects = statement.effects.iter();
    effects.all(|effect| matches!(effect, Effect::Call { .. }))
}

/// Whether it may define a trigger, view or default that no catalog shows, and that the file's later
/// statements set off. The plan lists what that code may do as this statement's effects.
pub(super) fn may_leave_temporary_code(statement: &Statement) -> bool {
    if statement.facts.verb != Verb::Create || statement.effects.is_empty() {
        return false;
    }
    if has_unknown_effect(statement) {
        return Words::new(&statement.sql).has_any(&["trigger", "rule", "temp", "temporary"]);
    }
    statement.facts.has(Fact::UsesTemporary) && only_calls(statement)
}

/// Whether `statements` only update rows or only insert them, and run no code that could do more.
pub(super) fn writes_in_one_way<'a>(statements: impl Iterator<Item = &'a Statement>) -> bool {
    let mut way = None;
    for statement in statements {
        if statement.facts.has(Fact::ReplacesRows) {
            return false;
        }
        for effect in &statement.effects {
            let is_another = match effect {
                Effect::Write { how, .. } => {
                    !matches!(how, Write::Insert | Write::Update) || *way.get_or_insert(how) != how
                }
                Effect::Unknown => true,
                _ => false,
            };
            if is_another {
                return false;
            }
        }
    }
    true
}

/// Whether the views and routines that it names may be run, and not only defined or referred to.
pub(super) fn runs_a_query(statement: &Statement) -> bool {
    let facts = &statement.facts;
    // A block, or whatever else is no definition, may hold any query.
    if !facts.is_definition()
        || matches!(statement.kind, StatementKind::Data | StatementKind::Session)
    {
        return true;
    }
    let mut effects = statement.effects.iter();
    let stores_rows = effects.any(|effect| matches!(effect, Effect::Write { .. }))
        || creates(statement, ObjectKind::Table)
        || creates(statement, ObjectKind::MaterializedView);
    stores_rows && (facts.has(Fact::Selects) || facts.has(Fact::DefinedAs))
}

fn creates(statement: &Statement, wanted: ObjectKind) -> bool {
    let mut effects = statement.effects.iter();
    effects.any(|effect| matches!(effect, Effect::Create { kind, .. } if *kind == wanted))
}
