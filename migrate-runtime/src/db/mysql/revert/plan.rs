//! What a revert has to bring about. Nothing here does I/O.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};

use super::target::Target;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{
    Element, ElementKind, Storage, TableDefinition, is_readable, is_renamed_by_ddl_on,
    lists_histograms,
};
use crate::db::mysql::staging::StagingNames;
use crate::db::{Restore, Reversal, RowEdits, Rows};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// The kinds that share one set of names.
const RELATIONS: [ObjectKind; 3] = [ObjectKind::Table, ObjectKind::View, ObjectKind::Sequence];

pub(crate) struct RevertPlan<'a> {
    before: &'a Catalog,
    pub(super) now: &'a Catalog,
    /// Each is to be as `before` has it, or gone.
    objects: Vec<ObjectId>,
    pub(super) tables: Vec<Target<'a>>,
    /// The tables to drop.
    pub(super) created: Vec<Name>,
    pub(super) edits: &'a [RowEdits],
    /// The statements that commit with the edits.
    pub(super) record_of_edits: &'a [String],
    /// Set for an undo, which lowers no counter. A restore sets them as the backup has them.
    pub(super) keeps_counters: bool,
}

impl<'a> RevertPlan<'a> {
    pub fn for_undo(reversal: &'a Reversal<'a>, staging: &StagingNames) -> Result<Self> {
        let before = reversal.before;
        let mut tables = Vec::new();
        for table in &reversal.tables {
            let staging_name = staging.numbered(tables.len());
            let mut target = Target::new(before, &table.before, table.now.as_ref(), staging_name)?;
            match &table.rows {
                Rows::Kept { columns } => target.columns = columns,
                Rows::Reloaded(copy) => target.copy = Some(copy),
            }
            tables.push(target);
        }
        Ok(Self {
            before,
            now: reversal.now,
            objects: reversal.objects.clone(),
            tables,
            created: reversal.created.clone(),
            edits: &reversal.edits,
            record_of_edits: &reversal.record_of_edits,
            keeps_counters: true,
        })
    }

    pub fn for_restore(
        restore: &Restore<'a>,
        now: &'a Catalog,
        objects: Vec<ObjectId>,
        staging: &StagingNames,
    ) -> Result<Self> {
        let before = restore.wanted;
        let mut tables = Vec::new();
        for object in objects.iter().filter_map(|id| before.get(id)) {
            if object.table.is_some() {
                let name = &object.id.name;
                let present = now.table(name).and(Some(name));
                let mut target =
                    Target::new(before, name, present, staging.numbered(tables.len()))?;
                target.copy = Some(restore.backup);
                tables.push(target);
            }
        }
        let mut created: Vec<_> = now.tables().map(|(name, _)| name.clone()).collect();
        created.retain(|name| before.table(name).is_none());
        Ok(Self {
            before,
            now,
            objects,
            tables,
            created,
            edits: &[],
            record_of_edits: &[],
            keeps_counters: false,
        })
    }

    /// Has the reloaded tables use the staging tables that were made for them beforehand.
    pub(super) fn use_prepared_tables(&mut self, prepared: &BTreeMap<Name, String>) {
        for table in &mut self.tables {
            if let Some(name) = prepared.get(table.name) {
                table.staging_name.clone_from(name);
                table.is_prepared = true;
            }
        }
    }

    /// Dropping a table whose rows are kept outside gains nothing, and some engines delete them.
    pub(super) fn spare_external_tables(&mut self) {
        for table in &mut self.tables {
            let id = ObjectId::table(table.name);
            let old = self.before.get(&id).map(|object| &object.definition);
            let present = self.now.get(&id).map(|object| &object.definition);
            if table.definition.storage() == Storage::External && old == present {
                table.copy = None;
            }
        }
    }

