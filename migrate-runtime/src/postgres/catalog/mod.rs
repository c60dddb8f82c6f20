//! Reading every object of the database, with the statements that make it and what it depends on.
//!
//! Whatever can change apart from its table is an object of its own: a default, a constraint, a partition's bound.
//! That keeps the dependencies free of cycles, and lets undo change one without touching the table's rows.

mod access;
mod found;
mod query;
mod recipe;

use std::collections::{BTreeSet, HashMap};

use migrate_plan::{Name, ObjectKind};

pub(super) use self::access::Access;
pub(super) use self::found::note;
use self::found::{Found, Notes};
pub(super) use self::recipe::{Class, Column, Ids, Key, NotNull, Recipe, Setting};
use super::quote::{identifier, qualified};
use super::wire::Wire;
use crate::ErrorKind;
use crate::catalog::{Catalog, Object, ObjectId, Table};
use crate::problem::{Problem, Result};

/// The ids of the system catalogs `pg_class` and `pg_type`.
pub(super) const RELATIONS: u32 = 1259;
pub(super) const TYPES: u32 = 1247;

/// The session must have an empty `search_path`, so that every name comes with its schema.
pub(super) async fn read(wire: &mut Wire) -> Result<Catalog> {
    let mut reading = Reading::default();
    let in_use = wire.rows(query::probe()).await?;
    let sql = query::for_version(wire.major_version(), &in_use.iter().map(|row| row.text(0)).collect::<Vec<_>>());
    wire.each_row(sql, |row| {
        reading.add(row.text(0), row.text(1)).map_err(|error| {
            // The server gives no definition for an object that somebody is dropping.
            let problem = Problem::new(ErrorKind::Other, format!("the catalog changed while it was read: {error}"));
            Problem { code: Some(super::sqlstate::INTERNAL_ERROR.into()), ..problem }
        })
    })
    .await?;
    Ok(reading.assemble())
}

#[derive(Default)]
struct Reading {
    found: Vec<Found>,
    /// The kind of dependency, what depends, and what it depends on.
    dependencies: Vec<(char, Key, Key)>,
    notes: Notes,
}

impl Reading {
    fn add(&mut self, tag: &str, json: &str) -> serde_json::Result<()> {
        match tag {
            "object" => self.found.push(serde_json::from_str(json)?),
            "dependency" => self.dependencies.push(serde_json::from_str(json)?),
            "comment" => {
                let (key, column, text) = serde_json::from_str(json)?;
                self.notes.add(key, column, "COMMENT".into(), text);
            }
            _ => {
                let (key, column, provider, text): (_, _, String, _) = serde_json::from_str(json)?;
                self.notes.add(key, column, format!("SECURITY LABEL FOR {}", identifier(&provider)), text);
            }
        }
        Ok(())
    }

    fn assemble(self) -> Catalog {
        let links = Links::new(&self.found, &self.dependencies);
        let mut needs = links.needs(&self.dependencies);
        let mut tables = links.tables(&self.found);
        let build = |mut found: Found| {
            let key = found.own_key();
            let id = Links::identify(&found, &links.objects)?;
            let holder = found.holder.and_then(|holder| links.id_of(Key(RELATIONS, holder)));
            let mut depends_on = needs.remove(&key).unwrap_or_default();
            depends_on.extend(found.needs.iter().filter_map(|&key| links.id_of(key)));
            depends_on.extend(holder.filter(|_| found.class != Class::Sequence));
            let parent = found.parent.and_then(|key| links.id_of(key)).cloned();
            let inherits = found.inherits.iter().flatten().filter_map(|&key| Some(links.id_of(key)?.name.clone()));
            let inherits = inherits.collect();

            let (ids, body, built_in) = (found.ids(), std::mem::take(&mut found.body), found.built_in);
            let recipe = Recipe { parent, inherits, ..found.into_recipe(&qualified(&id.name), &self.notes) };
            let mut object = Object::new(id, recipe.definition());
            object.part_of = holder.map(|holder| holder.name.clone());
            object.depends_on = depends_on.into_iter().filter(|needed| **needed != object.id).cloned().collect();
            object.body = match recipe.class {
                Class::View | Class::Rule => recipe.create.clone(),
                Class::Default => called_routines(&object),
                _ => body,
            };
            object.built_in = built_in || recipe.class == Class::Database || object.id == public_schema();
            object.debris = recipe.invalid;
            object.detail = ids.detail();
            if object.id.kind == ObjectKind::Table {
                let columns = recipe.columns.into_iter().map(|column| column.name).collect();
                object.table = Some(Table { columns, ..tables.remove(&object.id.name).unwrap_or_default() });
            }
            Some(object)
        };
        self.found.into_iter().filter_map(build).collect()
    }
}

