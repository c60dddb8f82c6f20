//! Writing the database, or some of its tables, into a draft.

use std::collections::BTreeSet;
use std::path::Path;

use migrate_plan::Name;

use super::digests::TableDigests;
use super::integrity::{check_attached, check_integrity};
use super::rows::select_rows;
use super::tables_file::{TablesFile, content, open_new_copy};
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::error::is_sql_error;
use crate::db::sqlite::quote::identifier;
use crate::db::sqlite::raw::Switch;
use crate::db::sqlite::schema::{CatalogReader, Detail};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::{Draft, RowDigest};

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
        let scratch = draft.scratch_for_rows(self.connector.folder.as_deref())?;
        let (path, _) = scratch.file("copy.db")?;
        let copy = open_new_copy(self.connector, &path, draft).await?;
        copy.overwrite_with(self.live).await?;
        remove_rows(&copy, draft.excluded()).await?;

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

    /// Copies all of `tables` as one moment has them. The `tracked` ones need no digest.
    pub async fn copy_tables(
        &self,
        catalog: &Catalog,
        tables: &[Name],
        tracked: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        let mut file = TablesFile::create(self.live, self.connector, draft).await?;
        let mut digests = TableDigests::default();
        let copying = async {
            for name in tables {
                if let Some(table) = catalog.get(&ObjectId::table(name))
                    && let Some(digest) = copy_table(table, tracked, &mut file).await?
                {
                    digests.add(table, digest);
                }
            }
            Ok(())
        };
        self.live.in_savepoint(copying).await?;
        digests.note_in(draft, self.connector.is_encrypted());
        file.finish(draft).await
    }
}

/// The freed pages are zeroed, and so take no room once compressed. `VACUUM` would change rowids.
async fn remove_rows(copy: &Connection, tables: &BTreeSet<Name>) -> Result<()> {
    if tables.is_empty() {
        return Ok(());
    }
    copy.switch(Switch::Triggers, false).await?;
    let mut sql = String::from("PRAGMA foreign_keys = OFF; PRAGMA secure_delete = ON;");
    for table in tables {
        sql += &format!("DELETE FROM main.{};", identifier(&table.name));
    }
    copy.execute(sql).await.map(drop)
}

async fn copy_table(
    table: &Object,
    tracked: &[Name],
    file: &mut TablesFile<'_>,
) -> Result<Option<RowDigest>> {
    let detail = Detail::of(table).with_computed();
    if !detail.has_own_rows() {
        return Ok(None);
    }
    let name = &table.id.name;
    file.add_table(name, &detail).await?;
    if tracked.contains(name) {
        let select = select_rows(name, &detail);
        return file.add_rows(name, &detail, select).await.map(|()| None);
    }
    match file.add_all_rows(name, &detail).await {
        // Not every module can list its rows. With no copy, no undo calls the table unchanged.
        Err(error) if detail.is_virtual && is_sql_error(&error) => {
            file.remove_table(name).await.map(|()| None)
        }
        copied => copied.map(Some),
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
