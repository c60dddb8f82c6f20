//! The part of a catalog that a copy of some tables stores.

use std::collections::HashSet;

use migrate_plan::{Name, ObjectKind};

use crate::model::{Catalog, Object, ObjectId};

/// `tables`, their parts, and the schemas, types, sequences and routines that those need, so that
/// the copy restores into an empty database. Other tables and their parts stay out.
pub(super) fn of_tables(catalog: &Catalog, tables: &[Name]) -> Catalog {
    let tables: HashSet<_> = tables.iter().collect();
    let is_copied = |object: &&Object| object.owner().is_some_and(|it| tables.contains(it));
    let stands_alone = |object: &&Object| {
        object.id.kind == ObjectKind::Sequence
            || (object.owner().is_none() && object.id.kind != ObjectKind::Database)
    };
    let mut kept = HashSet::<&ObjectId>::new();
    let mut waiting: Vec<_> = catalog.objects().filter(is_copied).collect();
    while let Some(object) = waiting.pop() {
        if !kept.insert(&object.id) {
            continue;
        }
        let needed = object.depends_on.iter().filter_map(|id| catalog.get(id));
        waiting.extend(needed.filter(stands_alone));
        // A domain's checks are objects of their own.
        if object.id.kind == ObjectKind::Type {
            let others = catalog.of_kind(ObjectKind::Other).filter(stands_alone);
            waiting.extend(others.filter(|other| other.depends_on.contains(&object.id)));
        }
    }
    let mut stored = catalog.clone();
    stored.retain(|object| kept.contains(&object.id));
    stored
}
