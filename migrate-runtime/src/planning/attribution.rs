//! Which differences between two catalogs are the run's doing, and not the application's or another
//! set's.

use std::collections::HashSet;

use migrate_plan::{Name, ObjectKind};

use super::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::format::Captured;
use crate::model::{Catalog, Executed, ObjectId, ObservedChanges, WriteSet};

/// All that is known of what the statements after a checkpoint did.
pub(crate) struct Evidence<'a> {
    /// What they can change, by their text.
    pub write_set: &'a WriteSet,
    pub executed: Executed,
    /// What the server showed, if it showed anything.
    pub observed: Option<&'a ObservedChanges>,
    pub captured: Option<&'a Captured>,
    /// The tables whose rows an earlier attempt at the undo has taken back.
    pub edited: &'a [Name],
    /// Objects that later checkpoints changed, and could not put back yet.
    pub deferred: Vec<ObjectId>,
    pub ran_unknown_statement: bool,
    /// Whether another set of migrations may have been at work.
    pub has_other_sets: bool,
}

impl<'a> Evidence<'a> {
    pub fn of(run: &UnfinishedRun, open: &'a OpenCheckpoint, has_other_sets: bool) -> Self {
        let write_set = &open.checkpoint.write_set;
        let executed = open.checkpoint.executed;
        Self {
            write_set,
            executed,
            observed: open.observed.as_ref(),
            captured: open.captured.as_ref(),
            edited: &open.edited,
            deferred: run.deferred.iter().map(|(id, _)| id.clone()).collect(),
            ran_unknown_statement: write_set
                .unknown_at
                .is_some_and(|position| executed.includes(position)),
            has_other_sets,
        }
    }

    /// Whether a statement of unknown effect ran, and the server has not shown which of the tables
    /// it wrote.
    pub fn doubts_every_table(&self, before: &Catalog) -> bool {
        self.ran_unknown_statement && self.observed.is_none() && before.tables().next().is_some()
    }

    /// Whether rows of `table` are still as the stage changed them, if that is known for certain.
    pub fn captured_change(&self, table: &Name) -> Option<bool> {
        if self.edited.contains(table) {
            return Some(false);
        }
        let captured = self.captured?;
        let mut changed = captured.changed.iter().flat_map(|changed| &changed.tables);
        if changed.any(|changed| changed == table) {
            Some(true)
        } else if captured.unchanged.contains(table) {
            Some(false)
        } else {
            None
        }
    }

    /// The tables in which the stage's changes can be told from the application's.
    pub fn captured_tables(&self) -> impl Iterator<Item = &'a Name> {
        self.captured.into_iter().flat_map(|captured| {
            let changed = captured.changed.iter().flat_map(|changed| &changed.tables);
            changed.chain(&captured.unchanged).chain(&captured.held)
        })
    }

    /// The tables in which the statements can only have dropped or retyped columns.
    pub fn tables_with_only_other_columns(&self) -> Vec<Name> {
        let mut tables = Vec::new();
        for (table, impact) in &self.write_set.tables {
            if impact.only_columns_change && !self.ran_unknown_statement {
                tables.push(table.clone());
            }
        }
        tables
    }

    /// The differences that the run answers for. Alone in its database, that is all but a table
    /// that somebody else made.
    pub fn differences(&self, before: &Catalog, now: &Catalog) -> Vec<ObjectId> {
        let mut differences = before.differences(now);
        self.leave_out_work_of_other_roles(&mut differences, before, now);
        let answers_for_all = self.ran_unknown_statement && !self.has_other_sets;
        if differences.is_empty() || answers_for_all {
            return differences;
        }
        let mut ours = named_objects(&differences, before, now, self.write_set);
        ours.extend(self.deferred.iter().cloned());
        if let Some(observed) = self.observed {
            ours.extend(
                observed
                    .altered
                    .iter()
                    .chain(&observed.written)
                    .map(ObjectId::table),
            );
            ours.extend(observed.objects.iter().cloned());
        }
        if !self.has_other_sets {
            ours.extend(self.all_but_others_new_tables(&differences, before, now));
        }
        if !differences.iter().all(|id| ours.contains(id)) {
            let earlier = before.with_dependents(ours.iter().cloned());
            let later = now.with_dependents(ours);
            differences.retain(|id| earlier.contains(id) || later.contains(id));
        }
        differences
    }

    /// A provider may change its own objects at any time. Such a change is the run's only if the run
    /// names the object, was seen to touch it, or has changed what the object needs.
    fn leave_out_work_of_other_roles(
        &self,
        differences: &mut Vec<ObjectId>,
        before: &Catalog,
        now: &Catalog,
    ) {
        if self.ran_unknown_statement && self.observed.is_none() {
            return;
        }
        let is_others = |id: &ObjectId| match before.get(id) {
            Some(object) => object.has_other_owner,
            None => now.has_other_owner(id),
        };
        let mut touched: HashSet<_> = self.observed.iter().flat_map(|it| it.touched()).collect();
        touched.extend(differences.iter().filter(|id| !is_others(id)).cloned());
        differences.retain(|id| {
            let Some(object) = before.get(id).or(now.get(id)).filter(|_| is_others(id)) else {
                return true;
            };
            let mut names = object.part_of.iter().chain([&id.name]);
            let mut ids = object.depends_on.iter().chain([id]);
            names.any(|name| self.write_set.names(name)) || ids.any(|id| touched.contains(id))
        });
    }

    /// Leaves out each new table that the run did not name, with its parts.
    fn all_but_others_new_tables(
        &self,
        differences: &[ObjectId],
        before: &Catalog,
        now: &Catalog,
    ) -> Vec<ObjectId> {
        // Schemas are not compared, since one may have been chosen in a way that the statement does
        // not show.
        let named: HashSet<_> = self
            .write_set
            .named
            .iter()
            .map(|name| name.name.as_str())
            .collect();
        let is_of_others_new_table = |id: &ObjectId| {
            let Some(table) = now.get(id).and_then(|object| object.owner()) else {
                return false;
            };
            let is_new = before.table(table).is_none() && now.table(table).is_some();
            is_new && !named.contains(table.name.to_lowercase().as_str())
        };
        differences
            .iter()
            .filter(|id| !is_of_others_new_table(id))
            .cloned()
            .collect()
    }
}

