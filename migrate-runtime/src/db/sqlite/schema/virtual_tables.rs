//! Where each virtual table keeps its rows, as far as SQLite and the table's module show it.

use std::collections::{BTreeMap, HashMap, HashSet};

use migrate_plan::Name;

use super::detail::{Detail, Storage};
use crate::db::dsn::without_prefix;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::quote::{identifier, literal};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

#[derive(Default)]
pub(super) struct VirtualTables {
    /// The tables that each definition made in a scratch database, or `None` if it failed there.
    tried: HashMap<String, Option<HashSet<String>>>,
}

impl VirtualTables {
    /// Ties each virtual table in `catalog` to its shadow tables.
    pub async fn describe(
        &mut self,
        catalog: &mut Catalog,
        live: &Connection,
        connector: &Connector,
    ) -> Result<()> {
        let candidates = shadow_candidates(catalog);
        if candidates.is_empty() {
            return Ok(());
        }
        let sql = "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'shadow'";
        let declared: HashSet<_> = live.values(sql).await?.into_iter().collect();
        let is_declared = |table: &Name| declared.contains(&table.name);
        for (name, mut shadows) in candidates {
            let Some(object) = catalog.get(&ObjectId::table(&name)).cloned() else {
                continue;
            };
            let mut detail = Detail::of(&object);
            if !shadows.iter().any(is_declared) {
                examine_module(live, &name, &mut detail).await?;
            } else if !shadows.iter().all(is_declared) {
                // The others are the application's, unless the module fails to declare them, as
                // sqlite-vec does.
                if let Some(made) = self.tables_made_by(&object.definition, connector).await {
                    shadows.retain(|table| is_declared(table) || made.contains(&table.name));
                }
            }
            insert_with_shadows(catalog, object, &detail, shadows);
        }
        Ok(())
    }

    async fn tables_made_by(
        &mut self,
        definition: &str,
        connector: &Connector,
    ) -> Option<&HashSet<String>> {
        if !self.tried.contains_key(definition) {
            // If it fails, every table that is named like a shadow counts as one.
            let made = create_in_memory(definition, connector).await.ok();
            self.tried.insert(definition.to_owned(), made);
        }
        self.tried.get(definition)?.as_ref()
    }
}

/// A module remembers some of what its shadow tables hold, and misses our own writes to them.
pub(in crate::db::sqlite) async fn reconnect_virtual_tables(live: &Connection) -> Result<()> {
    live.execute("PRAGMA writable_schema = RESET")
        .await
        .map(drop)
}

fn insert_with_shadows(
    catalog: &mut Catalog,
    mut object: Object,
    detail: &Detail,
    shadows: Vec<Name>,
) {
    for name in &shadows {
        if let Some(mut shadow) = catalog.get(&ObjectId::table(name)).cloned() {
            shadow.part_of = Some(object.id.name.clone());
            catalog.insert(shadow);
        }
    }
    let may_write_anywhere = detail.storage == Storage::Unknown;
    object.opaque = may_write_anywhere;
    if let Some(table) = &mut object.table {
        table.children = shadows;
        table.ignores_rollback = may_write_anywhere;
    }
    detail.put_into(&mut object);
    catalog.insert(object);
}

/// Each virtual table, with the plain tables that are named as its shadows would be: `NAME_suffix`.
fn shadow_candidates(catalog: &Catalog) -> BTreeMap<Name, Vec<Name>> {
    let mut candidates = BTreeMap::new();
    let mut plain_tables = Vec::new();
    for (name, table) in catalog.tables() {
        // Only a virtual table has no columns in the catalog.
        if table.columns.is_empty() {
            candidates.insert(name.clone(), Vec::new());
        } else {
            plain_tables.push(name);
        }
    }
    for table in plain_tables {
        let longest_owner = candidates
            .iter_mut()
            .filter(|(owner, _)| is_named_as_shadow(table, owner))
            .max_by_key(|(owner, _)| owner.name.len());
        if let Some((_, shadows)) = longest_owner {
            shadows.push(table.clone());
        }
    }
    candidates
}

fn is_named_as_shadow(table: &Name, owner: &Name) -> bool {
    without_prefix(&table.name, &owner.name).is_some_and(|suffix| suffix.starts_with('_'))
}

async fn create_in_memory(definition: &str, connector: &Connector) -> Result<HashSet<String>> {
    let scratch = connector.open_in_memory().await?;
    scratch.execute(definition).await?;
    let names = scratch
        .values("SELECT name FROM main.sqlite_schema")
        .await?;
    scratch.close().await?;
    Ok(names.into_iter().collect())
}

/// Fills in the storage of a table with no declared shadows, and the columns to compare it by.
async fn examine_module(live: &Connection, table: &Name, detail: &mut Detail) -> Result<()> {
    let name = literal(&table.name);
    let sql = format!("SELECT name FROM pragma_table_info({name}, 'main')");
    let Some(columns) = live.query_if_valid(sql).await? else {
        detail.storage = Storage::NotLoaded;
        return Ok(());
    };
    // SQLite has no error code of its own for a module that cannot write, so its text must tell.
    let deletion = format!("EXPLAIN DELETE FROM main.{}", identifier(&table.name));
    if let Err(error) = live.query(deletion).await
        && error.message.ends_with("may not be modified")
    {
        detail.storage = Storage::ReadOnly;
        return Ok(());
    }
    detail.storage = Storage::Unknown;
    detail.stored = columns.iter().map(|row| row.text(0).to_owned()).collect();
    Ok(())
}
