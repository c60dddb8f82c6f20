//! Where each virtual table keeps its rows, as far as SQLite and the table's module show it.

use std::collections::{BTreeMap, HashMap, HashSet};

use migrate_plan::Name;
use serde::{Deserialize, Serialize};

use super::Detail;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::{quoted, text};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::db::sqlite) enum Storage {
    /// In this database: a plain table, or one whose module names its shadow tables to SQLite.
    #[default]
    Database,
    /// Its module cannot write.
    ReadOnly,
    /// This connection lacks its module, and so can neither read nor write it.
    NotLoaded,
    /// Its module can write, and does not say where. Only reading the rows shows whether they have changed.
    Unknown,
}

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
        let families = families(catalog);
        if families.is_empty() {
            return Ok(());
        }
        let sql = "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'shadow'";
        let rows = live.query(sql).await?;
        let declared: HashSet<_> = rows.iter().map(|row| row.text(0)).collect();
        for (name, mut shadows) in families {
            let Some(mut object) = catalog.get(&ObjectId::table(&name)).cloned() else {
                continue;
            };
            let mut detail = Detail::of(&object);
            let is_declared = |table: &Name| declared.contains(table.name.as_str());
            if !shadows.iter().any(is_declared) {
                (detail.storage, detail.stored) = examine(live, &name).await?;
            } else if !shadows.iter().all(is_declared) {
                // The others are the application's, or the module has forgotten to declare them, as sqlite-vec has.
                if let Some(made) = self.tables_made_by(&object.definition, connector).await {
                    shadows.retain(|table| is_declared(table) || made.contains(&table.name));
                }
            }
            for shadow in &shadows {
                if let Some(mut shadow) = catalog.get(&ObjectId::table(shadow)).cloned() {
                    shadow.part_of = Some(name.clone());
                    catalog.insert(shadow);
                }
            }
            object.opaque = detail.storage == Storage::Unknown;
            if let Some(table) = &mut object.table {
                table.children = shadows;
                table.ignores_rollback = detail.storage == Storage::Unknown;
            }
            detail.put_into(&mut object);
            catalog.insert(object);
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

/// Each virtual table, with the plain tables that are named as its shadows would be: `NAME_anything`.
fn families(catalog: &Catalog) -> BTreeMap<Name, Vec<Name>> {
    // Only a virtual table has no columns in the catalog.
    let (virtual_tables, plain_tables): (Vec<_>, Vec<_>) = catalog
        .tables()
        .partition(|(_, table)| table.columns.is_empty());
    let mut families = BTreeMap::new();
    for (name, _) in &virtual_tables {
        families.insert((*name).clone(), Vec::new());
    }
    for (table, _) in plain_tables {
        let owners = families.iter_mut().filter(|(owner, _)| {
            crate::db::dsn::without_prefix(&table.name, &owner.name)
                .is_some_and(|suffix| suffix.starts_with('_'))
        });
        if let Some((_, shadows)) = owners.max_by_key(|(owner, _)| owner.name.len()) {
            shadows.push(table.clone());
        }
    }
    families
}

async fn create_in_memory(definition: &str, connector: &Connector) -> Result<HashSet<String>> {
    let scratch = connector.open_in_memory().await?;
    scratch.execute(definition).await?;
    let tables = scratch.query("SELECT name FROM main.sqlite_schema").await?;
    scratch.close().await?;
    Ok(tables.iter().map(|row| row.text(0).to_owned()).collect())
}

/// For a table with no declared shadows: what can be done with it, and the columns to compare it by.
async fn examine(live: &Connection, table: &Name) -> Result<(Storage, Vec<String>)> {
    let columns = format!(
        "SELECT name FROM pragma_table_info({}, 'main')",
        text(&table.name)
    );
    let Some(columns) = live.query_if_valid(columns).await? else {
        return Ok((Storage::NotLoaded, Vec::new()));
    };
    let deletion = format!("EXPLAIN DELETE FROM main.{}", quoted(&table.name));
    if let Err(problem) = live.query(deletion).await
        && problem.message.ends_with("may not be modified")
    {
        return Ok((Storage::ReadOnly, Vec::new()));
    }
    let columns = columns.iter().map(|row| row.text(0).to_owned());
    Ok((Storage::Unknown, columns.collect()))
}

/// Whether `object` is a virtual table whose rows are in no table of the database, for this reason.
pub(in crate::db::sqlite) fn has_no_shadows(object: &Object, storage: Storage) -> bool {
    let is_bare =
        |table: &crate::model::Table| table.columns.is_empty() && table.children.is_empty();
    object.table.as_ref().is_some_and(is_bare) && Detail::of(object).storage == storage
}
