//! Putting a catalog together from its sources.

use migrate_plan::{Name, ObjectKind};

use super::cache::SchemaCache;
use super::functions::Functions;
use super::statistics::{STATISTICS_TABLES, hide_samples};
use super::virtual_tables::VirtualTables;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// Reads one database's catalog, and remembers what makes the next read quicker.
#[derive(Default)]
pub(in crate::db::sqlite) struct CatalogReader {
    schema: SchemaCache,
    virtual_tables: VirtualTables,
    /// Read once, because no statement can register a function.
    functions: Option<Functions>,
}

impl CatalogReader {
    /// `source` is the database or a fresh copy of it. Modules and functions are looked up in
    /// `live`, because only the application's connection has them.
    pub async fn catalog(
        &mut self,
        source: &Connection,
        live: &Connection,
        connector: &Connector,
    ) -> Result<Catalog> {
        let mut catalog = self.schema.read(source).await?;
        for table in &STATISTICS_TABLES {
            if self.schema.has_table(table.name) {
                catalog.insert(table.read(source).await?);
            }
        }
        catalog.insert(read_settings(source).await?);
        self.virtual_tables
            .describe(&mut catalog, live, connector)
            .await?;
        let functions = match &self.functions {
            Some(functions) => functions,
            None => self.functions.insert(Functions::read(live).await?),
        };
        functions.describe(&mut catalog);
        if connector.is_encrypted() {
            hide_samples(&mut catalog);
        }
        Ok(catalog)
    }
}

/// The object for the settings that are stored in the database and that undo puts back.
pub(in crate::db::sqlite) fn settings_id() -> ObjectId {
    ObjectId::new(ObjectKind::Database, Name::default())
}

async fn read_settings(connection: &Connection) -> Result<Object> {
    let sql = "SELECT format('PRAGMA user_version = %d; PRAGMA application_id = %d', \
               user_version, application_id) FROM pragma_user_version, pragma_application_id";
    Ok(Object {
        built_in: true,
        ..Object::new(settings_id(), connection.value(sql).await?)
    })
}
