//! Getting one consistent view of the database, and copying from it.

use std::collections::BTreeSet;

use migrate_plan::Name;

use super::new_database::new_database_catalog;
use super::omissions::{Omissions, Readable};
use super::script::write_script;
use crate::db::postgres::client::Client;
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::retries::Retries;
use crate::db::postgres::write_lock::read_lock_statements;
use crate::db::postgres::{advisory_locks, counters, read_scope, rows};
use crate::error::Result;
use crate::model::{Catalog, Counters, ObjectId};
use crate::storage::Draft;

const SELECTABLE_TABLES: &str = "
    SELECT nspname, relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't'
        AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
        AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')";

const BOOTSTRAP_SUPERUSER: &str = "SELECT pg_get_userbyid(10)";

/// Writes one copy.
pub(crate) struct Dumper<'a> {
    client: &'a mut Client,
    draft: &'a mut Draft,
}

/// What a backup knows before it copies the first row.
struct Inventory {
    catalog: Catalog,
    readable: Readable,
    counters: Counters,
    omissions: Omissions,
}

impl<'a> Dumper<'a> {
    pub fn new(client: &'a mut Client, draft: &'a mut Draft) -> Self {
        Self { client, draft }
    }

    pub async fn back_up(mut self, reader: &mut CatalogReader) -> Result<Catalog> {
        let mut retries = Retries::within(self.client.wait_limit);
        loop {
            let selectable = self.client.in_own_role(SELECTABLE_TABLES).await?;
            let listed = self.client.connection.names(selectable).await?;
            read_scope::begin(self.client).await?;
            let error = match self
                .take_inventory(reader, listed.into_iter().collect())
                .await
            {
                Ok(inventory) => {
                    let written = self.write_backup(inventory).await;
                    return read_scope::end(self.client, written).await;
                }
                Err(error) => error,
            };
            read_scope::end(self.client, Ok(())).await?;
            if !retries.pause_after(&error).await {
                return Err(error);
            }
        }
    }

    /// Locks the `listed` tables before the first query fixes the view. A table that is emptied or
    /// rewritten after that would read as empty.
    async fn take_inventory(
        &mut self,
        reader: &mut CatalogReader,
        listed: BTreeSet<Name>,
    ) -> Result<Inventory> {
        let locks = read_lock_statements(&listed) + &advisory_locks::announce_backup();
        self.client.connection.run(locks).await?;
        let catalog = reader.read_in_scope(self.client).await?;
        let mut tables: Vec<_> = catalog.tables().map(|(name, _)| name.clone()).collect();
        tables.retain(|table| !self.draft.excluded().contains(table));
        let version = self.client.connection.major_version();
        let mut omissions = Omissions::of_definitions(&catalog, version)?;
        let readable = omissions
            .readable_tables(self.client, &catalog, &tables)
            .await?;
        let unlocked = readable
            .iter()
            .filter(|(table, role)| role.is_none() && !listed.contains(table));
        let locks = read_lock_statements(unlocked.map(|(table, _)| table));
        let connection = &mut self.client.connection;
        connection.run(locks).await?;
        let sequences = counters::Sequences::list(connection).await?;
        omissions.add_sequences(&sequences);
        let counters = sequences.read(connection).await?;
        Ok(Inventory {
            catalog,
            readable,
            counters,
            omissions,
        })
    }

    async fn write_backup(&mut self, inventory: Inventory) -> Result<Catalog> {
        let Inventory {
            catalog,
            readable,
            counters,
            omissions,
        } = inventory;
        self.draft.omit(omissions.whole)?;
        self.draft.omit_in_part(omissions.partial)?;
        self.draft.leave_out(omissions.foreign);
        let connection = &mut self.client.connection;
        let superuser = connection
            .value(BOOTSTRAP_SUPERUSER)
            .await?
            .unwrap_or_default();
        let start = new_database_catalog(&catalog, connection.major_version(), &superuser)?;
        write_script(self.client, self.draft, &start, &catalog, readable).await?;
        counters::write_file(&counters, self.draft).await?;
        Ok(catalog)
    }

    /// The copy also makes the tables, and the types and functions that they need, so that it loads
    /// anywhere.
    pub async fn copy_tables(mut self, catalog: &Catalog, tables: &[Name]) -> Result<()> {
        read_scope::begin(self.client).await?;
        let written = self.write_tables(catalog, tables).await;
        read_scope::end(self.client, written).await
    }

    async fn write_tables(&mut self, catalog: &Catalog, tables: &[Name]) -> Result<()> {
        rows::lock_for_reading(self.client, tables).await?;
        let mut omissions = Omissions::default();
        let readable = omissions
            .readable_tables(self.client, catalog, tables)
            .await?;
        self.draft.omit(omissions.whole)?;
        self.draft.leave_out(omissions.foreign);
        let needed = with_dependencies(catalog, tables);
        let mut start = needed.clone();
        start.retain(|object| object.built_in);
        write_script(self.client, self.draft, &start, &needed, readable).await
    }
}

/// `tables`, and whatever they depend on, however indirectly.
fn with_dependencies(catalog: &Catalog, tables: &[Name]) -> Catalog {
    let mut needed = Catalog::default();
    let mut waiting: Vec<_> = tables
        .iter()
        .filter_map(|table| catalog.get(&ObjectId::table(table)))
        .collect();
    while let Some(object) = waiting.pop() {
        if needed.get(&object.id).is_none() {
            waiting.extend(object.depends_on.iter().filter_map(|id| catalog.get(id)));
            needed.insert(object.clone());
        }
    }
    needed
}
