//! From the server's ids and `pg_depend` to the links between objects.

use std::collections::{HashMap, HashSet};

use migrate_plan::Name;

use super::catalog_row::CatalogRow;
use crate::db::postgres::ddl::{Class, ObjectKey, RELATIONS};
use crate::model::{ObjectId, Table};

/// A row of `pg_depend`: its `deptype`, what depends, and what that depends on.
pub(super) type Dependency = (char, ObjectKey, ObjectKey);

// These are values of `deptype`.
const AUTO: char = 'a';
const INTERNAL: char = 'i';
const EXTENSION: char = 'e';
const PARTITION_PRIMARY: char = 'P';
const PARTITION_SECONDARY: char = 'S';

/// This ends the search for what something is a part of, should `pg_depend` hold a cycle.
const DEEPEST_NESTING: usize = 64;

/// Which object each of the server's ids stands for.
pub(super) struct Links {
    objects: HashMap<ObjectKey, Linked>,
    /// For what is no object here, such as an array type or an extension's function: what it is a
    /// part of.
    wholes: HashMap<ObjectKey, ObjectKey>,
}

struct Linked {
    key: ObjectKey,
    id: ObjectId,
    class: Class,
}

impl Links {
    pub fn new(rows: &[Box<CatalogRow>], dependencies: &[Dependency]) -> Self {
        let mut links = Self {
            objects: HashMap::new(),
            wholes: HashMap::new(),
        };
        // A part may take its name from its relation, so the parts come last.
        let wholes = rows.iter().filter(|row| row.part_of.is_none());
        let parts = rows.iter().filter(|row| row.part_of.is_some());
        for row in wholes.chain(parts) {
            if let Some(id) = links.id_for(row) {
                let key = row.own_key();
                links.objects.insert(
                    key,
                    Linked {
                        key,
                        id,
                        class: row.class,
                    },
                );
            }
        }
        // Later kinds tie a part more closely to its whole, and replace the earlier ones.
        for kinds in [&[AUTO][..], &[PARTITION_PRIMARY], &[INTERNAL, EXTENSION]] {
            for &(kind, part, whole) in dependencies {
                if kinds.contains(&kind) && part != whole && !links.objects.contains_key(&part) {
                    links.wholes.insert(part, whole);
                }
            }
        }
        links
    }

    /// Returns `None` for a part of something that belongs to an extension.
    pub fn id_for(&self, row: &CatalogRow) -> Option<ObjectId> {
        let mut schema = row.schema.as_ref();
        let mut name = row.name.as_ref();
        if let Some(relation) = row.part_of {
            let relation = self.objects.get(&ObjectKey(RELATIONS, relation))?;
            if relation.class == Class::ExtensionTable {
                return None;
            }
            schema = schema.or(relation.id.name.schema.as_ref());
            name = name.or(Some(&relation.id.name.name));
        }
        Some(ObjectId {
            kind: row.class.kind(),
            name: Name {
                schema: schema.cloned(),
                name: name?.clone(),
            },
            qualifier: row.qualifier.clone(),
        })
    }

    /// The object that has this key, or else the one that it is a part of.
    fn resolve(&self, mut key: ObjectKey) -> Option<&Linked> {
        for _ in 0..DEEPEST_NESTING {
            if let Some(object) = self.objects.get(&key) {
                return Some(object);
            }
            key = *self.wholes.get(&key)?;
        }
        None
    }

    pub fn id_of(&self, key: ObjectKey) -> Option<&ObjectId> {
        self.resolve(key).map(|object| &object.id)
    }

    pub fn name_of(&self, key: ObjectKey) -> Option<Name> {
        self.id_of(key).map(|id| id.name.clone())
    }

    /// What each object cannot exist without.
    pub fn needs(&self, dependencies: &[Dependency]) -> HashMap<ObjectKey, Vec<&ObjectId>> {
        let mut needs = HashMap::<_, Vec<_>>::new();
        for &(kind, dependent_key, needed_key) in dependencies {
            let Some(dependent) = self.resolve(dependent_key) else {
                continue;
            };
            let Some(needed) = self.resolve(needed_key) else {
                continue;
            };
            // What ties a sequence to its table, or a partition to its parent, is an object of its
            // own.
            let is_separate_object = kind == AUTO
                && (dependent.class == Class::Sequence || is_table(dependent.class))
                && is_table(needed.class);
            let is_clone = dependent.key != dependent_key
                && matches!(dependent.class, Class::ForeignKey | Class::Trigger);
            let is_partitions_copy = matches!(kind, PARTITION_PRIMARY | PARTITION_SECONDARY)
                || (is_clone && kind == AUTO);
            let is_extensions_own_table =
                dependent.class == Class::Extension && needed.class == Class::ExtensionTable;
            if !is_separate_object && !is_partitions_copy && !is_extensions_own_table {
                needs.entry(dependent.key).or_default().push(&needed.id);
            }
        }
        needs
    }

    /// The objects that use one of `routines`, such as a trigger, a default or a view.
    pub fn users_of(
        &self,
        routines: &HashSet<ObjectKey>,
        dependencies: &[Dependency],
    ) -> HashSet<ObjectKey> {
        let mut users = HashSet::new();
        for &(_, dependent, needed) in dependencies {
            if routines.contains(&needed)
                && let Some(user) = self.resolve(dependent)
            {
                users.insert(user.key);
            }
        }
        users
    }

    /// Each table's foreign keys and children.
    pub fn tables(&self, rows: &[Box<CatalogRow>]) -> HashMap<Name, Table> {
        let mut tables = HashMap::<Name, Table>::new();
        for row in rows {
            let key = row
                .part_of
                .map_or(row.key, |relation| ObjectKey(RELATIONS, relation));
            let Some(name) = self.name_of(key) else {
                continue;
            };
            let mut parents = row.inherits.clone().unwrap_or_default();
            if row.class == Class::Partition {
                parents.extend(row.parent);
            }
            for parent in parents.into_iter().filter_map(|key| self.name_of(key)) {
                tables
                    .entry(parent)
                    .or_default()
                    .children
                    .push(name.clone());
            }
            if let Some(foreign_key) = &row.foreign_key {
                tables
                    .entry(name)
                    .or_default()
                    .foreign_keys
                    .push(foreign_key.clone());
            }
        }
        tables
    }
}

fn is_table(class: Class) -> bool {
    matches!(
        class,
        Class::Table | Class::PartitionedTable | Class::ForeignTable
    )
}
