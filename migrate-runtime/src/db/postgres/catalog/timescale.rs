//! TimescaleDB's objects, as their user sees them.
//!
//! A hypertable is one table that holds all its rows. Its chunks and the extension's own tables are left out, because
//! the application's inserts change them at any time, and because loading rows makes them again.

use std::collections::HashSet;

use serde::Deserialize;

use super::found::Found;
use super::{Class, Key, RELATIONS, Recipe, Setting};

/// How the names of the extension's own schemas begin.
const OWN_SCHEMAS: &str = "_timescaledb_";

/// The first half of a job's key, which no system catalog has.
const JOBS: u32 = 0;

#[derive(Default, Deserialize)]
pub(super) struct Timescale {
    hypertables: Vec<Hypertable>,
    aggregates: Vec<ContinuousAggregate>,
    jobs: Vec<Found>,
}

#[derive(Deserialize)]
struct Hypertable {
    id: u32,
    dimensions: Vec<String>,
    settings: Vec<Setting>,
    chunks: Vec<u32>,
}

#[derive(Deserialize)]
struct ContinuousAggregate {
    id: u32,
    target: String,
    query: Option<String>,
    source: Option<u32>,
}

impl Timescale {
    /// Turns what the server's own catalogs show into what the user made.
    #[expect(clippy::vec_box, reason = "the reader keeps them so")]
    pub fn adapt(&mut self, found: &mut Vec<Box<Found>>) {
        let chunks = self.hypertables.iter().flat_map(|table| &table.chunks);
        let chunks: HashSet<_> = chunks.map(|&id| Key(RELATIONS, id)).collect();
        found.retain(|found| !chunks.contains(&found.key) && !is_internal(found));
        for found in found.iter_mut().filter(|found| found.key.0 == RELATIONS) {
            if let Some(table) = self.hypertable(found.key.1) {
                found.chunks.clone_from(&table.chunks);
            }
            let aggregate = self.aggregates.iter().find(|view| view.id == found.key.1);
            if let Some(aggregate) = aggregate {
                found.class = Class::MaterializedView;
                found
                    .needs
                    .extend(aggregate.source.map(|id| Key(RELATIONS, id)));
            }
        }
        found.extend(self.jobs.drain(..).map(Box::new));
    }

    /// Completes the recipe of the object with this key, which may be a part of the relation `holder`.
    pub fn complete(&self, key: Key, holder: Option<u32>, recipe: &mut Recipe) {
        if holder.is_some_and(|id| self.hypertable(id).is_some()) {
            reach_chunks(recipe);
        }
        recipe.is_timescales = key.0 == JOBS;
        if key.0 != RELATIONS {
            return;
        }
        if let Some(table) = self.hypertable(key.1) {
            reach_chunks(recipe);
            recipe.dimensions.clone_from(&table.dimensions);
            recipe.settings.extend(table.settings.iter().cloned());
        }
        if let Some(aggregate) = self.aggregates.iter().find(|view| view.id == key.1) {
            *recipe = Recipe {
                class: Class::MaterializedView,
                target: aggregate.target.clone(),
                shape: aggregate.query.clone().unwrap_or_default(),
                uncapturable: true,
                is_timescales: true,
                ..Recipe::default()
            };
        }
    }

    fn hypertable(&self, id: u32) -> Option<&Hypertable> {
        self.hypertables.iter().find(|table| table.id == id)
    }
}

fn is_internal(found: &Found) -> bool {
    match found.class {
        Class::Trigger => found.body.starts_with(OWN_SCHEMAS),
        Class::Table | Class::ExtensionTable | Class::View => {
            let schema = found.schema.as_deref().unwrap_or_default();
            schema.starts_with(OWN_SCHEMAS)
        }
        _ => false,
    }
}

/// The extension refuses `ALTER TABLE ONLY` on a hypertable.
fn reach_chunks(recipe: &mut Recipe) {
    let of_columns = recipe
        .columns
        .iter_mut()
        .flat_map(|column| &mut column.settings);
    let settings = recipe.settings.iter_mut().chain(of_columns);
    let statements = settings
        .flat_map(|Setting(set, unset)| [set, unset])
        .chain([&mut recipe.create])
        .chain(&mut recipe.drop);
    for statement in statements {
        if let Some(rest) = statement.strip_prefix("ALTER TABLE ONLY ") {
            *statement = format!("ALTER TABLE {rest}");
        }
    }
}
