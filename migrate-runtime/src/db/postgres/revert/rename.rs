//! Giving objects their old names back. That keeps their rows, and all that depends on them follows by itself.
//!
//! Everything passes through a name of its own, so that swaps work. What stands in the way keeps such a name,
//! and is dropped under it afterwards.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use migrate_plan::{Name, ObjectKind};

use super::Lineage;
use crate::db::postgres::catalog::{Class, Ids, Key, Recipe};
use crate::db::postgres::quote::{identifier, literal, qualified};
use crate::db::{Reversal, Rows};
use crate::error::Result;
use crate::model::{Object, ObjectId};

pub(super) fn statements(reversal: &Reversal<'_>, lineage: &Lineage) -> Result<Vec<String>> {
    let originals = reversal
        .objects
        .iter()
        .filter_map(|id| reversal.before.get(id));
    let mut renamer = Renamer {
        reversal,
        lineage,
        originals: originals
            .map(|object| (Ids::of(object).key, object))
            .collect(),
        schemas: BTreeMap::new(),
        statements: Vec::new(),
    };
    renamer.columns()?;
    renamer.members()?;
    renamer.schemas();
    renamer.relations_and_types();
    renamer.extensions()?;
    Ok(renamer.statements)
}

struct Renamer<'a> {
    reversal: &'a Reversal<'a>,
    lineage: &'a Lineage,
    originals: HashMap<Key, &'a Object>,
    /// The name that each schema has after the statements so far, by its name now.
    schemas: BTreeMap<String, String>,
    statements: Vec<String>,
}

impl<'a> Renamer<'a> {
    fn changed(&self) -> impl Iterator<Item = &'a Object> + use<'a> {
        let Reversal { objects, now, .. } = self.reversal;
        objects.iter().filter_map(|id| now.get(id))
    }

