//! Restoring a backup that lacks the rows of some tables because of `backup_exclude`. Those tables
//! stay as they are, definition and rows.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::wanted::Wanted;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Backup;
use crate::support::warnings::Warnings;

pub(super) struct ExcludedTables {
    /// The backup's catalog, with the present tables in place of its own.
    pub wanted: Catalog,
    /// Those tables, their parts, and the sequences that they use.
    pub kept: BTreeSet<ObjectId>,
    pub tables: Vec<Name>,
    notes: Vec<String>,
}

impl ExcludedTables {
    pub fn of(backup: &Backup, backed_up: &Catalog, present: &Catalog) -> Self {
        let excluded = &backup.manifest.excluded;
        let tables = present_with_children(excluded, present);
        let is_kept = |object: &Object| object.owner().is_some_and(|it| tables.contains(it));
        // No other table comes along, even if a kept one refers to it.
        let mut source = present.clone();
        source.retain(|object| object.owner().is_none() || is_kept(object));
        let Wanted {
            mut catalog,
            left_out,
        } = Wanted::new(backed_up, &source, &tables);

        let mut kept = BTreeSet::new();
        for object in source.objects().filter(|object| is_kept(object)) {
            let sequences = object.depends_on.iter();
            kept.extend(
                sequences
                    .filter(|id| id.kind == ObjectKind::Sequence)
                    .cloned(),
            );
            kept.insert(object.id.clone());
        }
        let mut notes: Vec<_> = excluded
            .iter()
            .map(|it| note(it, backed_up, present))
            .collect();
        // The kept rows may hold values that the backup's version of a type lacks.
        let used = kept.iter().filter_map(|id| present.get(id));
        for id in used.flat_map(|object| &object.depends_on) {
            if let (ObjectKind::Type, Some(now), Some(old)) =
                (id.kind, present.get(id), catalog.get(id))
                && now.definition != old.definition
            {
                notes.push(format!(
                    "{id} stays as it is, for a table that keeps its rows"
                ));
                catalog.insert(now.clone());
            }
        }
        for (part, missing) in left_out {
            notes.push(format!(
                "{part} is dropped, because the backup has no {missing}"
            ));
        }
        Self {
            wanted: catalog,
            kept,
            tables,
            notes,
        }
    }

    /// Says what has become of each table, once the restore has succeeded.
    pub fn report(&self, warnings: &Warnings) {
        for note in &self.notes {
            warnings.add(note.clone());
        }
    }
}

/// A partition that is newer than the backup holds rows of an excluded table too.
fn present_with_children(excluded: &BTreeSet<Name>, present: &Catalog) -> Vec<Name> {
    let mut tables = BTreeSet::new();
    let mut waiting = Vec::from_iter(excluded);
    while let Some(name) = waiting.pop() {
        if let Some(table) = present.table(name)
            && tables.insert(name.clone())
        {
            waiting.extend(&table.children);
        }
    }
    Vec::from_iter(tables)
}

fn note(table: &Name, backed_up: &Catalog, present: &Catalog) -> String {
    let id = ObjectId::table(table);
    match (backed_up.get(&id), present.get(&id)) {
        (_, None) => format!("`{table}` is restored empty, because the backup lacks its rows"),
        (Some(old), Some(now)) if old.definition != now.definition => format!(
            "`{table}` keeps its present rows, and with them its present definition, which is not \
             the backup's; see that it fits the restored history"
        ),
        _ => format!("`{table}` keeps its present rows, because the backup lacks them"),
    }
}
