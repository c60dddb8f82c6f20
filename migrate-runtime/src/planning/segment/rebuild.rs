//! Which statements rebuild a table, by giving its name to another.
//!
//! Undo carries the application's later writes back to the old table only if one stage has both
//! given up the name and taken it again.

use migrate_plan::{Effect, Name, ObjectKind, Statement};

use crate::model::controls_transaction;

/// How many statements from the first on make up a rebuild, or several that overlap. It is 1 if
/// there is none, or if one transaction cannot stand in for them.
pub(super) fn rebuild_length(statements: &[Statement], fits: fn(&Statement) -> bool) -> usize {
    let mut length = 1;
    let mut position = 0;
    while position < length {
        if let Some(last) = last_step(&statements[position..]) {
            length = length.max(position + last + 1);
        }
        position += 1;
    }
    let is_plain = |statement: &Statement| {
        fits(statement) && !controls_transaction(statement) && !statement.facts.controls_savepoint()
    };
    if statements[..length].iter().all(is_plain) {
        length
    } else {
        1
    }
}

pub(super) fn frees_table_name(effect: &Effect) -> bool {
    matches!(
        effect,
        Effect::Drop { kind, .. } | Effect::Rename { kind, .. } if *kind == ObjectKind::Table
    )
}

/// Where the rebuild ends that the first statement begins, by making the new table or by moving the
/// old one out of the way.
fn last_step(statements: &[Statement]) -> Option<usize> {
    let first = NameChange::of(statements.first()?)?;
    let changes = statements.iter().enumerate().skip(1);
    let mut changes =
        changes.filter_map(|(position, statement)| Some((position, NameChange::of(statement)?)));
    if first.old.is_some() {
        let (position, _) = changes.find(|(_, change)| change.new == first.old)?;
        return Some(position);
    }
    let mut vacated = Vec::new();
    for (position, change) in changes {
        if change.old == first.new {
            let takes_over = change.new.is_some() && vacated.contains(&change.new);
            return if takes_over { Some(position) } else { None };
        }
        vacated.push(change.old);
    }
    None
}

/// The name that a table gives up, and the name that it takes, in lower case.
struct NameChange {
    old: Option<String>,
    new: Option<String>,
}

impl NameChange {
    fn of(statement: &Statement) -> Option<Self> {
        let folded = |name: &Name| Some(name.name.to_lowercase());
        statement.effects.iter().find_map(|effect| {
            let (kind, old, new) = match effect {
                Effect::Create { kind, name, .. } => (kind, None, folded(name)),
                Effect::Drop { kind, name, .. } => (kind, folded(name), None),
                Effect::Rename { kind, from, to } => (kind, folded(from), folded(to)),
                _ => return None,
            };
            if *kind == ObjectKind::Table {
                Some(Self { old, new })
            } else {
                None
            }
        })
    }
}
