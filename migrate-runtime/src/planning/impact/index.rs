//! A catalog's objects by name, by table and by parent.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};

use super::words::is_one_word;
use crate::model::{Catalog, Object, folded};

/// It follows the catalog from stage to stage at the cost of what has changed, so that a long run
/// over many tables stays linear.
#[derive(Default)]
pub(crate) struct CatalogIndex {
    catalog: Catalog,
    objects: HashMap<Key, Vec<Arc<Object>>>,
    /// The names, in lower case, that cannot be found among the words of a text.
    multiword_names: HashSet<String>,
}

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// The objects with this last part of a name, in lower case.
    Named(String),
    /// The parts of a table or view that run code when it is written, such as triggers and rules.
    TriggersOf(Name),
    /// The checks and policies of a table, or the checks and casts of a type, that call a routine.
    ExpressionsOf(Name),
    /// The tables with a foreign key into the one of this folded name.
    ReferringTo(Name),
}

impl CatalogIndex {
    pub fn of(catalog: &Catalog) -> Self {
        let mut index = Self::default();
        index.follow(catalog);
        index
    }

    /// Makes it the index of `catalog`.
    pub fn follow(&mut self, catalog: &Catalog) {
        let previous = std::mem::replace(&mut self.catalog, catalog.clone());
        for (old, new) in previous.changes(catalog) {
            if let Some(old) = old {
                self.remove(old);
            }
            if let Some(new) = new {
                self.add(new);
            }
        }
    }

    pub(super) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub(super) fn get(&self, key: &Key) -> &[Arc<Object>] {
        self.objects.get(key).map_or(&[], Vec::as_slice)
    }

    pub(super) fn multiword_names(&self) -> &HashSet<String> {
        &self.multiword_names
    }

    fn add(&mut self, object: &Arc<Object>) {
        for key in keys(object) {
            if let Key::Named(name) = &key
                && !is_one_word(name)
            {
                self.multiword_names.insert(name.clone());
            }
            let objects = self.objects.entry(key).or_default();
            objects.push(Arc::clone(object));
        }
    }

    fn remove(&mut self, object: &Object) {
        for key in keys(object) {
            if let Some(objects) = self.objects.get_mut(&key) {
                objects.retain(|other| other.id != object.id);
            }
        }
    }
}

fn keys(object: &Object) -> Vec<Key> {
    let mut keys = vec![Key::Named(object.id.name.name.to_lowercase())];
    let runs_code = object.opaque || !object.body.is_empty();
    if runs_code && let Some(table) = &object.part_of {
        keys.push(Key::TriggersOf(table.clone()));
    }
    if is_expression_with_call(object) {
        let types = object
            .depends_on
            .iter()
            .filter(|id| id.kind == ObjectKind::Type);
        match &object.part_of {
            Some(table) => keys.push(Key::ExpressionsOf(table.clone())),
            None => keys.extend(types.map(|id| Key::ExpressionsOf(id.name.clone()))),
        }
    }
    for foreign_key in object.foreign_keys() {
        keys.push(Key::ReferringTo(folded(&foreign_key.parent)));
    }
    keys
}

/// Defaults and operators are left out, because they have a body through which they are followed.
fn is_expression_with_call(object: &Object) -> bool {
    let mut needed = object.depends_on.iter();
    let calls_routine = object.opaque || needed.any(|id| id.kind == ObjectKind::Routine);
    object.id.kind == ObjectKind::Other && object.body.is_empty() && calls_routine
}