/// The differences in what the statements name, or in what depends on that.
pub(crate) fn named_differences(
    before: &Catalog,
    now: &Catalog,
    write_set: &WriteSet,
) -> Vec<ObjectId> {
    let only_names = Evidence {
        write_set,
        executed: Executed::All,
        observed: None,
        captured: None,
        edited: &[],
        deferred: Vec::new(),
        ran_unknown_statement: false,
        has_other_sets: true,
    };
    only_names.differences(before, now)
}

/// The tables that the statements can change, and those `differences` that they name or that are
/// part of one they name.
fn named_objects(
    differences: &[ObjectId],
    before: &Catalog,
    now: &Catalog,
    write_set: &WriteSet,
) -> HashSet<ObjectId> {
    let mut objects: HashSet<_> = write_set.tables.keys().map(ObjectId::table).collect();
    for id in differences {
        let is_part_of_named = [before, now]
            .into_iter()
            .filter_map(|catalog| catalog.get(id)?.part_of.as_ref())
            .any(|table| write_set.names(table));
        let is_named = write_set.names(&id.name) || is_part_of_named;
        if is_named && !is_shared_schema(id, before, now, write_set) {
            objects.insert(id.clone());
        }
    }
    objects
}

/// Two sets may both ask for a schema. It is neither's to drop while it is older than the run or
/// holds the other's tables.
fn is_shared_schema(id: &ObjectId, before: &Catalog, now: &Catalog, write_set: &WriteSet) -> bool {
    if id.kind != ObjectKind::Schema || now.get(id).is_none() {
        return false;
    }
    let holds_others_tables = now
        .tables()
        .any(|(table, _)| table.schema.as_ref() == Some(&id.name.name) && !write_set.names(table));
    before.get(id).is_some() || holds_others_tables
}

/// How an object that differs between two catalogs does, for people.
pub(crate) fn describe(id: &ObjectId, before: &Catalog, now: &Catalog) -> String {
    match (before.get(id), now.get(id)) {
        (None, _) => format!("{id} was not there before"),
        (_, None) => format!("{id} is missing"),
        _ => format!("{id} is not defined as before"),
    }
}

/// The objects that are defined as before, although a part that no undo reaches has changed.
pub(crate) fn with_changed_parts<'a>(before: &'a Catalog, now: &'a Catalog) -> Vec<&'a ObjectId> {
    let mut changed = Vec::new();
    for change in before.changes(now) {
        let (Some(old), Some(new)) = change else {
            continue;
        };
        let (Some(old_parts), Some(new_parts)) = (&old.parts_digest, &new.parts_digest) else {
            continue;
        };
        let is_comparable =
            old_parts.instance == new_parts.instance && old.definition == new.definition;
        if is_comparable && old_parts.digest != new_parts.digest {
            changed.push(&old.id);
        }
    }
    changed
}
