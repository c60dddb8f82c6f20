//! Which objects an undo or a restore answers for. All others are to stay as they are.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use migrate_plan::{Name, ObjectKind};

use super::edits::Edits;
use crate::db::postgres::ddl::{ObjectKey, ServerIds};
use crate::db::postgres::diff::Plan;
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::locale::{self, Locale};
use crate::db::{Restore, Reversal, Rows};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Backup;

/// Where the rows of each table that is to be reloaded are.
pub(crate) type Copies<'a> = BTreeMap<&'a Name, &'a Backup>;

pub(crate) struct Goal<'a> {
    /// An undo promises more than a restore: the same definitions to the letter, and no counter
    /// lower than it was.
    pub is_undo: bool,
    pub copies: Copies<'a>,
    pub edits: Option<Edits<'a>>,
    /// The locale to compute values under, if the catalog records one.
    pub locale: Option<Locale>,
    /// Each of these objects is to be as it is here.
    wanted: Catalog,
    /// These are to go, whatever they are called by now, unless `wanted` has one of their name.
    ours: HashSet<ObjectKey>,
    /// The tables whose rows may be dropped with them.
    expendable: HashSet<ObjectKey>,
    /// The tables that may be made, since there is a copy of their rows.
    loadable: BTreeSet<ObjectId>,
    /// What existed before the first pass. Whatever a wanted table or extension has gained since is
    /// a side effect of ours.
    at_first_pass: Option<HashSet<ObjectKey>>,
}

impl<'a> Goal<'a> {
    pub fn of_reversal(reversal: &'a Reversal<'_>, edits: Option<Edits<'a>>) -> Self {
        let mut copies = Copies::new();
        let mut expendable: Vec<_> = reversal.created.iter().map(ObjectId::table).collect();
        for table in &reversal.tables {
            if let Rows::Reloaded(copy) = &table.rows {
                copies.insert(&table.before, copy);
                expendable.extend(table.now.as_ref().map(ObjectId::table));
            }
        }
        let scope = scope_of(reversal);
        let present_key = |id: &ObjectId| reversal.now.get(id).map(key_of);
        Self {
            is_undo: true,
            edits,
            locale: locale::of(reversal.before),
            wanted: scope
                .iter()
                .filter_map(|id| reversal.before.get(id))
                .cloned()
                .collect(),
            ours: scope.iter().filter_map(present_key).collect(),
            expendable: expendable.iter().filter_map(present_key).collect(),
            loadable: copies.keys().map(|table| ObjectId::table(table)).collect(),
            copies,
            at_first_pass: None,
        }
    }

    pub fn of_restore(present: &Catalog, restore: &Restore<'_>, copies: Copies<'a>) -> Self {
        let mut ours = HashSet::new();
        for object in present.objects() {
            // A hosting provider may have given its own privileges on the server's functions.
            let is_providers = object.built_in && object.id.kind == ObjectKind::Other;
            if !is_providers && !(restore.spares)(object) {
                ours.insert(key_of(object));
            }
        }
        Self {
            is_undo: false,
            edits: None,
            copies,
            locale: locale::of(restore.wanted),
            wanted: restore.wanted.clone(),
            expendable: ours.clone(),
            ours,
            loadable: table_ids(restore.wanted),
            at_first_pass: None,
        }
    }

    /// What `present` is to become.
    pub fn applied_to(&mut self, present: &Catalog) -> Result<Catalog> {
        let at_first_pass = self
            .at_first_pass
            .get_or_insert_with(|| present.objects().map(key_of).collect());
        let mut target = present.clone();
        target.retain(|object| {
            let key = key_of(object);
            let is_side_effect = !at_first_pass.contains(&key) && belongs_to(&self.wanted, object);
            !self.ours.contains(&key) && !is_side_effect
        });
        for object in Vec::from(self.wanted.clone()) {
            target.insert(object);
        }
        self.refuse_to_lose_rows(present, &target)?;
        Ok(target)
    }

    fn refuse_to_lose_rows(&self, present: &Catalog, target: &Catalog) -> Result<()> {
        let before = table_ids(present);
        let after = table_ids(target);
        for id in before.difference(&after) {
            let key = present.get(id).map(key_of);
            if !key.is_some_and(|key| self.expendable.contains(&key)) {
                return Err(PostgresError::NoCopyOfRows(id.clone()).into());
            }
        }
        for id in after.difference(&before) {
            if !self.loadable.contains(id) {
                return Err(PostgresError::NoCopyOfRows(id.clone()).into());
            }
        }
        Ok(())
    }

    /// An object that a pass had to drop and make again is from then on to be as that pass wanted
    /// it.
    pub fn adopt_created(&mut self, plan: &Plan, target: &Catalog) {
        for object in plan.created.iter().filter_map(|id| target.get(id)) {
            if self.wanted.get(&object.id).is_none() {
                self.wanted.insert(object.clone());
            }
        }
    }

    pub fn source_of(&self, id: &ObjectId) -> Option<&Object> {
        self.wanted.get(id)
    }
}

/// The run's own differences and what depends on them, less what somebody else has changed.
fn scope_of(reversal: &Reversal<'_>) -> BTreeSet<ObjectId> {
    let before = reversal.before;
    let mut own: BTreeSet<_> = reversal.objects.iter().cloned().collect();
    own.extend(reversal.created.iter().map(ObjectId::table));
    for table in &reversal.tables {
        own.insert(ObjectId::table(&table.before));
        own.extend(table.now.as_ref().map(ObjectId::table));
    }
    // What depends on a renamed object follows it back, though it may have been meant for the
    // object that took its name.
    let outside_schemas = own.iter().filter(|id| id.kind != ObjectKind::Schema);
    let mut scope = before.with_dependents(outside_schemas.cloned());
    // A change to a partitioned table also changes its partitions.
    scope.extend(before.with_dependents(descendants(before, &own)));
    for id in before.differences(reversal.now) {
        scope.remove(&id);
    }
    scope.extend(own);
    scope
}

/// The partitions and heirs, however indirect, of the tables among `ids`.
fn descendants(catalog: &Catalog, ids: &BTreeSet<ObjectId>) -> BTreeSet<ObjectId> {
    let tables = ids.iter().filter(|id| id.kind == ObjectKind::Table);
    let mut waiting: Vec<_> = tables.map(|id| &id.name).collect();
    let mut descendants = BTreeSet::new();
    while let Some(name) = waiting.pop() {
        let Some(table) = catalog.table(name) else {
            continue;
        };
        for child in &table.children {
            if descendants.insert(ObjectId::table(child)) {
                waiting.push(child);
            }
        }
    }
    descendants
}

/// Whether `object` is a part of a table in `catalog`, or comes with an extension in it.
fn belongs_to(catalog: &Catalog, object: &Object) -> bool {
    if let Some(table) = &object.part_of {
        return catalog.table(table).is_some();
    }
    let is_listed_extension =
        |id: &ObjectId| id.kind == ObjectKind::Extension && catalog.get(id).is_some();
    object.id.kind == ObjectKind::Other && object.depends_on.iter().any(is_listed_extension)
}

fn key_of(object: &Object) -> ObjectKey {
    ServerIds::of(object).key
}

fn table_ids(catalog: &Catalog) -> BTreeSet<ObjectId> {
    catalog
        .tables()
        .map(|(name, _)| ObjectId::table(name))
        .collect()
}