    fn original(&self, object: &Object) -> Option<&'a Object> {
        self.originals
            .get(&self.lineage.original(object).key)
            .copied()
            .filter(|was| was.id.kind == object.id.kind)
    }

    fn columns(&mut self) -> Result<()> {
        let Reversal { tables, now, .. } = self.reversal;
        let children: BTreeSet<_> = now
            .tables()
            .flat_map(|(_, table)| &table.children)
            .collect();
        for table in tables {
            let (Rows::Kept { columns }, Some(name)) = (&table.rows, &table.now) else {
                continue;
            };
            let Some(object) = now.get(&ObjectId::table(name)) else {
                continue;
            };
            let recipe = Recipe::of(object)?;
            // A child's columns are renamed with its parent's.
            if children.contains(name) && recipe.inherits.is_empty() {
                continue;
            }
            let own: Vec<_> = recipe
                .columns
                .iter()
                .filter(|column| !column.inherited)
                .map(|column| &*column.name)
                .collect();
            let pairs = columns
                .iter()
                .map(|(before, now)| (now.as_str(), before.as_str()));
            let rename = |from: &str, to: &str| {
                format!(
                    "ALTER {} RENAME COLUMN {} TO {}",
                    recipe.target,
                    identifier(from),
                    identifier(to)
                )
            };
            self.statements
                .extend(shuffle(&own, &pairs.collect(), rename));
        }
        Ok(())
    }

    /// Enums' labels and composite types' attributes.
    fn members(&mut self) -> Result<()> {
        for object in self
            .changed()
            .filter(|object| object.id.kind == ObjectKind::Type)
        {
            let same = self.original(object);
            let Some(original) = same.or_else(|| self.reversal.before.get(&object.id)) else {
                continue;
            };
            let (now, before) = (Recipe::of(object)?, Recipe::of(original)?);
            let names = |recipe: &Recipe| -> Vec<String> {
                recipe
                    .labels
                    .iter()
                    .chain(recipe.columns.iter().map(|column| &column.name))
                    .cloned()
                    .collect()
            };
            let (now_names, before_names) = (names(&now), names(&before));
            let pairs: BTreeMap<_, _> = if same.is_some() {
                let by_id: HashMap<_, _> = Ids::of(original)
                    .members
                    .into_iter()
                    .zip(&before_names)
                    .collect();
                let members = self
                    .lineage
                    .original(object)
                    .members
                    .into_iter()
                    .zip(&now_names);
                members
                    .filter_map(|(id, name)| Some((name.as_str(), by_id.get(&id)?.as_str())))
                    .collect()
            } else if now.class == before.class && now_names.len() == before_names.len() {
                // Made again by an undo that was then interrupted, it has its members in their old places.
                now_names
                    .iter()
                    .zip(&before_names)
                    .map(|(now, before)| (now.as_str(), before.as_str()))
                    .collect()
            } else {
                continue;
            };
            let rename = |from: &str, to: &str| match now.class {
                Class::Enum => format!(
                    "ALTER {} RENAME VALUE {} TO {}",
                    now.target,
                    literal(from),
                    literal(to)
                ),
                _ => {
                    format!(
                        "ALTER {} RENAME ATTRIBUTE {} TO {} CASCADE",
                        now.target,
                        identifier(from),
                        identifier(to)
                    )
                }
            };
            self.statements.extend(shuffle(
                &now_names.iter().map(String::as_str).collect::<Vec<_>>(),
                &pairs,
                rename,
            ));
        }
        Ok(())
    }

    fn schemas(&mut self) {
        let is_schema = |object: &&Object| object.id.kind == ObjectKind::Schema;
        let present: Vec<_> = self
            .reversal
            .now
            .objects()
            .filter(is_schema)
            .map(|schema| &*schema.id.name.name)
            .collect();
        let moved = self.reversal.now.objects().filter(is_schema);
        let pairs = moved
            .filter_map(|schema| {
                Some((&*schema.id.name.name, &*self.original(schema)?.id.name.name))
            })
            .collect();
        let mut names: BTreeMap<_, _> = present
            .iter()
            .map(|&name| (name.to_owned(), name.to_owned()))
            .collect();
        let rename = |from: &str, to: &str| {
            names
                .values_mut()
                .filter(|name| *name == from)
                .for_each(|name| to.clone_into(name));
            format!(
                "ALTER SCHEMA {} RENAME TO {}",
                identifier(from),
                identifier(to)
            )
        };
        self.statements.extend(shuffle(&present, &pairs, rename));
        self.schemas = names;
    }

    /// Where the object is once the schemas have their names back.
    fn place(&self, name: &Name) -> Name {
        let schema = name
            .schema
            .as_ref()
            .map(|schema| self.schemas.get(schema).unwrap_or(schema).clone());
        Name {
            schema,
            name: name.name.clone(),
        }
    }

    fn relations_and_types(&mut self) {
        let Reversal { tables, now, .. } = self.reversal;
        let tables: BTreeMap<_, _> = tables
            .iter()
            .filter_map(|table| Some((table.now.as_ref()?, &table.before)))
            .collect();
        let goal = |object: &Object| match object.id.kind {
            ObjectKind::Table => tables.get(&object.id.name).copied(),
            _ => self.original(object).map(|original| &original.id.name),
        };
        // An index or an owned sequence is always in its holder's schema.
        let final_schema = |object: &Object| {
            let holder = object
                .depends_on
                .iter()
                .filter(|id| Some(&id.name) == object.part_of.as_ref() && is_nameable(id));
            let holder = object
                .part_of
                .as_ref()
                .and_then(|table| now.get(&ObjectId::table(table)))
                .or_else(|| holder.filter_map(|id| now.get(id)).next());
            let leader = holder.unwrap_or(object);
            goal(leader)
                .cloned()
                .unwrap_or_else(|| self.place(&leader.id.name))
                .schema
        };
        let mut moves = Vec::new();
        let mut staying = Vec::new();
        for object in now.objects().filter(|object| is_nameable(&object.id)) {
            let (place, schema) = (self.place(&object.id.name), final_schema(object));
            match goal(object).filter(|goal| goal.schema == schema) {
                Some(goal) if *goal != place => moves.push((object, place, schema, Some(goal))),
                None if schema != place.schema => moves.push((object, place, schema, None)),
                _ => staying.push((object, place, schema, None)),
            }
        }
        let claimed: BTreeSet<_> = moves.iter().filter_map(|(.., goal)| *goal).collect();
        let own = self
            .reversal
            .before
            .with_dependents(self.reversal.objects.iter().cloned());
        moves.extend(
            staying
                .into_iter()
                .filter(|(object, place, ..)| claimed.contains(place) && own.contains(&object.id)),
        );

        let (mut aside, mut across, mut home) = (Vec::new(), Vec::new(), Vec::new());
        for (object, place, schema, goal) in moves {
            let word = if object.id.kind == ObjectKind::Type {
                "TYPE"
            } else {
                "TABLE"
            };
            let passing = passing_name(Ids::of(object).key.1);
            let at = |schema: &Option<String>| {
                qualified(&Name {
                    schema: schema.clone(),
                    name: passing.clone(),
                })
            };
            aside.push(format!(
                "ALTER {word} {} RENAME TO {passing}",
                qualified(&place)
            ));
            if let Some(other) = schema
                .as_ref()
                .filter(|_| schema != place.schema && object.part_of.is_none())
            {
                across.extend(self.ensure_schema(other));
                across.push(format!(
                    "ALTER {word} {} SET SCHEMA {}",
                    at(&place.schema),
                    identifier(other)
                ));
            }
            home.extend(goal.map(|goal| {
                format!(
                    "ALTER {word} {} RENAME TO {}",
                    at(&schema),
                    identifier(&goal.name)
                )
            }));
        }
        self.statements.extend([aside, across, home].concat());
    }

    fn extensions(&mut self) -> Result<()> {
        for object in self
            .changed()
            .filter(|object| object.id.kind == ObjectKind::Extension)
        {
            let Some(original) = self.original(object) else {
                continue;
            };
            let (now, before) = (Recipe::of(object)?, Recipe::of(original)?);
            let home = now.home.as_ref().and_then(|home| self.schemas.get(home));
            if let Some(schema) = before.home.as_ref().filter(|&schema| Some(schema) != home) {
                self.statements.extend(self.ensure_schema(schema));
                self.statements.push(format!(
                    "ALTER {} SET SCHEMA {}",
                    now.target,
                    identifier(schema)
                ));
            }
        }
        Ok(())
    }

    /// `IF NOT EXISTS` alone would still need the right to create.
    fn ensure_schema(&self, schema: &str) -> Option<String> {
        self.schemas
            .values()
            .all(|name| name != schema)
            .then(|| format!("CREATE SCHEMA IF NOT EXISTS {}", identifier(schema)))
    }
}

