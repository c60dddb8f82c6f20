//! What a revert has to bring about. No I/O.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};

use super::load::Loaded;
use crate::db::mysql::catalog::{
    Detail, Item, Role, Shape, Storage, is_readable, lists_histograms,
};
use crate::db::mysql::wire::quoted;
use crate::db::{Reversal, Rows};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Backup;

/// The kinds that share one set of names.
pub(super) const RELATIONS: [ObjectKind; 3] =
    [ObjectKind::Table, ObjectKind::View, ObjectKind::Sequence];

pub(in crate::db::mysql) struct Way<'a> {
    pub(super) before: &'a Catalog,
    pub(super) now: &'a Catalog,
    /// Each is to be as `before` has it, or gone.
    objects: Vec<ObjectId>,
    pub(super) tables: Vec<Target<'a>>,
    /// The tables to drop.
    pub(super) created: Vec<Name>,
    /// Set for an undo, which lowers no counter. A restore sets them as the backup has them.
    pub(super) keeps_counters: bool,
}

/// A table on its way back.
pub(super) struct Target<'a> {
    pub name: &'a Name,
    pub now: Option<&'a Name>,
    pub shape: Shape,
    pub counter: Option<u64>,
    /// Where its rows come from, unless it keeps them.
    pub copy: Option<&'a Backup>,
    /// If it keeps them, the columns' old and present names.
    pub columns: &'a [(String, String)],
    /// The name it has while it is loaded.
    pub staging: String,
    /// Set once its staging table is filled.
    pub loaded: Option<Loaded>,
}

impl<'a> Target<'a> {
    fn new(
        before: &Catalog,
        name: &'a Name,
        now: Option<&'a Name>,
        copy: Option<&'a Backup>,
    ) -> Result<Self> {
        let unknown = || {
            RunError::new(
                ErrorKind::Unsupported,
                format!("the definition of table `{name}` is not known"),
            )
        };
        let object = before
            .get(&ObjectId::table(name))
            .filter(|object| is_readable(object))
            .ok_or_else(unknown)?;
        let (shape, counter) = (
            Shape::parse(&object.definition)?,
            Detail::of(object).counter,
        );
        Ok(Self {
            name,
            now,
            shape,
            counter,
            copy,
            columns: &[],
            staging: String::new(),
            loaded: None,
        })
    }

    fn rename_back(&self, columns: &mut [String]) {
        for column in columns {
            if let Some((old, _)) = self.columns.iter().find(|(_, present)| present == column) {
                column.clone_from(old);
            }
        }
    }
}

impl<'a> Way<'a> {
    pub fn of_undo(reversal: &'a Reversal<'a>) -> Result<Self> {
        let Reversal {
            before,
            now,
            objects,
            tables,
            created,
        } = reversal;
        let tables = tables.iter().map(|table| {
            let target = Target::new(before, &table.before, table.now.as_ref(), None)?;
            Ok(match &table.rows {
                Rows::Kept { columns } => Target { columns, ..target },
                Rows::Reloaded(copy) => Target {
                    copy: Some(copy),
                    ..target
                },
            })
        });
        let tables = tables.collect::<Result<_>>()?;
        Ok(Self {
            before,
            now,
            objects: objects.clone(),
            tables,
            created: created.clone(),
            keeps_counters: true,
        })
    }

    pub fn of_restore(
        backup: &'a Backup,
        before: &'a Catalog,
        now: &'a Catalog,
        objects: Vec<ObjectId>,
    ) -> Result<Self> {
        let tables = before
            .objects()
            .filter(|object| object.table.is_some() && is_readable(object))
            .map(|table| {
                let name = &table.id.name;
                Target::new(before, name, now.table(name).map(|_| name), Some(backup))
            });
        let created = now
            .tables()
            .map(|(name, _)| name)
            .filter(|name| before.table(name).is_none())
            .cloned()
            .collect();
        Ok(Self {
            before,
            now,
            objects,
            tables: tables.collect::<Result<_>>()?,
            created,
            keeps_counters: false,
        })
    }