    pub(super) fn reloaded_tables(&self) -> Vec<&Target<'a>> {
        self.tables
            .iter()
            .filter(|table| table.is_reloaded())
            .collect()
    }

    /// The objects of these kinds that are to come back.
    pub(super) fn wanted(&self, kinds: &[ObjectKind]) -> Vec<&'a Object> {
        let ids = self.objects.iter().filter(|id| kinds.contains(&id.kind));
        ids.filter_map(|id| self.before.get(id))
            .filter(|object| is_readable(object))
            .collect()
    }

    /// The views that the run has left alone, but that MySQL changes along with their tables.
    pub(super) fn spoiled_views(&self) -> Vec<&'a Object> {
        let tables = self.tables.iter().map(|table| table.name.name.as_str());
        let tables = tables.collect();
        let mut views: Vec<_> = self.before.of_kind(ObjectKind::View).collect();
        views.retain(|view| {
            is_renamed_by_ddl_on(&view.body, &tables)
                && self.now.get(&view.id).is_some()
                && !self.objects.contains(&view.id)
        });
        views
    }

    /// The objects of these kinds that are to go.
    pub(super) fn surplus(&self, kinds: &[ObjectKind]) -> Vec<&'a Object> {
        let mut surplus = Vec::new();
        for id in &self.objects {
            if kinds.contains(&id.kind) && self.before.get(id).is_none() {
                surplus.extend(self.now.get(id));
            }
        }
        surplus
    }

    /// Whether `id` is a view or a sequence with a name that a table has to get back.
    pub(super) fn occupies_table_name(&self, id: &ObjectId) -> bool {
        RELATIONS.contains(&id.kind) && self.before.table(&id.name).is_some()
    }

    /// The tables that are reloaded and their triggers, all of which must be known to come back.
    pub(super) fn replaced_objects(&self) -> Vec<&'a Object> {
        let mut triggers = self.triggers();
        let mut objects = Vec::new();
        for table in self.reloaded_tables() {
            objects.extend(self.before.get(&ObjectId::table(table.name)));
            objects.extend(triggers.remove(table.name).unwrap_or_default());
        }
        objects
    }

    /// For each table whose histograms may have changed, all that it is to have.
    pub(super) fn histograms(&self) -> BTreeMap<&Name, Vec<&'a Object>> {
        let mut wanted = BTreeMap::new();
        if !lists_histograms(self.before) {
            return wanted;
        }
        for table in &self.tables {
            wanted.insert(table.name, Vec::new());
        }
        for id in &self.objects {
            if id.kind == ObjectKind::Other {
                wanted.insert(&id.name, Vec::new());
            }
        }
        for histogram in self.before.of_kind(ObjectKind::Other) {
            if let Some(histograms) = wanted.get_mut(&histogram.id.name) {
                histograms.push(histogram);
            }
        }
        wanted
    }

    /// For each table whose triggers are affected, all that it is to have.
    pub(super) fn triggers(&self) -> BTreeMap<&'a Name, Vec<&'a Object>> {
        let mut wanted = BTreeMap::<_, Vec<_>>::new();
        for trigger in self.wanted(&[ObjectKind::Trigger]) {
            if let Some(table) = &trigger.part_of {
                wanted.entry(table).or_default().push(trigger);
            }
        }
        // The tables that are edited, reloaded or renamed, by their present names.
        let edited = self.edits.iter().map(|edits| (&edits.table, &edits.table));
        let mut old_names: BTreeMap<_, _> = edited.collect();
        for table in &self.tables {
            if let Some(now) = table.now
                && (table.is_reloaded() || now != table.name)
            {
                old_names.insert(now, table.name);
            }
        }
        let reverted: BTreeSet<_> = self.objects.iter().collect();
        let mut unchanged = Vec::new();
        for trigger in self.now.of_kind(ObjectKind::Trigger) {
            let Some(table) = &trigger.part_of else {
                continue;
            };
            let old_name = old_names.get(table).copied().unwrap_or(table);
            if !reverted.contains(&trigger.id) {
                unchanged.push((trigger, table, old_name));
            } else if self.before.table(old_name).is_some() {
                wanted.entry(old_name).or_default();
            }
        }
        for (trigger, table, old_name) in unchanged {
            if old_names.contains_key(table) || wanted.contains_key(table) {
                wanted.entry(old_name).or_default().push(trigger);
            }
        }
        wanted
    }

    /// The sequences that are created before the staging tables, whose defaults may need them.
    pub(super) fn early_sequences(&self) -> Vec<Object> {
        let wanted = self.wanted(&[ObjectKind::Sequence]).into_iter();
        let missing = wanted.filter(|sequence| is_free(self.now, &sequence.id.name));
        missing
            .cloned()
            .chain(self.placeholder_sequences())
            .collect()
    }

    /// The sequences that are to come back, but whose name is taken until the swap or later.
    pub(super) fn late_sequences(&self) -> Vec<&'a Object> {
        let mut sequences = self.wanted(&[ObjectKind::Sequence]);
        sequences.retain(|sequence| !is_free(self.now, &sequence.id.name));
        sequences
    }

    /// A table outlives the sequence in its default, but cannot be created without one.
    pub(super) fn placeholder_sequences(&self) -> Vec<Object> {
        let used = self
            .tables
            .iter()
            .flat_map(|table| table.definition.sequences());
        let mut placeholders = Vec::new();
        for name in used.map(Name::bare).collect::<BTreeSet<_>>() {
            if is_free(self.before, &name) && is_free(self.now, &name) {
                let definition = format!("CREATE SEQUENCE {}", quoted(&name.name));
                placeholders.push(Object::new(
                    ObjectId::new(ObjectKind::Sequence, name),
                    definition,
                ));
            }
        }
        placeholders
    }

    /// The names of the foreign keys that `table` has to give up: all if it is reloaded, and else
    /// those that it did not have before.
    pub(super) fn unwanted_foreign_keys(&self, table: &Target<'_>) -> Result<Vec<String>> {
        let mut unwanted = Vec::new();
        if let Some(now) = table.now
            && let Some(present) = self.now.get(&ObjectId::table(now))
            && present
                .table
                .iter()
                .any(|table| !table.foreign_keys.is_empty())
        {
            for key in TableDefinition::parse(&present.definition)?.all(ElementKind::ForeignKey) {
                if table.is_reloaded() || !self.had_foreign_key(table, key) {
                    unwanted.push(key.name.clone());
                }
            }
        }
        Ok(unwanted)
    }

    /// Whether `key` will be one that `table` had, once all tables and columns have their old
    /// names.
    fn had_foreign_key(&self, table: &Target<'_>, key: &Element) -> bool {
        let mut reference = key.reference();
        table.rename_back(&mut reference.columns);
        let parent = self.tables.iter().find(|other| {
            !other.is_reloaded() && other.now.is_some_and(|now| now.name == reference.parent)
        });
        if let Some(parent) = parent {
            parent.rename_back(&mut reference.parent_columns);
            reference.parent.clone_from(&parent.name.name);
        }
        table
            .definition
            .all(ElementKind::ForeignKey)
            .any(|old| old.reference() == reference)
    }
}

/// The names that `CHECK`s have in `now`, in lower case. On MySQL they are unique in a database.
pub(super) fn check_names_in_use(now: &Catalog) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for table in now.of_kind(ObjectKind::Table) {
        if table.definition.contains(" CHECK ") {
            for check in TableDefinition::parse(&table.definition)?.all(ElementKind::Check) {
                names.insert(check.name.to_lowercase());
            }
        }
    }
    Ok(names)
}

fn is_free(catalog: &Catalog, name: &Name) -> bool {
    RELATIONS
        .iter()
        .all(|&kind| catalog.get(&ObjectId::new(kind, name.clone())).is_none())
}
