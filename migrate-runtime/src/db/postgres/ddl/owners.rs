//! What a catalog says of the objects of other roles.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Name;

use super::ids::ServerIds;
use crate::db::postgres::quote::identifier;
use crate::model::{Catalog, Object, ObjectId};

/// Names an object of another role together with that role, for people.
pub(crate) fn with_owner(object: &Object) -> String {
    let owner = ServerIds::of(object).facts.other_owner.unwrap_or_default();
    format!("{}, which belongs to {}", object.id, identifier(&owner))
}

/// The tables that a foreign key of another role refers to, each with the columns of one such key.
/// They cannot be emptied.
pub(crate) fn referenced_by_others(catalog: &Catalog) -> BTreeMap<&Name, &[String]> {
    let mut referenced = BTreeMap::new();
    for child in catalog.objects().filter(|object| object.has_other_owner) {
        for key in child.foreign_keys() {
            let mut waiting = vec![&key.parent];
            while let Some(table) = waiting.pop() {
                referenced.entry(table).or_insert(&*key.parent_columns);
                waiting.extend(catalog.table(table).iter().flat_map(|it| &it.children));
            }
        }
    }
    referenced
}

/// All that objects of other roles depend on, however indirectly, and those objects themselves.
pub(crate) fn needed_by_others(catalog: &Catalog) -> BTreeSet<&ObjectId> {
    let mut needed = BTreeSet::new();
    let mut waiting: Vec<_> = catalog.objects().filter(|it| it.has_other_owner).collect();
    while let Some(object) = waiting.pop() {
        if needed.insert(&object.id) {
            waiting.extend(object.depends_on.iter().filter_map(|id| catalog.get(id)));
        }
    }
    needed
}