    /// The objects of these kinds that are to come back.
    pub(super) fn wanted(&self, kinds: &[ObjectKind]) -> Vec<&'a Object> {
        let ids = self.objects.iter().filter(|id| kinds.contains(&id.kind));
        ids.filter_map(|id| self.before.get(id))
            .filter(|object| is_readable(object))
            .collect()
    }

    /// The objects of these kinds that are to go.
    pub(super) fn surplus(&self, kinds: &[ObjectKind]) -> Vec<&'a Object> {
        let ids = self
            .objects
            .iter()
            .filter(|id| kinds.contains(&id.kind) && self.before.get(id).is_none());
        ids.filter_map(|id| self.now.get(id)).collect()
    }

    /// Dropping a table whose rows are kept outside gains nothing, and with some engines deletes them.
    pub(super) fn spare_external_tables(&mut self) {
        for table in &mut self.tables {
            let id = ObjectId::table(table.name);
            let [old, present] =
                [self.before, self.now].map(|catalog| catalog.get(&id).map(|it| &it.definition));
            if table.shape.storage() == Storage::External && old == present {
                table.copy = None;
            }
        }
    }

    /// For each table whose histograms may have changed, all that it is to have.
    pub(super) fn histograms(&self) -> BTreeMap<&Name, Vec<&'a Object>> {
        if !lists_histograms(self.before) {
            return BTreeMap::new();
        }
        let differing = self
            .objects
            .iter()
            .filter(|id| id.kind == ObjectKind::Other)
            .map(|id| &id.name);
        let tables = self.tables.iter().map(|table| table.name).chain(differing);
        let mut wanted: BTreeMap<_, _> = tables.map(|table| (table, Vec::new())).collect();
        for histogram in self.before.of_kind(ObjectKind::Other) {
            if let Some(histograms) = wanted.get_mut(&histogram.id.name) {
                histograms.push(histogram);
            }
        }
        wanted
    }

    /// The names that `CHECK`s have now, in lower case. On MySQL no two in a database may be the same.
    pub(super) fn check_names_in_use(&self) -> Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        for table in self
            .now
            .of_kind(ObjectKind::Table)
            .filter(|table| table.definition.contains(" CHECK "))
        {
            let shape = Shape::parse(&table.definition)?;
            names.extend(
                shape
                    .all(Role::Check)
                    .map(|check| check.name.to_lowercase()),
            );
        }
        Ok(names)
    }

    /// The sequences that are to come back: those whose name is free, and the others.
    pub(super) fn sequences(&self) -> (Vec<&'a Object>, Vec<&'a Object>) {
        self.wanted(&[ObjectKind::Sequence])
            .into_iter()
            .partition(|sequence| is_free(self.now, &sequence.id.name))
    }

    /// A table outlives the sequence in its default, but cannot be created without one.
    pub(super) fn stand_in_sequences(&self) -> Vec<Object> {
        let names: BTreeSet<_> = self
            .tables
            .iter()
            .flat_map(|table| table.shape.sequences())
            .map(Name::bare)
            .collect();
        let stand_in = |name: Name| {
            let definition = format!("CREATE SEQUENCE {}", quoted(&name.name));
            Object::new(ObjectId::new(ObjectKind::Sequence, name), definition)
        };
        names
            .into_iter()
            .filter(|name| is_free(self.before, name) && is_free(self.now, name))
            .map(stand_in)
            .collect()
    }

    /// What goes with the tables that are reloaded, and so must be known to come back.
    pub fn replaced_objects(&self) -> Vec<&'a Object> {
        let mut triggers = self.triggers();
        let reloaded = self.tables.iter().filter(|table| table.copy.is_some());
        let with_triggers = |table: &Target<'a>| {
            self.before
                .get(&ObjectId::table(table.name))
                .into_iter()
                .chain(triggers.remove(table.name).unwrap_or_default())
        };
        reloaded.flat_map(with_triggers).collect()
    }

    /// The names of the foreign keys that `table` has now and that will not, once all names are back, be one it had.
    /// A table that is reloaded has to give up all.
    pub(super) fn unwanted_foreign_keys(&self, table: &Target<'_>) -> Result<Vec<String>> {
        let present = table
            .now
            .and_then(|now| self.now.get(&ObjectId::table(now)));
        let Some(present) = present.filter(|object| {
            object
                .table
                .as_ref()
                .is_some_and(|it| !it.foreign_keys.is_empty())
        }) else {
            return Ok(Vec::new());
        };
        let is_wanted = |key: &Item| {
            let mut key = key.reference();
            table.rename_back(&mut key.columns);
            let is_parent = |other: &&Target<'_>| {
                other.copy.is_none() && other.now.is_some_and(|now| now.name == key.parent)
            };
            if let Some(parent) = self.tables.iter().find(is_parent) {
                parent.rename_back(&mut key.parent_columns);
                key.parent.clone_from(&parent.name.name);
            }
            table
                .shape
                .all(Role::ForeignKey)
                .any(|old| old.reference() == key)
        };
        let shape = Shape::parse(&present.definition)?;
        let unwanted = shape
            .all(Role::ForeignKey)
            .filter(|key| table.copy.is_some() || !is_wanted(key));
        Ok(unwanted.map(|key| key.name.clone()).collect())
    }

    /// For each table whose triggers are affected, all that it is to have.
    pub(super) fn triggers(&self) -> BTreeMap<&'a Name, Vec<&'a Object>> {
        let mut wanted = BTreeMap::<_, Vec<_>>::new();
        for trigger in self.wanted(&[ObjectKind::Trigger]) {
            trigger
                .part_of
                .iter()
                .for_each(|table| wanted.entry(table).or_default().push(trigger));
        }
        let ours: BTreeSet<_> = self.objects.iter().collect();
        let moved = self
            .tables
            .iter()
            .filter(|table| table.copy.is_some() || table.now != Some(table.name));
        let old_names: BTreeMap<_, _> = moved
            .filter_map(|table| Some((table.now?, table.name)))
            .collect();
        let present = self
            .now
            .of_kind(ObjectKind::Trigger)
            .filter_map(|object| Some((object.part_of.as_ref()?, object)));
        let (going, staying): (Vec<_>, Vec<_>) =
            present.partition(|(_, trigger)| ours.contains(&trigger.id));
        let old_name = |table: &'a Name| old_names.get(table).copied().unwrap_or(table);
        for (table, _) in going
            .into_iter()
            .filter(|(table, _)| self.before.table(old_name(table)).is_some())
        {
            wanted.entry(old_name(table)).or_default();
        }
        for (table, trigger) in staying {
            if old_names.contains_key(table) || wanted.contains_key(table) {
                wanted.entry(old_name(table)).or_default().push(trigger);
            }
        }
        wanted
    }
}

fn is_free(catalog: &Catalog, name: &Name) -> bool {
    RELATIONS
        .iter()
        .all(|&kind| catalog.get(&ObjectId::new(kind, name.clone())).is_none())
}