/// Whether it is among the relations and types, which share their names within a schema.
fn is_nameable(id: &ObjectId) -> bool {
    use ObjectKind::{Index, MaterializedView, Sequence, Table, Type, View};
    matches!(
        id.kind,
        Index | MaterializedView | Sequence | Table | Type | View
    )
}

/// The renames that give each of `present` the name that `goals` has for it.
fn shuffle(
    present: &[&str],
    goals: &BTreeMap<&str, &str>,
    mut rename: impl FnMut(&str, &str) -> String,
) -> Vec<String> {
    let goal = |name: &str| goals.get(name).copied().filter(|&goal| goal != name);
    let claimed: BTreeSet<_> = present.iter().filter_map(|name| goal(name)).collect();
    let moving: Vec<_> = (0..)
        .zip(present)
        .filter(|(_, name)| goal(name).is_some() || claimed.contains(*name))
        .collect();
    let mut statements: Vec<_> = moving
        .iter()
        .map(|(number, name)| rename(name, &passing_name(*number)))
        .collect();
    statements.extend(
        moving
            .iter()
            .filter_map(|(number, name)| Some(rename(&passing_name(*number), goal(name)?))),
    );
    statements
}

fn passing_name(number: u32) -> String {
    format!("_migrate_undo_{number}")
}
