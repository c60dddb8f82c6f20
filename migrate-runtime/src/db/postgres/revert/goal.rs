//! Which objects an undo or a restore answers for. All others are to stay as they are.

use std::collections::{BTreeSet, HashSet};

use migrate_plan::ObjectKind;

use crate::db::postgres::catalog::{Ids, Key};
use crate::db::postgres::plan::Plan;
use crate::db::{Restore, Reversal, Rows};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Object, ObjectId};

pub(super) struct Goal {
    /// Each of these is to be as it is here.
    wanted: Catalog,
    /// These are to go, whatever they are called by now, unless `wanted` has one of their name.
    ours: HashSet<Key>,
    /// The tables whose rows may be dropped with them.
    expendable: HashSet<Key>,
    /// The tables that may be made, since there is a copy of their rows.
    loadable: BTreeSet<ObjectId>,
    /// What was there at the first pass. What a wanted table or extension has gained since is that pass's doing.
    known: Option<HashSet<Key>>,
}

impl Goal {
    pub fn of_reversal(reversal: &Reversal<'_>) -> Self {
        let Reversal {
            before,
            now,
            objects,
            tables,
            created,
        } = reversal;
        let names = tables
            .iter()
            .flat_map(|table| table.now.iter().chain([&table.before]))
            .chain(created);
        let own: BTreeSet<_> = objects
            .iter()
            .cloned()
            .chain(names.map(ObjectId::table))
            .collect();
        let strangers: BTreeSet<_> = before
            .differences(now)
            .into_iter()
            .filter(|id| !own.contains(id))
            .collect();
        // What hangs on a renamed object follows it back, though it may have been meant for its namesake.
        let mut scope = before.with_dependents(
            own.iter()
                .filter(|id| id.kind != ObjectKind::Schema)
                .cloned(),
        );
        // A change to a partitioned table reaches its partitions.
        let mut family: Vec<_> = own
            .iter()
            .filter(|id| id.kind == ObjectKind::Table)
            .map(|id| &id.name)
            .collect();
        let mut partitions = BTreeSet::new();
        while let Some(table) = family.pop() {
            let children = before
                .table(table)
                .into_iter()
                .flat_map(|table| &table.children);
            family.extend(children.filter(|child| partitions.insert(ObjectId::table(child))));
        }
        scope.extend(before.with_dependents(partitions));
        scope.extend(own);
        scope.retain(|id| !strangers.contains(id));

        let reloaded = || {
            tables
                .iter()
                .filter(|table| matches!(table.rows, Rows::Reloaded(_)))
        };
        let expendable = created
            .iter()
            .chain(reloaded().filter_map(|table| table.now.as_ref()));
        let key = |id: &ObjectId| now.get(id).map(|object| Ids::of(object).key);
        Self {
            wanted: scope
                .iter()
                .filter_map(|id| before.get(id))
                .cloned()
                .collect(),
            ours: scope.iter().filter_map(key).collect(),
            expendable: expendable
                .filter_map(|table| key(&ObjectId::table(table)))
                .collect(),
            loadable: reloaded()
                .map(|table| ObjectId::table(&table.before))
                .collect(),
            known: None,
        }
    }

    pub fn of_restore(present: &Catalog, restore: &Restore<'_>) -> Self {
        let &Restore { wanted, spares, .. } = restore;
        // A host may have its own privileges on the server's functions.
        let is_hosts = |object: &&Object| object.built_in && object.id.kind == ObjectKind::Other;
        let ours: HashSet<_> = present
            .objects()
            .filter(|object| !is_hosts(object) && !spares(object))
            .map(|object| Ids::of(object).key)
            .collect();
        let loadable = wanted
            .tables()
            .map(|(name, _)| ObjectId::table(name))
            .collect();
        Self {
            wanted: wanted.clone(),
            expendable: ours.clone(),
            ours,
            loadable,
            known: None,
        }
    }

    /// What `present` is to become.
    pub fn applied_to(&mut self, present: &Catalog) -> Result<Catalog> {
        let known = self.known.get_or_insert_with(|| {
            present
                .objects()
                .map(|object| Ids::of(object).key)
                .collect()
        });
        let mut target = present.clone();
        target.retain(|object| {
            let key = Ids::of(object).key;
            let is_wanted_extension =
                |id: &ObjectId| id.kind == ObjectKind::Extension && self.wanted.get(id).is_some();
            let is_on_wanted = || match &object.part_of {
                Some(table) => self.wanted.table(table).is_some(),
                None => {
                    object.id.kind == ObjectKind::Other
                        && object.depends_on.iter().any(is_wanted_extension)
                }
            };
            !self.ours.contains(&key) && (known.contains(&key) || !is_on_wanted())
        });
        Vec::from(self.wanted.clone())
            .into_iter()
            .for_each(|object| {
                target.insert(object);
            });

        let tables = |catalog: &'_ Catalog| {
            catalog
                .tables()
                .map(|(name, _)| ObjectId::table(name))
                .collect::<BTreeSet<_>>()
        };
        let (had, will_have) = (tables(present), tables(&target));
        let is_expendable = |id: &ObjectId| {
            present
                .get(id)
                .is_some_and(|table| self.expendable.contains(&Ids::of(table).key))
        };
        let lost = had.difference(&will_have).find(|id| !is_expendable(id));
        match lost.or_else(|| {
            will_have
                .difference(&had)
                .find(|id| !self.loadable.contains(id))
        }) {
            Some(table) => Err(RunError::new(
                ErrorKind::Unsupported,
                format!("there is no copy of the rows of {table}"),
            )),
            None => Ok(target),
        }
    }

    /// What had to make way for a pass is from then on to be as that pass wanted it.
    pub fn take_in(&mut self, plan: &Plan, target: &Catalog) {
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
