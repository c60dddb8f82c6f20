//! Reading every object of the database, with the statements that make it and what it depends on.
//!
//! Whatever can change apart from its table is an object of its own: a default, a constraint, a partition's bound.
//! That keeps the dependencies free of cycles, and lets undo change one without touching the table's rows.

mod access;
mod found;
mod links;
mod query;
mod recipe;
mod stamp;
mod timescale;

use std::collections::HashSet;
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};

pub(super) use self::access::Access;
pub(super) use self::found::note;
use self::found::{Found, Notes};
use self::links::{Dependency, Links};
pub(super) use self::recipe::{Class, Column, Facts, Ids, Key, NotNull, Recipe, Setting};
use self::stamp::Stamp;
use self::timescale::Timescale;
use super::quote::{identifier, qualified};
use super::wire::Wire;
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Externals, Object, ObjectId, Table};

/// The ids of the system catalogs `pg_class` and `pg_type`.
pub(super) const RELATIONS: u32 = 1259;
pub(super) const TYPES: u32 = 1247;

/// Goes up whenever the queries list objects of a new sort. Those give the revision that they came with.
const REVISION: u32 = 1;

/// Below this many rows in the system catalogs, a read is mostly planning, and no plan is slow. Above it, a plan that
/// was made for fewer objects could be.
const FEW_ROWS: usize = 15_000;

/// Keeps the last catalog for as long as the server shows that nothing in it has changed.
#[derive(Default)]
pub(super) struct Reader {
    stamp_query: String,
    last: Catalog,
    /// The stamp of the moment that `last` shows, if that is known.
    stamp: Option<Stamp>,
    /// See [`Facts::violations`]. These two go into each catalog, so that the journal and the backups have them.
    pub violations: Vec<(ObjectId, u64)>,
    /// See [`Facts::locale`].
    pub locale: Vec<(String, String)>,
}

fn note_facts(catalog: &mut Catalog, id: &ObjectId, note: impl FnOnce(&mut Facts)) {
    if let Some(mut object) = catalog.get(id).cloned() {
        let mut ids = Ids::of(&object);
        note(&mut ids.facts);
        object.detail = ids.detail();
        catalog.insert(object);
    }
}

impl Reader {
    /// The session must have an empty `search_path`, so that every name comes with its schema.
    pub async fn read(&mut self, wire: &mut Wire) -> Result<Catalog> {
        let mut catalog = self.read_objects(wire).await?;
        for (id, violations) in &self.violations {
            note_facts(&mut catalog, id, |facts| facts.violations = *violations);
        }
        if let Some(id) = catalog.database().map(|database| database.id.clone()) {
            note_facts(&mut catalog, &id, |facts| {
                facts.locale.clone_from(&self.locale)
            });
        }
        Ok(catalog)
    }

    async fn read_objects(&mut self, wire: &mut Wire) -> Result<Catalog> {
        if self.stamp_query.is_empty() {
            self.stamp_query = stamp::query(wire).await?;
        }
        let sql = wire.planned_once(&self.stamp_query).await?;
        let stamp: Option<Stamp> = wire
            .row(sql)
            .await?
            .and_then(|row| serde_json::from_str(row.text(1)).ok());
        if stamp.is_some() && stamp == self.stamp {
            return Ok(self.last.clone());
        }
        let sql = wire.planned_once(&query::probe()).await?;
        let in_use = wire.rows(sql).await?;
        let mut sql = query::for_version(
            wire.major_version(),
            &in_use.iter().map(|row| row.text(0)).collect::<Vec<_>>(),
        );
        // Somebody may have changed something since, so the read is kept only if its own stamp is the same.
        sql = query::marking_lossy_text(&format!("{sql} UNION ALL {}", self.stamp_query));
        if stamp.as_ref().is_some_and(|stamp| stamp.rows < FEW_ROWS) {
            sql = wire.planned_once(&sql).await?;
        }
        let mut reading = Reading::default();
        wire.each_row(sql, |row| {
            reading
                .add(row.text(0), row.text(1))
                .map_err(changed_meanwhile)
        })
        .await?;
        self.stamp = stamp.filter(|stamp| reading.stamp.as_ref() == Some(stamp));
        if reading.timescale.is_some() {
            // The stamp does not cover the extension's own tables.
            self.stamp = None;
        }
        self.last = reading.assemble(std::mem::take(&mut self.last));
        Ok(self.last.clone())
    }
}

/// The server gives no definition for an object that somebody is dropping.
fn changed_meanwhile(error: serde_json::Error) -> RunError {
    let problem = RunError::new(
        ErrorKind::Other,
        format!("the catalog changed while it was read: {error}"),
    );
    RunError {
        code: Some(super::sqlstate::INTERNAL_ERROR.into()),
        ..problem
    }
}

#[derive(Default)]
struct Reading {
    #[expect(clippy::vec_box, reason = "each is freed as its object is made")]
    found: Vec<Box<Found>>,
    dependencies: Vec<Dependency>,
    notes: Notes,
    /// The routines and operators that `externals` names.
    opaque: HashSet<Key>,
    externals: Externals,
    /// See [`Facts::has_lossy_text`].
    lossy: HashSet<Key>,
    timescale: Option<Timescale>,
    stamp: Option<Stamp>,
}

