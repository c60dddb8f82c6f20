//! Finding the objects that existed before the statements.

use std::collections::BTreeSet;
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};

use super::index::{CatalogIndex, Key};
use super::words::Words;
use crate::model::{Capabilities, Catalog, DatabaseInfo, ForeignKey, Object, ObjectId, folded};

/// An indexed catalog, read by its database's rules for names.
#[derive(Clone, Copy)]
pub(super) struct CatalogLookup<'a> {
    index: &'a CatalogIndex,
    pub info: &'a DatabaseInfo,
    pub capabilities: Capabilities,
}

impl<'a> CatalogLookup<'a> {
    pub fn new(index: &'a CatalogIndex, info: &'a DatabaseInfo) -> Self {
        Self {
            index,
            info,
            capabilities: info.capabilities(),
        }
    }

    pub fn catalog(&self) -> &'a Catalog {
        self.index.catalog()
    }

    /// The objects with this last part of a name, in any letter case.
    pub fn in_any_schema(&self, name: &str) -> &'a [Arc<Object>] {
        self.index.get(&Key::Named(name.to_lowercase()))
    }

    /// The objects of one kind with this full name. Routines may be overloaded, so there can be
    /// several.
    pub fn objects(&self, kind: ObjectKind, name: &Name) -> Vec<&'a Object> {
        let case_matters =
            !self.info.ignores_case && matches!(kind, ObjectKind::Table | ObjectKind::View);
        let mut objects = Vec::new();
        for object in self.in_any_schema(&name.name) {
            let id = &object.id;
            let case_fits = !case_matters || id.name.name == name.name;
            if id.kind == kind && id.name.schema == name.schema && case_fits {
                objects.push(object.as_ref());
            }
        }
        objects
    }

    /// The ids of the objects of one kind with any of these full names.
    pub fn ids(&self, kind: ObjectKind, names: &[Name]) -> Vec<ObjectId> {
        let objects = names.iter().flat_map(|name| self.objects(kind, name));
        objects.map(|object| object.id.clone()).collect()
    }

    /// The triggers and rules of a table or view, and its other parts that run code.
    pub fn triggers(&self, table: &Name) -> &'a [Arc<Object>] {
        self.index.get(&Key::TriggersOf(table.clone()))
    }

    /// The checks, policies and casts of a table or type that call a routine.
    pub fn expressions(&self, owner: &Name) -> &'a [Arc<Object>] {
        self.index.get(&Key::ExpressionsOf(owner.clone()))
    }

    /// The foreign keys into `parent` in any letter case, with the tables they belong to.
    pub fn foreign_keys_into(&self, parent: &Name) -> Vec<(&'a Name, &'a ForeignKey)> {
        let parent = folded(parent);
        let mut keys = Vec::new();
        for child in self.index.get(&Key::ReferringTo(parent.clone())) {
            for key in child.foreign_keys() {
                if folded(&key.parent) == parent {
                    keys.push((&child.id.name, key));
                }
            }
        }
        keys
    }

    /// Those of `tables` that exist, with their partitions, heirs and shadow tables.
    pub fn with_children(&self, mut tables: Vec<Name>) -> BTreeSet<Name> {
        let mut family = BTreeSet::new();
        while let Some(name) = tables.pop() {
            if let Some(table) = self.catalog().table(&name)
                && family.insert(name)
            {
                tables.extend(table.children.iter().cloned());
            }
        }
        family
    }

    /// The objects whose names appear anywhere in a text, strings and comments included.
    pub fn mentioned(&self, text: &Words) -> Vec<&'a Object> {
        let multiword_names = self.index.multiword_names().iter();
        let names = text
            .iter()
            .chain(multiword_names.filter(|name| text.has(name)));
        names
            .flat_map(|name| self.index.get(&Key::Named(name.clone())))
            .map(Arc::as_ref)
            .filter(|object| object.id.kind != ObjectKind::Database)
            .collect()
    }

    /// The names of the mentioned objects of one kind.
    pub fn mentioned_names(&self, kind: ObjectKind, text: &Words) -> Vec<&'a Name> {
        self.mentioned(text)
            .into_iter()
            .filter(|object| object.id.kind == kind)
            .map(|object| &object.id.name)
            .collect()
    }
}