pub(super) fn public_schema() -> ObjectId {
    ObjectId::new(ObjectKind::Schema, Name::bare("public"))
}

fn called_routines(object: &Object) -> String {
    let routines = object.depends_on.iter().filter(|id| id.kind == ObjectKind::Routine);
    routines.map(|id| qualified(&id.name)).collect::<Vec<_>>().join(" ")
}

/// Which object each of the server's ids stands for.
struct Links {
    objects: HashMap<Key, (ObjectId, Class)>,
    /// For what is no object here, such as an array type or an extension's function: what it is a part of.
    wholes: HashMap<Key, Key>,
}

impl Links {
    fn new(found: &[Found], dependencies: &[(char, Key, Key)]) -> Self {
        let mut objects = HashMap::new();
        for is_part in [false, true] {
            for found in found.iter().filter(|found| found.holder.is_some() == is_part) {
                if let Some(id) = Self::identify(found, &objects) {
                    objects.insert(found.own_key(), (id, found.class));
                }
            }
        }
        let mut wholes = HashMap::new();
        // Later kinds are the closer bonds, and replace the earlier.
        for kinds in ["a", "P", "ie"] {
            let bonds = dependencies.iter().filter(|(kind, part, whole)| kinds.contains(*kind) && part != whole);
            wholes.extend(
                bonds.filter(|(_, part, _)| !objects.contains_key(part)).map(|&(_, part, whole)| (part, whole)),
            );
        }
        Self { objects, wholes }
    }

    /// `None` for a part of something that belongs to an extension.
    fn identify(found: &Found, objects: &HashMap<Key, (ObjectId, Class)>) -> Option<ObjectId> {
        let holder = match found.holder.map(|holder| objects.get(&Key(RELATIONS, holder))) {
            Some(None | Some((_, Class::ExtensionTable))) => return None,
            holder => holder.flatten().map(|(id, _)| &id.name),
        };
        let name = Name {
            schema: found.schema.clone().or_else(|| holder?.schema.clone()),
            name: found.name.clone().or_else(|| Some(holder?.name.clone()))?,
        };
        Some(ObjectId { kind: found.class.kind(), name, qualifier: found.qualifier.clone() })
    }

    fn resolve(&self, key: Key) -> Option<(Key, &ObjectId, Class)> {
        const DEEPEST: usize = 64;
        let mut chain = std::iter::successors(Some(key), |part| self.wholes.get(part).copied()).take(DEEPEST);
        chain.find_map(|key| self.objects.get(&key).map(|(id, class)| (key, id, *class)))
    }

    fn id_of(&self, key: Key) -> Option<&ObjectId> {
        self.resolve(key).map(|(_, id, _)| id)
    }

    fn needs(&self, dependencies: &[(char, Key, Key)]) -> HashMap<Key, BTreeSet<&ObjectId>> {
        let mut needs = HashMap::<_, BTreeSet<_>>::new();
        for &(kind, dependent, needed) in dependencies {
            let (Some((key, _, class)), Some((_, id, needed_class))) = (self.resolve(dependent), self.resolve(needed))
            else {
                continue;
            };
            let is_table = |class| matches!(class, Class::Table | Class::PartitionedTable | Class::ForeignTable);
            // A sequence's bond to its table, and a partition's to its parent, are objects of their own.
            let stands_apart = kind == 'a' && (class == Class::Sequence || is_table(class)) && is_table(needed_class);
            let is_cloned = key != dependent && matches!(class, Class::ForeignKey | Class::Trigger);
            let is_copy = matches!(kind, 'P' | 'S') || is_cloned && kind == 'a';
            let is_own_table = class == Class::Extension && needed_class == Class::ExtensionTable;
            if !stands_apart && !is_copy && !is_own_table {
                needs.entry(key).or_default().insert(id);
            }
        }
        needs
    }

    /// Each table's foreign keys and children.
    fn tables(&self, found: &[Found]) -> HashMap<Name, Table> {
        let mut tables = HashMap::<Name, Table>::new();
        let name_of = |key| self.id_of(key).map(|id| id.name.clone());
        for found in found {
            let Some(own) = name_of(found.holder.map_or(found.key, |holder| Key(RELATIONS, holder))) else { continue };
            let parents = found.inherits.iter().flatten().copied();
            for parent in parents.chain(found.parent.filter(|_| found.class == Class::Partition)).filter_map(name_of) {
                tables.entry(parent).or_default().children.push(own.clone());
            }
            if let Some(key) = &found.foreign_key {
                tables.entry(own).or_default().foreign_keys.push(key.clone());
            }
        }
        tables
    }
}
