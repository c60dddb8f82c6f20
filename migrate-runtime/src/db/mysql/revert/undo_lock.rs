//! What an undo locks.

use std::collections::BTreeSet;

use migrate_plan::Name;

use crate::db::JournalTable;
use crate::db::mysql::merge_state::MergeState;
use crate::db::mysql::write_lock::WriteLock;
use crate::model::Catalog;

/// The lock on `tables`, and on all else that its holder has to use for `merge`.
pub(super) fn undo_lock(
    tables: &[Name],
    catalog: &Catalog,
    merge: &MergeState,
    history: &Name,
) -> WriteLock {
    let mut lock = WriteLock::on(tables);
    // The tables that refer to them are locked too, as their foreign keys may have to be dropped,
    // and must not be checked against a parent that is missing for a moment.
    let mut parents: BTreeSet<_> = tables.iter().collect();
    parents.retain(|table| !merge.only_edited.contains(table));
    for (name, table) in catalog.tables() {
        let mut keys = table.foreign_keys.iter();
        if keys.any(|key| parents.contains(&key.parent)) {
            lock.add_table(name);
        }
    }
    if !merge.is_under_way() {
        return lock;
    }
    // The record of the edits commits with them, and the last entry with the history.
    lock.add_metadata_table(&JournalTable::name_beside(history));
    lock.add_metadata_table(history);
    for table in merge.tables.values() {
        lock.add_table(&Name::bare(&table.name));
    }
    for staging in merge.prepared.values() {
        lock.add_table(&Name::bare(staging));
    }
    for parent in &merge.parents_of_prepared {
        lock.add_table(parent);
    }
    // MariaDB opens a child twice for a write to its parent if only one of two keys cascades, but
    // locks it only once by itself. It looks for the second lock under the table's own name.
    for child in children_within_reach(tables, catalog) {
        lock.add_alias(&child.name, &child.name);
    }
    for read in &merge.reads {
        let staging = merge.tables.get(&read.relation.name);
        let own = read.table.as_ref().map(|table| &table.name);
        if let Some(table) = own.or(staging.map(|table| &table.name)) {
            for alias in &read.aliases {
                lock.add_alias(alias, table);
            }
        }
    }
    lock
}

/// The children of `tables`, and of each table that a cascade from them can change.
fn children_within_reach<'a>(tables: &'a [Name], catalog: &'a Catalog) -> BTreeSet<&'a Name> {
    let mut changed: BTreeSet<_> = tables.iter().collect();
    let mut children = BTreeSet::new();
    let mut has_grown = true;
    while std::mem::take(&mut has_grown) {
        for (name, table) in catalog.tables() {
            for key in &table.foreign_keys {
                if changed.contains(&key.parent) {
                    children.insert(name);
                    has_grown |= (key.acts_on_delete || key.acts_on_update) && changed.insert(name);
                }
            }
        }
    }
    children
}
