//! From the server's ids and `pg_depend` to the links between objects.

use std::collections::{HashMap, HashSet};

use migrate_plan::Name;

use super::found::Found;
use super::{Class, Key, RELATIONS};
use crate::model::{ObjectId, Table};

/// The kind of dependency, what depends, and what it depends on.
pub(super) type Dependency = (char, Key, Key);

/// Which object each of the server's ids stands for.
pub(super) struct Links {
    objects: HashMap<Key, (ObjectId, Class)>,
    /// For what is no object here, such as an array type or an extension's function: what it is a part of.
    wholes: HashMap<Key, Key>,
}

impl Links {
    pub fn new(found: &[Box<Found>], dependencies: &[Dependency]) -> Self {
        let mut objects = HashMap::new();
        for is_part in [false, true] {
            for found in found
                .iter()
                .filter(|found| found.holder.is_some() == is_part)
            {
                if let Some(id) = Self::identify(found, &objects) {
                    objects.insert(found.own_key(), (id, found.class));
                }
            }
        }
        let mut wholes = HashMap::new();
        // Later kinds are the closer bonds, and replace the earlier.
        for kinds in ["a", "P", "ie"] {
            let bonds = dependencies
                .iter()
                .filter(|(kind, part, whole)| kinds.contains(*kind) && part != whole);
            wholes.extend(
                bonds
                    .filter(|(_, part, _)| !objects.contains_key(part))
                    .map(|&(_, part, whole)| (part, whole)),
            );
        }
        Self { objects, wholes }
    }

    /// `None` for a part of something that belongs to an extension.
    fn identify(found: &Found, objects: &HashMap<Key, (ObjectId, Class)>) -> Option<ObjectId> {
        let holder = match found
            .holder
            .map(|holder| objects.get(&Key(RELATIONS, holder)))
        {
            Some(None | Some((_, Class::ExtensionTable))) => return None,
            holder => holder.flatten().map(|(id, _)| &id.name),
        };
        let name = Name {
            schema: found.schema.clone().or_else(|| holder?.schema.clone()),
            name: found.name.clone().or_else(|| Some(holder?.name.clone()))?,
        };
        Some(ObjectId {
            kind: found.class.kind(),
            name,
            qualifier: found.qualifier.clone(),
        })
    }

    pub fn id_for(&self, found: &Found) -> Option<ObjectId> {
        Self::identify(found, &self.objects)
    }

    fn resolve(&self, key: Key) -> Option<(Key, &ObjectId, Class)> {
        const DEEPEST: usize = 64;
        let mut chain =
            std::iter::successors(Some(key), |part| self.wholes.get(part).copied()).take(DEEPEST);
        chain.find_map(|key| self.objects.get(&key).map(|(id, class)| (key, id, *class)))
    }

    pub fn id_of(&self, key: Key) -> Option<&ObjectId> {
        self.resolve(key).map(|(_, id, _)| id)
    }

    pub fn needs(&self, dependencies: &[Dependency]) -> HashMap<Key, Vec<&ObjectId>> {
        let mut needs = HashMap::<_, Vec<_>>::new();
        for &(kind, dependent, needed) in dependencies {
            let (Some((key, _, class)), Some((_, id, needed_class))) =
                (self.resolve(dependent), self.resolve(needed))
            else {
                continue;
            };
            let is_table = |class| {
                matches!(
                    class,
                    Class::Table | Class::PartitionedTable | Class::ForeignTable
                )
            };
            // A sequence's bond to its table, and a partition's to its parent, are objects of their own.
            let stands_apart = kind == 'a'
                && (class == Class::Sequence || is_table(class))
                && is_table(needed_class);
            let is_cloned = key != dependent && matches!(class, Class::ForeignKey | Class::Trigger);
            let is_copy = matches!(kind, 'P' | 'S') || is_cloned && kind == 'a';
            let is_own_table = class == Class::Extension && needed_class == Class::ExtensionTable;
            if !stands_apart && !is_copy && !is_own_table {
                needs.entry(key).or_default().push(id);
            }
        }
        needs
    }

    /// The objects that use one of `routines`, such as a trigger, a default or a view.
    pub fn users_of(&self, routines: &HashSet<Key>, dependencies: &[Dependency]) -> HashSet<Key> {
        dependencies
            .iter()
            .filter(|(_, _, needed)| routines.contains(needed))
            .filter_map(|&(_, dependent, _)| Some(self.resolve(dependent)?.0))
            .collect()
    }

    /// Each table's foreign keys and children.
    pub fn tables(&self, found: &[Box<Found>]) -> HashMap<Name, Table> {
        let mut tables = HashMap::<Name, Table>::new();
        let name_of = |key| self.id_of(key).map(|id| id.name.clone());
        for found in found {
            let Some(own) = name_of(
                found
                    .holder
                    .map_or(found.key, |holder| Key(RELATIONS, holder)),
            ) else {
                continue;
            };
            let parents = found.inherits.iter().flatten().copied();
            for parent in parents
                .chain(found.parent.filter(|_| found.class == Class::Partition))
                .filter_map(name_of)
            {
                tables.entry(parent).or_default().children.push(own.clone());
            }
            if let Some(key) = &found.foreign_key {
                tables
                    .entry(own)
                    .or_default()
                    .foreign_keys
                    .push(key.clone());
            }
        }
        tables
    }
}
