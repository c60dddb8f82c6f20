//! Writing the database, or some of its tables, into a draft.

use std::path::Path;

use migrate_plan::Name;

use super::integrity::{check_attached, check_integrity};
use super::rows::copy_rows;
use super::unpacked::ENCRYPTION_FACT;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::error::is_sql_error;
use crate::db::sqlite::quote::{identifier, literal};
use crate::db::sqlite::schema::{CatalogReader, Detail, samples_id};
use crate::error::Result;
use crate::format::Content;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Draft;

pub(in crate::db::sqlite) struct Dumper<'a> {
    live: &'a Connection,
    connector: &'a Connector,
}

/// Whether a damaged database fails its backup.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::db::sqlite) enum Integrity {
    Required,
    /// Damage is the best reason to restore, and the damaged bytes are still worth saving.
    Unchecked,
}

/// What a copy of the whole database holds.
#[derive(Default)]
struct Contents {
    catalog: Catalog,
    rows: u64,
}

impl<'a> Dumper<'a> {
    pub fn new(live: &'a Connection, connector: &'a Connector) -> Self {
        Self { live, connector }
    }

    /// Copies the pages as one read transaction sees them, WAL included, and so keeps every rowid.
    pub async fn back_up(&self, draft: &mut Draft, integrity: Integrity) -> Result<Catalog> {
        let scratch = draft.scratch()?;
        let (path, _) = scratch.file("copy.db")?;
        let copy = self.open_new_copy(&path, draft).await?;
        copy.overwrite_with(self.live).await?;

        let mut file = draft.create_file("database", "db");
        let inspected = if self.connector.is_encrypted() {
            // The copy has a salt of its own, so only this connection can read it.
            if integrity == Integrity::Required {
                check_integrity(&copy, "main").await?;
            }
            let inspected = self.read_contents(&copy).await;
            copy.close().await?;
            file.write_file(&path).await?;
            inspected
        } else {
            copy.close().await?;
            let inspecting = self.inspect_plain_file(&path, integrity);
            let (written, inspected) = tokio::join!(file.write_file(&path), inspecting);
            written?;
            inspected
        };
        let contents = match integrity {
            Integrity::Required => inspected?,
            Integrity::Unchecked => inspected.unwrap_or_default(),
        };
        draft.add(file, content(contents.rows)).await?;
        Ok(contents.catalog)
    }

    async fn inspect_plain_file(&self, path: &Path, integrity: Integrity) -> Result<Contents> {
        if integrity == Integrity::Required {
            check_attached(self.live, path).await?;
        }
        let copy = Connection::to_unpacked_copy(path).await?;
        let contents = self.read_contents(&copy).await;
        copy.close().await?;
        contents
    }

    async fn read_contents(&self, copy: &Connection) -> Result<Contents> {
        let mut reader = CatalogReader::default();
        let catalog = reader.catalog(copy, self.live, self.connector).await?;
        let rows = count_rows(copy, &catalog).await?;
        Ok(Contents { catalog, rows })
    }

    /// Copies all of `tables` as one moment has them.
    pub async fn copy_tables(
        &self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        // A savepoint gives one view whether or not a transaction is open already.
        self.live.execute("SAVEPOINT one_view").await?;
        let copied = self.write_tables(catalog, tables, draft).await;
        let released = self.live.execute("RELEASE one_view").await;
        copied.and(released.map(drop))
    }

    async fn write_tables(
        &self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        let scratch = draft.scratch()?;
        let (path, _) = scratch.file("tables.db")?;
        let copy = self.open_new_copy(&path, draft).await?;
        let encoding = literal(&self.live.value("PRAGMA encoding").await?);
        copy.execute(format!("PRAGMA encoding = {encoding}"))
            .await?;
        // The write makes the file a database even if no table goes into it.
        copy.execute("BEGIN; PRAGMA user_version = 0").await?;
        let mut rows = 0;
        for name in tables {
            if let Some(table) = catalog.get(&ObjectId::table(name)) {
                rows += self.copy_table(table, &copy).await?;
            }
        }
        copy.execute("COMMIT").await?;
        copy.close().await?;
        let mut file = draft.create_file("tables", "db");
        file.write_file(&path).await?;
        draft.add(file, content(rows)).await
    }

    /// The copy has the table's columns and rowids, but no types or constraints. So every value
    /// stays as it is stored, and any `sqlite3` can read it without the application's functions.
    async fn copy_table(&self, table: &Object, copy: &Connection) -> Result<u64> {
        let detail = Detail::of(table).with_computed();
        if !detail.has_own_rows() {
            return Ok(0);
        }
        let name = identifier(&table.id.name.name);
        let columns: Vec<_> = detail.stored.iter().map(|name| identifier(name)).collect();
        // The pool's `after_connect` may have made a table of that name in an encrypted copy.
        let drop = format!("DROP TABLE IF EXISTS main.{name}");
        let create = format!("CREATE TABLE main.{name} ({})", columns.join(", "));
        copy.execute(format!("{drop}; {create}")).await?;
        match copy_rows(copy, self.live, &table.id.name, &detail).await {
            // Not every module can list its rows. With no copy, no undo calls the table unchanged.
            Err(error) if detail.is_virtual && is_sql_error(&error) => {
                copy.execute(drop).await?;
                Ok(0)
            }
            copied => copied,
        }
    }

    async fn open_new_copy(&self, path: &Path, draft: &mut Draft) -> Result<Connection> {
        if self.connector.is_encrypted() {
            draft.note(ENCRYPTION_FACT, "sqlcipher");
            draft.withhold_detail(samples_id());
        }
        self.connector.open_copy(path).await
    }
}

async fn count_rows(copy: &Connection, catalog: &Catalog) -> Result<u64> {
    let mut counts = String::new();
    for (name, table) in catalog.tables() {
        let is_virtual = table.columns.is_empty();
        if !is_virtual {
            counts += &format!("SELECT count(*) FROM {};", identifier(&name.name));
        }
    }
    let counts = copy.query(counts).await?;
    counts.iter().map(|count| count.number::<u64>(0)).sum()
}

fn content(rows: u64) -> Content {
    Content {
        rows,
        ..Content::default()
    }
}