impl Reading {
    fn add(&mut self, tag: &str, json: &str) -> serde_json::Result<()> {
        let is_lossy = tag.starts_with(query::LOSSY);
        match tag.trim_start_matches(query::LOSSY) {
            "object" => {
                let found: Box<Found> = serde_json::from_str(json)?;
                if is_lossy {
                    self.lossy.extend([found.key, found.own_key()]);
                }
                self.found.push(found);
            }
            "dependency" => self.dependencies.push(serde_json::from_str(json)?),
            "stamp" => self.stamp = Some(serde_json::from_str(json)?),
            "externals" => (self.opaque, self.externals) = serde_json::from_str(json)?,
            "timescale" => self.timescale = Some(serde_json::from_str(json)?),
            "comment" => {
                let (key, column, text) = serde_json::from_str(json)?;
                if is_lossy {
                    self.lossy.insert(key);
                }
                self.notes.add(key, column, "COMMENT".into(), text);
            }
            _ => {
                let (key, column, provider, text): (_, _, String, _) = serde_json::from_str(json)?;
                self.notes.add(
                    key,
                    column,
                    format!("SECURITY LABEL FOR {}", identifier(&provider)),
                    text,
                );
            }
        }
        Ok(())
    }

    /// An object that is as `earlier` has it is shared with that, so that many catalogs take the memory of one.
    fn assemble(mut self, earlier: Catalog) -> Catalog {
        let earlier = Vec::<Arc<Object>>::from(earlier);
        if let Some(timescale) = &mut self.timescale {
            timescale.adapt(&mut self.found);
        }
        let links = Links::new(&self.found, &self.dependencies);
        let opaque = links.users_of(&self.opaque, &self.dependencies);
        let mut needs = links.needs(&self.dependencies);
        drop(self.dependencies);
        let mut tables = links.tables(&self.found);
        let build = |mut found: Box<Found>| {
            let key = found.own_key();
            let id = links.id_for(&found)?;
            let holder = found
                .holder
                .and_then(|holder| links.id_of(Key(RELATIONS, holder)));
            let mut depends_on = needs.remove(&key).unwrap_or_default();
            depends_on.extend(found.needs.iter().filter_map(|&key| links.id_of(key)));
            depends_on.extend(holder.filter(|_| found.class != Class::Sequence));
            let parent = found.parent.and_then(|key| links.id_of(key)).cloned();
            let inherits = found
                .inherits
                .iter()
                .flatten()
                .filter_map(|&key| Some(links.id_of(key)?.name.clone()));
            let inherits = inherits.collect();

            let (mut ids, body, built_in) =
                (found.ids(), std::mem::take(&mut found.body), found.built_in);
            ids.facts.has_lossy_text = self.lossy.contains(&key);
            let (revision, holder_id) = (found.revision, found.holder);
            let mut recipe = Recipe {
                parent,
                inherits,
                ..found.into_recipe(&qualified(&id.name), &self.notes)
            };
            if let Some(timescale) = &self.timescale {
                timescale.complete(key, holder_id, &mut recipe);
            }
            let mut object = Object::new(id, recipe.definition());
            object.opaque = opaque.contains(&key);
            object.revision = revision;
            if recipe.class == Class::Database {
                object.revision = REVISION;
                object.externals = Some(Box::new(self.externals.clone()));
            }
            object.part_of = holder.map(|holder| holder.name.clone());
            depends_on.retain(|needed| **needed != object.id);
            depends_on.sort();
            depends_on.dedup();
            object.depends_on = depends_on.into_iter().cloned().collect();
            object.body = match recipe.class {
                Class::View | Class::Rule => recipe.create.clone(),
                Class::Default => called_routines(&object),
                _ => body,
            };
            object.built_in =
                built_in || recipe.class == Class::Database || object.id == public_schema();
            object.debris = recipe.invalid;
            object.detail = ids.detail();
            if object.id.kind == ObjectKind::Table {
                let columns = recipe
                    .columns
                    .iter()
                    .map(|column| column.name.clone())
                    .collect();
                object.table = Some(Table {
                    columns,
                    ..tables.remove(&object.id.name).unwrap_or_default()
                });
            }
            let known = earlier
                .binary_search_by(|known| known.id.cmp(&object.id))
                .ok()
                .map(|at| &earlier[at]);
            Some(
                known
                    .filter(|known| ***known == object)
                    .cloned()
                    .unwrap_or_else(|| Arc::new(object)),
            )
        };
        self.found.into_iter().filter_map(build).collect()
    }
}

pub(super) fn public_schema() -> ObjectId {
    ObjectId::new(ObjectKind::Schema, Name::bare("public"))
}

fn called_routines(object: &Object) -> String {
    let routines = object
        .depends_on
        .iter()
        .filter(|id| id.kind == ObjectKind::Routine);
    routines
        .map(|id| qualified(&id.name))
        .collect::<Vec<_>>()
        .join(" ")
}
