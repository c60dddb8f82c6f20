//! The one file of a copy that holds only some tables, or only some of their rows.

use std::path::{Path, PathBuf};

use migrate_plan::Name;

use super::rows::{insert_into, select_rows, transfer_and_digest, transfer_rows};
use super::unpacked::ENCRYPTION_FACT;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::quote::{identifier_list, in_main, literal};
use crate::db::sqlite::schema::{Detail, samples_id};
use crate::error::Result;
use crate::format::Content;
use crate::storage::{Draft, RowDigest, Scratch};

/// Its tables have their columns and rowids, but no types or constraints. So every value stays as
/// it is stored, and any `sqlite3` can read it without the application's functions.
pub(in crate::db::sqlite) struct TablesFile<'a> {
    live: &'a Connection,
    copy: Connection,
    path: PathBuf,
    rows: u64,
    _folder: Scratch,
}

impl<'a> TablesFile<'a> {
    pub async fn create(
        live: &'a Connection,
        connector: &Connector,
        draft: &mut Draft,
    ) -> Result<Self> {
        let folder = draft.scratch_for_rows(connector.folder.as_deref())?;
        let (path, _) = folder.file("tables.db")?;
        let copy = open_new_copy(connector, &path, draft).await?;
        let encoding = literal(&live.value("PRAGMA encoding").await?);
        copy.execute(format!("PRAGMA encoding = {encoding}"))
            .await?;
        // The write makes the file a database even if no table goes into it.
        copy.execute("BEGIN; PRAGMA user_version = 0").await?;
        Ok(Self {
            live,
            copy,
            path,
            rows: 0,
            _folder: folder,
        })
    }

    /// Adds an empty table with the stored columns of `layout`.
    pub async fn add_table(&self, table: &Name, layout: &Detail) -> Result<()> {
        // The pool's `after_connect` may have made a table of that name in an encrypted copy.
        self.remove_table(table).await?;
        let columns = identifier_list(&layout.stored);
        let create = format!("CREATE TABLE {} ({columns})", in_main(table));
        self.copy.execute(create).await.map(drop)
    }

    pub async fn remove_table(&self, table: &Name) -> Result<()> {
        let sql = format!("DROP TABLE IF EXISTS {}", in_main(table));
        self.copy.execute(sql).await.map(drop)
    }

    /// `select` runs on the live database, and gives the rowid and the columns of `layout`.
    pub async fn add_rows(&mut self, table: &Name, layout: &Detail, select: String) -> Result<()> {
        let insert = insert_into(table, layout);
        self.rows += transfer_rows(&self.copy, insert, self.live, select).await?;
        Ok(())
    }

    /// Adds all the rows of the live `table`, and returns their digest.
    pub async fn add_all_rows(&mut self, table: &Name, layout: &Detail) -> Result<RowDigest> {
        let (insert, select) = (insert_into(table, layout), select_rows(table, layout));
        let (rows, digest) = transfer_and_digest(&self.copy, insert, self.live, select).await?;
        self.rows += rows;
        Ok(digest)
    }

    pub async fn finish(self, draft: &mut Draft) -> Result<()> {
        self.copy.execute("COMMIT").await?;
        self.copy.close().await?;
        let mut file = draft.create_file("tables", "db");
        file.write_file(&self.path).await?;
        draft.add(file, content(self.rows)).await
    }
}

pub(super) async fn open_new_copy(
    connector: &Connector,
    path: &Path,
    draft: &mut Draft,
) -> Result<Connection> {
    if connector.is_encrypted() {
        draft.note(ENCRYPTION_FACT, "sqlcipher");
        draft.withhold_detail(samples_id());
    }
    connector.open_copy(path).await
}

pub(super) fn content(rows: u64) -> Content {
    Content {
        rows,
        ..Content::default()
    }
}
