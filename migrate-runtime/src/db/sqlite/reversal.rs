//! What a reversal means for SQLite's objects: which are made anew, and from which definition.

use std::collections::{BTreeSet, HashSet};

use migrate_plan::{Name, ObjectKind};

use crate::db::traits::{Reversal, Rows, TableReversal};
use crate::model::{Object, ObjectId};

/// The tables that need more than edits.
pub(super) fn remade_tables<'a>(
    reversal: &'a Reversal<'_>,
) -> impl Iterator<Item = &'a TableReversal> + Send {
    let mut remade = Vec::new();
    for table in &reversal.tables {
        if !is_as_before(table, reversal) {
            remade.push(table);
        }
    }
    remade.into_iter()
}

pub(super) fn remakes_shadow_table(reversal: &Reversal<'_>) -> bool {
    remade_tables(reversal).any(|table| {
        let object = reversal.before.get(&ObjectId::table(&table.before));
        object.is_some_and(|object| object.part_of.is_some())
    })
}

fn is_as_before(table: &TableReversal, reversal: &Reversal<'_>) -> bool {
    let id = ObjectId::table(&table.before);
    let (Rows::Kept { columns }, Some(before), Some(now)) =
        (&table.rows, reversal.before.get(&id), reversal.now.get(&id))
    else {
        return false;
    };
    table.now.as_ref() == Some(&table.before)
        && before.definition == now.definition
        && columns.iter().all(|(before, now)| before == now)
}

/// The tables that are edited or made anew, and have the same name before and now.
pub(super) fn tables_that_stay<'a>(reversal: &'a Reversal<'_>) -> Vec<&'a Name> {
    let mut names: Vec<_> = reversal.edits.iter().map(|edits| &edits.table).collect();
    for table in &reversal.tables {
        if table.now.as_ref() == Some(&table.before) {
            names.push(&table.before);
        }
    }
    names
}

/// How each object is to end up: as before if the run has changed it, and otherwise as it is now.
pub(super) struct Goal<'a> {
    reversal: &'a Reversal<'a>,
    changed_by_run: HashSet<&'a ObjectId>,
}

impl<'a> Goal<'a> {
    pub fn of(reversal: &'a Reversal<'a>) -> Self {
        Self {
            reversal,
            changed_by_run: reversal.objects.iter().collect(),
        }
    }

    pub fn get(&self, id: &ObjectId) -> Option<&'a Object> {
        if self.changed_by_run.contains(id) {
            self.reversal.before.get(id)
        } else {
            self.reversal.now.get(id)
        }
    }
}

/// The views, indexes and triggers that differ, and those that are dropped with something that
/// does.
pub(super) fn objects_to_recreate<'a>(reversal: &'a Reversal<'_>) -> BTreeSet<&'a ObjectId> {
    let mut dropped_relations: HashSet<_> = reversal.created.iter().collect();
    for table in remade_tables(reversal) {
        dropped_relations.insert(&table.before);
        dropped_relations.extend(&table.now);
    }
    // Triggers fire in the order of their creation, so one gets its place back only if all the
    // triggers of its table are made anew.
    let mut with_changed_trigger = HashSet::new();
    for id in &reversal.objects {
        if id.kind == ObjectKind::View {
            dropped_relations.insert(&id.name);
        } else if id.kind == ObjectKind::Trigger
            && let Some(trigger) = reversal.before.get(id)
        {
            with_changed_trigger.extend(trigger.part_of.as_ref());
        }
    }
    let mut ids: BTreeSet<_> = reversal.objects.iter().collect();
    for object in reversal.now.objects() {
        let Some(relation) = &object.part_of else {
            continue;
        };
        let is_reordered =
            object.id.kind == ObjectKind::Trigger && with_changed_trigger.contains(relation);
        if is_reordered || dropped_relations.contains(relation) {
            ids.insert(&object.id);
        }
    }
    ids.retain(|id| {
        use ObjectKind::{Index, Trigger, View};
        matches!(id.kind, View | Index | Trigger)
    });
    ids
}
