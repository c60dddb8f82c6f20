//! A database's objects, in one shape for all dialects.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

use super::object::{Object, ObjectId, Table};

/// Every object of a database at one moment. Cloning it shares the objects.
///
/// Names carry their schema on PostgreSQL, and none elsewhere. It is stored in backups and in the
/// journal.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Arc<Object>>", into = "Vec<Arc<Object>>")]
pub(crate) struct Catalog(BTreeSet<ById>);

/// An object that is its own key in the set, so that cloning a catalog copies no name.
#[derive(Clone, Debug)]
struct ById(Arc<Object>);

/// One object in an older and a newer catalog. At least one of them has it.
pub(crate) type Change<'a> = (Option<&'a Arc<Object>>, Option<&'a Arc<Object>>);

impl Catalog {
    /// Returns the object of the same id that it replaces.
    pub fn insert(&mut self, object: impl Into<Arc<Object>>) -> Option<Arc<Object>> {
        self.0
            .replace(ById(object.into()))
            .map(|replaced| replaced.0)
    }

    pub fn remove(&mut self, id: &ObjectId) -> Option<Arc<Object>> {
        self.0.take(id).map(|removed| removed.0)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Object) -> bool) {
        self.0.retain(|object| keep(&object.0));
    }

    pub fn get(&self, id: &ObjectId) -> Option<&Object> {
        self.0.get(id).map(|object| &*object.0)
    }

    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.0.iter().map(|object| &*object.0)
    }

    pub fn of_kind(&self, kind: ObjectKind) -> impl Iterator<Item = &Object> + use<'_> {
        let from_the_first = self.0.range(ObjectId::new(kind, Name::default())..);
        from_the_first
            .map(|object| &*object.0)
            .take_while(move |object| object.id.kind == kind)
    }

    pub fn table(&self, name: &Name) -> Option<&Table> {
        self.get(&ObjectId::table(name))?.table.as_ref()
    }

    pub fn tables(&self) -> impl Iterator<Item = (&Name, &Table)> {
        self.of_kind(ObjectKind::Table)
            .filter_map(|object| Some((&object.id.name, object.table.as_ref()?)))
    }

    /// Whether `table` is another role's, and the account cannot read all its rows.
    pub fn hides_rows_of(&self, table: &Name) -> bool {
        self.table(table).is_some_and(|table| table.denied.reading)
    }

    /// Whether the object is there, and belongs to a role whose rights the account lacks.
    pub fn has_other_owner(&self, id: &ObjectId) -> bool {
        self.get(id).is_some_and(|object| object.has_other_owner)
    }

    /// The object that stands for the database itself.
    pub fn database(&self) -> Option<&Object> {
        self.of_kind(ObjectKind::Database).next()
    }

    /// Whether `object` may have existed without being listed, because an earlier release read this
    /// catalog.
    fn could_not_list(&self, object: &Object) -> bool {
        let revision = self.database().map_or(0, |database| database.revision);
        let had_all_it_needs = object.depends_on.iter().all(|id| self.get(id).is_some());
        object.revision > revision && had_all_it_needs
    }

    pub fn is_empty(&self) -> bool {
        self.objects().all(|object| object.built_in)
    }

    /// The objects that are not the same in every detail. One that both share costs next to
    /// nothing.
    pub fn changes<'a>(&'a self, newer: &'a Self) -> Vec<Change<'a>> {
        self.changes_by(newer, |old, new| old != new)
    }

    fn changes_by<'a>(
        &'a self,
        newer: &'a Self,
        differ: fn(&Object, &Object) -> bool,
    ) -> Vec<Change<'a>> {
        let (mut olds, mut news) = (self.0.iter().peekable(), newer.0.iter().peekable());
        let mut changes = Vec::new();
        loop {
            let order = match (olds.peek(), news.peek()) {
                (Some(old), Some(new)) => old.cmp(new),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => return changes,
            };
            let old = if order.is_le() { olds.next() } else { None };
            let new = if order.is_ge() { news.next() } else { None };
            let is_unchanged = match (old, new) {
                (Some(ById(old)), Some(ById(new))) => Arc::ptr_eq(old, new) || !differ(old, new),
                _ => false,
            };
            if !is_unchanged {
                changes.push((old.map(|object| &object.0), new.map(|object| &object.0)));
            }
        }
    }

    /// The objects that only one of the two has, or that they define differently.
    pub fn differences(&self, other: &Self) -> Vec<ObjectId> {
        let changes = self.changes_by(other, |ours, theirs| ours.definition != theirs.definition);
        let mut changed = Vec::new();
        let mut added = Vec::new();
        for change in changes {
            match change {
                // What a failed index build left behind is not missed when it is gone.
                (Some(ours), None) if ours.is_invalid_index => {}
                (Some(ours), _) => changed.push(ours),
                (None, Some(theirs)) if !self.could_not_list(theirs) => added.push(theirs),
                (None, _) => {}
            }
        }
        // The functions that an application gives its connection are no part of the database.
        changed
            .into_iter()
            .chain(added)
            .filter(|object| !(object.built_in && object.opaque))
            .map(|object| object.id.clone())
            .collect()
    }

    /// `seeds`, and whatever is part of them or depends on them, however indirectly.
    pub fn with_dependents(&self, seeds: impl IntoIterator<Item = ObjectId>) -> BTreeSet<ObjectId> {
        let mut dependents = HashMap::<&ObjectId, Vec<&ObjectId>>::new();
        let mut parts = HashMap::<&Name, Vec<&ObjectId>>::new();
        for object in self.objects() {
            for needed in &object.depends_on {
                dependents.entry(needed).or_default().push(&object.id);
            }
            if let Some(whole) = &object.part_of {
                parts.entry(whole).or_default().push(&object.id);
            }
        }
        let mut closure = BTreeSet::new();
        let mut waiting: Vec<ObjectId> = seeds.into_iter().collect();
        while let Some(id) = waiting.pop() {
            if closure.contains(&id) {
                continue;
            }
            if let Some(dependents) = dependents.get(&id) {
                waiting.extend(dependents.iter().copied().cloned());
            }
            let can_have_parts = matches!(
                id.kind,
                ObjectKind::Table | ObjectKind::View | ObjectKind::MaterializedView
            );
            if can_have_parts && let Some(parts) = parts.get(&id.name) {
                waiting.extend(parts.iter().copied().cloned());
            }
            closure.insert(id);
        }
        closure
    }
}

impl<T: Into<Arc<Object>>> FromIterator<T> for Catalog {
    fn from_iter<I: IntoIterator<Item = T>>(objects: I) -> Self {
        let mut catalog = Self::default();
        for object in objects {
            catalog.insert(object);
        }
        catalog
    }
}

impl From<Vec<Arc<Object>>> for Catalog {
    fn from(objects: Vec<Arc<Object>>) -> Self {
        objects.into_iter().collect()
    }
}

impl From<Catalog> for Vec<Arc<Object>> {
    fn from(catalog: Catalog) -> Self {
        catalog.0.into_iter().map(|object| object.0).collect()
    }
}

impl Borrow<ObjectId> for ById {
    fn borrow(&self) -> &ObjectId {
        &self.0.id
    }
}

impl Ord for ById {
    fn cmp(&self, other: &Self) -> Ordering {
        if Arc::ptr_eq(&self.0, &other.0) {
            Ordering::Equal
        } else {
            self.0.id.cmp(&other.0.id)
        }
    }
}

impl PartialOrd for ById {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ById {}
