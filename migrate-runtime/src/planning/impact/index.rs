//! A catalog's objects by name, by table and by parent. It follows the catalog from stage to stage at the cost of what
//! has changed, so that a long run over many tables stays linear.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use migrate_plan::Name;

use super::folded;
use super::words::is_word_character;
use crate::model::{Catalog, Object};

#[derive(Default)]
pub(crate) struct CatalogIndex {
    catalog: Catalog,
    objects: HashMap<Key, Vec<Arc<Object>>>,
    /// The names, in lower case, that are more than one word.
    pub(super) odd_names: HashSet<String>,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// The objects with this last part of a name, in lower case.
    Called(String),
    /// The triggers and rules of a table or view.
    TriggersOf(Name),
    /// The tables with a foreign key into the one of this folded name.
    ChildrenOf(Name),
}

impl CatalogIndex {
    pub fn of(catalog: &Catalog) -> Self {
        let mut index = Self::default();
        index.follow(catalog);
        index
    }

    pub fn follow(&mut self, catalog: &Catalog) {
        let previous = std::mem::replace(&mut self.catalog, catalog.clone());
        for (old, new) in previous.changes(catalog) {
            old.into_iter().for_each(|object| self.remove(object));
            new.into_iter().for_each(|object| self.add(object));
        }
    }

    pub(super) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub(super) fn get(&self, key: &Key) -> &[Arc<Object>] {
        self.objects.get(key).map_or(&[], Vec::as_slice)
    }

    fn add(&mut self, object: &Arc<Object>) {
        for key in keys(object) {
            if let Key::Called(name) = &key
                && !name.chars().all(is_word_character)
            {
                self.odd_names.insert(name.clone());
            }
            self.objects
                .entry(key)
                .or_default()
                .push(Arc::clone(object));
        }
    }

    fn remove(&mut self, object: &Object) {
        for key in keys(object) {
            self.objects
                .entry(key)
                .or_default()
                .retain(|other| other.id != object.id);
        }
    }
}

fn keys(object: &Object) -> impl Iterator<Item = Key> {
    let triggered = if object.opaque || !object.body.is_empty() {
        object.part_of.clone()
    } else {
        None
    };
    let parents = object
        .table
        .iter()
        .flat_map(|table| &table.foreign_keys)
        .map(|key| folded(&key.parent));
    let called = Key::Called(object.id.name.name.to_lowercase());
    parents
        .map(Key::ChildrenOf)
        .chain(triggered.map(Key::TriggersOf))
        .chain([called])
}
