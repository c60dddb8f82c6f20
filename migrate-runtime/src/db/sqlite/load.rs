//! Replacing the whole database with a backup.
//!
//! The pages go through SQLite's own pager and locks, so other connections see the old database or
//! the new, and never a mix.

use async_trait::async_trait;
use migrate_plan::ObjectKind;
use tokio::sync::oneshot;

use super::backend::Sqlite;
use super::blank::blank_like;
use super::connection::Connection;
use super::connector::Connector;
use super::copy::{Dumper, Integrity, UnpackedCopy};
use super::error::SqliteError;
use crate::db::traits::{
    Dump, Freshness, Load, ReadCatalog, Rescue, Restore, Reversal, Revert, Rows, Session,
    TableReversal,
};
use crate::error::{RestoreError, Result};
use crate::model::Object;
use crate::storage::Backup;

#[async_trait]
impl Load for Sqlite {
    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        if restore.wanted.is_empty() && !restore.backup.catalog()?.is_empty() {
            let scratch = restore.backup.scratch()?;
            let blank = blank_like(&self.connection, &self.connector, &scratch).await?;
            self.loader().overwrite(&blank, rescue).await?;
            return blank.close().await;
        }
        if restore.kept.is_empty() {
            return self.loader().restore(restore.backup, rescue).await;
        }
        let result = self.restore_table_by_table(restore, rescue).await;
        if result.is_err() {
            // The first error is the one to report.
            let _ = self.rollback().await;
        }
        result
    }
}

impl Sqlite {
    /// Replacing the pages would take the kept tables with it, so this works as an undo does.
    async fn restore_table_by_table(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        self.lock_and_rescue(rescue).await?;
        let now = self.catalog(Freshness::Fresh).await?;
        let mut reloaded: Vec<_> = restore.wanted.of_kind(ObjectKind::Table).collect();
        reloaded.retain(|table| !restore.kept.contains(&table.id));
        let reload = |table: &&Object| TableReversal {
            before: table.id.name.clone(),
            now: now.get(&table.id).map(|it| it.id.name.clone()),
            rows: Rows::Reloaded(restore.backup.clone()),
        };
        let mut created: Vec<_> = now.tables().map(|(name, _)| name.clone()).collect();
        created.retain(|name| restore.wanted.table(name).is_none());
        let reversal = Reversal {
            before: restore.wanted,
            now: &now,
            objects: restore.wanted.differences(&now),
            tables: reloaded.iter().map(reload).collect(),
            created,
            edits: Vec::new(),
            record_of_edits: Vec::new(),
        };
        self.revert(&reversal).await?;
        for table in reloaded {
            if !self.rows_match(table, restore.backup).await? {
                return Err(RestoreError::DifferentRows.into());
            }
        }
        self.commit().await
    }

    /// A connection that holds the write lock cannot copy its own pages, so a second one does.
    async fn lock_and_rescue(&mut self, rescue: Option<&mut dyn Rescue>) -> Result<()> {
        let Some(rescue) = rescue else {
            return self.begin_undo(&[]).await;
        };
        let file = "SELECT file FROM pragma_database_list WHERE name = 'main'";
        let shuts_others_out = self.connection.value(file).await?.is_empty()
            || self.connection.value("PRAGMA main.locking_mode").await? == "exclusive";
        if shuts_others_out {
            self.loader().save(&self.connection, rescue).await?;
            return self.begin_undo(&[]).await;
        }
        let reader = self.connector.connect_again().await?;
        self.begin_undo(&[]).await?;
        let saved = self.loader().save(&reader, rescue).await;
        saved.and(reader.close().await)
    }

    fn loader(&self) -> Loader<'_> {
        Loader {
            live: &self.connection,
            connector: &self.connector,
        }
    }
}

struct Loader<'a> {
    live: &'a Connection,
    connector: &'a Connector,
}

impl Loader<'_> {
    async fn restore(&self, backup: &Backup, rescue: Option<&mut dyn Rescue>) -> Result<()> {
        let journal_mode = self.live.value("PRAGMA journal_mode").await?;
        let source = self.unpack(backup, &journal_mode).await?;
        self.overwrite(&source.connection, rescue).await
    }

    async fn overwrite(&self, source: &Connection, rescue: Option<&mut dyn Rescue>) -> Result<()> {
        if let Some(rescue) = rescue {
            if self.live.value("PRAGMA journal_mode").await? == "wal" {
                return self.rescue_and_overwrite(source, rescue).await;
            }
            self.rescue_and_keep_lock(rescue).await?;
        }
        self.live.overwrite_with(source).await
    }

    async fn unpack(&self, backup: &Backup, journal_mode: &str) -> Result<UnpackedCopy> {
        let source = UnpackedCopy::new(backup, self.connector).await?;
        if source.is_encrypted {
            // It has opened with the database's cipher settings, so it has the same page size.
            return Ok(source);
        }
        if self.connector.is_encrypted() {
            return Err(SqliteError::OnlyDatabaseEncrypted.into());
        }
        // A database in WAL mode or in memory takes only pages of its own size.
        if matches!(journal_mode, "wal" | "memory") {
            let page_size = self.live.value("PRAGMA page_size").await?;
            return source.with_page_size(&page_size).await;
        }
        Ok(source)
    }

    /// In WAL mode a second connection can read the old rows while this one holds the write lock.
    async fn rescue_and_overwrite(
        &self,
        source: &Connection,
        rescue: &mut dyn Rescue,
    ) -> Result<()> {
        let reader = self.connector.connect_again().await?;
        let (send_locked, locked) = oneshot::channel();
        let (send_saved, saved) = oneshot::channel();
        let wait_for_rescue = move || {
            let _ = send_locked.send(());
            let saved = saved.blocking_recv();
            saved.unwrap_or_else(|_| Err(SqliteError::RestoreStopped.into()))
        };
        let overwriting = self.live.raw_with(source, |live, source| {
            live.overwrite_with(source, wait_for_rescue)
        });
        let saving = async {
            if locked.await.is_ok() {
                let _ = send_saved.send(self.save(&reader, rescue).await);
            }
        };
        let (overwritten, ()) = tokio::join!(overwriting, saving);
        let closed = reader.close().await;
        overwritten.and(closed)
    }

    /// Without WAL, a lock taken in the exclusive locking mode lasts until the next write has
    /// ended, even if the mode is set back before that.
    async fn rescue_and_keep_lock(&self, rescue: &mut dyn Rescue) -> Result<()> {
        let locking_mode = self.live.value("PRAGMA locking_mode").await?;
        let lock = "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT";
        let saved = match self.live.execute(lock).await {
            Ok(_) => self.save(self.live, rescue).await,
            Err(error) => Err(error),
        };
        let reset = format!("PRAGMA locking_mode = {locking_mode}");
        self.live.execute(reset).await?;
        saved
    }

    async fn save(&self, from: &Connection, rescue: &mut dyn Rescue) -> Result<()> {
        let dumper = Dumper::new(from, self.connector);
        let catalog = dumper.back_up(rescue.draft(), Integrity::Unchecked).await?;
        rescue.keep(&catalog).await
    }
}
