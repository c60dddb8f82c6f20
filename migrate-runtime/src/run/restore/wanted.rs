//! What a database is to hold once a copy of some of its tables is restored. No I/O.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use crate::model::{Catalog, Object, ObjectId};

pub(super) struct Wanted {
    pub catalog: Catalog,
    /// Each part of the tables that cannot be made here, and what it lacks.
    pub left_out: Vec<(ObjectId, ObjectId)>,
}

impl Wanted {
    /// The copy's `tables` replace those of `now`. The types and routines that they need come from
    /// the copy only where they are missing, since other tables may use the present ones.
    pub fn new(now: &Catalog, copied: &Catalog, tables: &[Name]) -> Self {
        let is_replaced = |object: &Object| object.owner().is_some_and(|it| tables.contains(it));
        let mut catalog = now.clone();
        catalog.retain(|object| !is_replaced(object));
        let mut added = BTreeSet::new();
        let mut waiting: Vec<_> = copied.objects().filter(|it| is_replaced(it)).collect();
        while let Some(object) = waiting.pop() {
            if !added.insert(&object.id) {
                continue;
            }
            catalog.insert(object.clone());
            let is_missing = |other: &&Object| now.get(&other.id).is_none();
            let needed = object.depends_on.iter().filter_map(|id| copied.get(id));
            waiting.extend(needed.filter(is_missing));
            if object.id.kind == ObjectKind::Type {
                let others = copied.of_kind(ObjectKind::Other).filter(is_missing);
                waiting.extend(others.filter(|other| other.depends_on.contains(&object.id)));
            }
        }
        let mut wanted = Self {
            catalog,
            left_out: Vec::new(),
        };
        added.retain(|id| id.kind != ObjectKind::Table && now.get(id).is_none());
        while wanted.leave_out_unfounded(&added) {}
        wanted
    }

    /// Removes those of `candidates` that need something which is not there, such as a foreign key
    /// its parent. Returns whether there were any.
    fn leave_out_unfounded(&mut self, candidates: &BTreeSet<&ObjectId>) -> bool {
        let known = self.left_out.len();
        for &id in candidates {
            let needs = self.catalog.get(id).map(|object| &object.depends_on);
            let mut needs = needs.into_iter().flatten();
            if let Some(missing) = needs.find(|it| self.catalog.get(it).is_none()).cloned() {
                self.catalog.remove(id);
                self.left_out.push((id.clone(), missing));
            }
        }
        self.left_out.len() > known
    }
}
