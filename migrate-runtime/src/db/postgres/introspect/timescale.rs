//! TimescaleDB's objects, as their user sees them.
//!
//! A hypertable is one table that holds all its rows. Its chunks and the extension's own tables are
//! left out, because the application's inserts change them at any time, and because loading rows
//! makes them again.

use std::collections::HashSet;

use serde::Deserialize;

use super::catalog_row::CatalogRow;
use crate::db::postgres::ddl::{Class, ObjectDdl, ObjectKey, RELATIONS, Setting};

/// How the names of the extension's own schemas begin.
const OWN_SCHEMAS: &str = "_timescaledb_";

/// The first half of a job's key, which no system catalog has.
const JOBS: u32 = 0;

#[derive(Default, Deserialize)]
pub(super) struct Timescale {
    hypertables: Vec<Hypertable>,
    aggregates: Vec<ContinuousAggregate>,
    jobs: Vec<CatalogRow>,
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
    #[expect(clippy::vec_box, reason = "the builder keeps them boxed")]
    pub fn adapt(&mut self, rows: &mut Vec<Box<CatalogRow>>) {
        let chunks = self.hypertables.iter().flat_map(|table| &table.chunks);
        let chunks: HashSet<_> = chunks.map(|&id| ObjectKey(RELATIONS, id)).collect();
        rows.retain(|row| !chunks.contains(&row.key) && !is_internal(row));
        for row in rows.iter_mut().filter(|row| row.key.0 == RELATIONS) {
            if let Some(table) = self.hypertable(row.key.1) {
                row.chunks.clone_from(&table.chunks);
            }
            let aggregate = self.aggregates.iter().find(|view| view.id == row.key.1);
            if let Some(aggregate) = aggregate {
                row.class = Class::MaterializedView;
                row.needs
                    .extend(aggregate.source.map(|id| ObjectKey(RELATIONS, id)));
            }
        }
        rows.extend(self.jobs.drain(..).map(Box::new));
    }

    /// Completes the definition of the object with this key, which may be a part of the relation
    /// `part_of`.
    pub fn complete(&self, key: ObjectKey, part_of: Option<u32>, ddl: &mut ObjectDdl) {
        if part_of.is_some_and(|id| self.hypertable(id).is_some()) {
            extend_to_chunks(ddl);
        }
        ddl.is_timescales = key.0 == JOBS;
        if key.0 != RELATIONS {
            return;
        }
        if let Some(table) = self.hypertable(key.1) {
            extend_to_chunks(ddl);
            ddl.dimensions.clone_from(&table.dimensions);
            ddl.settings.extend(table.settings.iter().cloned());
        }
        if let Some(aggregate) = self.aggregates.iter().find(|view| view.id == key.1) {
            *ddl = ObjectDdl {
                class: Class::MaterializedView,
                target: aggregate.target.clone(),
                shape: aggregate.query.clone().unwrap_or_default(),
                uncapturable: true,
                is_timescales: true,
                ..ObjectDdl::default()
            };
        }
    }

    fn hypertable(&self, id: u32) -> Option<&Hypertable> {
        self.hypertables.iter().find(|table| table.id == id)
    }
}

fn is_internal(row: &CatalogRow) -> bool {
    match row.class {
        Class::Trigger => row.body.starts_with(OWN_SCHEMAS),
        Class::Table | Class::ExtensionTable | Class::View => {
            let schema = row.schema.as_deref().unwrap_or_default();
            schema.starts_with(OWN_SCHEMAS)
        }
        _ => false,
    }
}

/// The extension refuses `ALTER TABLE ONLY` on a hypertable.
fn extend_to_chunks(ddl: &mut ObjectDdl) {
    let of_columns = ddl
        .columns
        .iter_mut()
        .flat_map(|column| &mut column.settings);
    let settings = ddl.settings.iter_mut().chain(of_columns);
    let statements = settings
        .flat_map(|Setting(set, unset)| [set, unset])
        .chain([&mut ddl.create])
        .chain(&mut ddl.drop);
    for statement in statements {
        if let Some(rest) = statement.strip_prefix("ALTER TABLE ONLY ") {
            *statement = format!("ALTER TABLE {rest}");
        }
    }
}
