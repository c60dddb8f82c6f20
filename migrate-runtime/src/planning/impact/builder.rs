//! Collects a [`WriteSet`], one statement after another.

use std::collections::HashMap;

use migrate_plan::{Name, ObjectKind};

use super::lookup::CatalogLookup;
use crate::model::{ObjectId, RowWrites, TableImpact, WriteSet, folded};

/// A table that existed before the statements always goes by its name from then.
pub(super) struct WriteSetBuilder<'a> {
    lookup: CatalogLookup<'a>,
    write_set: WriteSet,
    /// The position of the statement that is being traced.
    position: usize,
    /// For each name given so far, folded, the existing tables that may go by it.
    renamed_tables: HashMap<Name, Vec<Name>>,
}

impl<'a> WriteSetBuilder<'a> {
    pub fn new(lookup: CatalogLookup<'a>) -> Self {
        Self {
            lookup,
            write_set: WriteSet::default(),
            position: 0,
            renamed_tables: HashMap::new(),
        }
    }

    pub fn next_statement(&mut self) {
        self.position += 1;
    }

    pub fn finish(self) -> WriteSet {
        self.write_set
    }

    /// Notes that the statement changes the object of this full name, if there is one.
    pub fn mark_named(&mut self, name: &Name) {
        let is_new = self.write_set.named.insert(folded(name));
        let is_in_another_database = name.schema.is_some() && !self.lookup.capabilities.has_schemas;
        if is_new && is_in_another_database {
            self.mark_elsewhere(name);
        }
    }

    /// Notes that the statement changes something outside this database.
    pub fn mark_elsewhere(&mut self, name: &Name) {
        self.write_set.elsewhere.push((name.clone(), self.position));
    }

    /// Notes that the statement may do anything.
    pub fn mark_unknown(&mut self) {
        self.write_set.unknown_at.get_or_insert(self.position);
    }

    /// Notes that the statement changes `table`, in a way that an inverse may take back.
    pub fn mark_changed(&mut self, table: &Name) -> &mut TableImpact {
        self.write_set.named.insert(folded(table));
        self.write_set.tables.entry(table.clone()).or_default()
    }

    /// Notes that after the statement only a copy brings the rows of `table` back.
    pub fn mark_rewritten(&mut self, table: &Name) {
        let position = self.position;
        let impact = self.mark_changed(table);
        impact.rewritten_at.get_or_insert(position);
        impact.only_columns_change = false;
    }

    /// As [`Self::mark_rewritten`], for a statement that writes rows in these ways.
    pub fn mark_written(&mut self, table: &Name, ways: RowWrites) {
        self.mark_rewritten(table);
        let writes = &mut self.mark_changed(table).writes;
        writes.inserts |= ways.inserts;
        writes.updates |= ways.updates;
        writes.deletes |= ways.deletes;
    }

    /// As [`Self::mark_rewritten`], for a statement that only drops or retypes columns.
    pub fn mark_reshaped(&mut self, table: &Name) {
        let position = self.position;
        let impact = self.mark_changed(table);
        if impact.rewritten_at.is_none() {
            impact.rewritten_at = Some(position);
            impact.only_columns_change = true;
        }
    }

    /// Notes that the statement runs code that can end a transaction.
    pub fn mark_may_commit(&mut self) {
        self.write_set.may_commit = true;
    }

    pub fn may_commit(&self) -> bool {
        self.write_set.may_commit
    }

    pub fn mark_renamed(&mut self, table: &Name, new_name: &Name) {
        let impact = self.mark_changed(table);
        impact.is_altered = true;
        impact.later_names.push(new_name.clone());
        let tables = self.renamed_tables.entry(folded(new_name)).or_default();
        tables.push(table.clone());
    }

    pub fn mark_destroyed(&mut self, objects: Vec<ObjectId>) {
        self.write_set.destroyed.extend(objects);
    }

    pub fn mark_redefined(&mut self, objects: Vec<ObjectId>) {
        self.write_set.redefined.extend(objects);
    }

    pub fn was_renamed(&self, table: &Name) -> bool {
        let impact = self.write_set.tables.get(table);
        impact.is_some_and(|impact| !impact.later_names.is_empty())
    }

    /// The existing tables that may go by one of these full names by now.
    pub fn tables_named(&self, names: &[Name]) -> Vec<Name> {
        let mut tables = Vec::new();
        for name in names {
            for table in self.lookup.objects(ObjectKind::Table, name) {
                tables.push(table.id.name.clone());
            }
            if let Some(renamed) = self.renamed_tables.get(&folded(name)) {
                tables.extend_from_slice(renamed);
            }
        }
        tables
    }
}
