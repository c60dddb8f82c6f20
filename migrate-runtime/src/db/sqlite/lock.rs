//! Setting the connection up for a command, taking the migration lock, and giving both back.

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;

use super::backend::Sqlite;
use super::connection::Connection;
use super::database_file::DatabaseFile;
use super::lock_file::MigrationLock;
use super::pragma::{BUSY_TIMEOUT, is_unsafe_journal_mode};
use super::scratch::ScratchDatabase;
use super::script::Settings;
use crate::db::traits::Lock;
use crate::error::{ErrorKind, Result};
use crate::storage::remove_abandoned_scratch;

#[async_trait]
impl Lock for Sqlite {
    async fn prepare(&mut self) -> Result<()> {
        self.needs_reset = true;
        self.connector.prepare(&self.connection).await?;
        self.interrupter = Some(self.connection.interrupter().await?);
        raise_busy_timeout(&self.connection, &mut self.settings).await?;
        self.file = DatabaseFile::read(&self.connection).await?;
        self.connector.folder = self.file.path().and_then(Path::parent).map(Into::into);
        let is_encrypted = self.connector.is_encrypted();
        self.runner.prepare(&self.file, is_encrypted).await
    }

    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.connector.check_key().await?;
        self.lock = Some(MigrationLock::take(self.file.path(), timeout).await?);
        self.scratch = ScratchDatabase::beside(self.file.path(), self.connector.is_encrypted());
        if let Some(folder) = &self.connector.folder {
            remove_abandoned_scratch(folder);
        }
        if self.file.path().is_some() {
            use_wal_if_new(&self.connection).await?;
        }
        use_safe_journal_mode(&self.connection, &self.file, &mut self.settings).await
    }

    async fn close(mut self: Box<Self>) {
        if self.needs_reset {
            self.reset().await;
        }
    }
}

async fn raise_busy_timeout(connection: &Connection, settings: &mut Settings) -> Result<()> {
    let present = connection.value("PRAGMA busy_timeout").await?;
    let millis = present.parse().unwrap_or(0).max(BUSY_TIMEOUT.as_millis());
    let pragma = format!("PRAGMA busy_timeout = {millis}");
    settings.set(connection, &pragma).await
}

async fn use_wal_if_new(connection: &Connection) -> Result<()> {
    let pages = connection.value("PRAGMA page_count").await;
    if !pages.is_ok_and(|pages| pages == "0") {
        return Ok(());
    }
    // The switch fails at once while another process reads, whatever the busy timeout says.
    let deadline = Instant::now() + BUSY_TIMEOUT;
    while let Err(error) = connection.execute("PRAGMA journal_mode = WAL").await {
        if error.kind != ErrorKind::LockTimeout || Instant::now() > deadline {
            return Err(error);
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(())
}

async fn use_safe_journal_mode(
    connection: &Connection,
    file: &DatabaseFile,
    settings: &mut Settings,
) -> Result<()> {
    // An error is passed over, because a damaged database may still be restored over.
    let mode = connection.value("PRAGMA journal_mode").await;
    if mode.is_ok_and(|mode| is_unsafe_journal_mode(&mode)) {
        let pragma = format!("PRAGMA main.journal_mode = {}", file.safe_journal_mode());
        settings.set(connection, &pragma).await?;
    }
    Ok(())
}
