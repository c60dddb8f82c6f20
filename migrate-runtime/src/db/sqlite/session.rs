//! Running the user's files.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};

use super::backend::Sqlite;
use super::write_lock::table_that_ignores_rollback;
use crate::db::traits::{Freshness, ReadCatalog, Session};
use crate::error::Result;
use crate::model::{Row, StageOutline};

#[async_trait]
impl Session for Sqlite {
    /// SQLite has one write lock for all tables.
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        if !stage.atomic {
            let catalog = self.catalog(Freshness::Cached).await?;
            if table_that_ignores_rollback(&catalog, tables).is_some() {
                return Ok(());
            }
        }
        self.runner.hold_writers(stage).await
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        // A batch whose tables cannot all be tracked runs with none tracked.
        if !stage.atomic {
            self.release_scratch().await?;
        }
        if self.first_data_version.is_none() {
            self.first_data_version = Some(self.connection.data_version().await?);
        }
        self.runner.begin(stage).await
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.runner.start_file(script, session_sql).await
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        self.tracker.start(&self.connection).await?;
        self.runner.run(statement).await
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        self.runner.first_row(sql).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        let interrupter = self.interrupter.clone();
        Box::pin(async move {
            let Some(interrupter) = interrupter else {
                return;
            };
            // An interrupt is lost if it comes before the statement has begun, so it is repeated.
            loop {
                interrupter.interrupt();
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.runner.finish_file().await
    }

    async fn must_commit(&mut self) -> Result<bool> {
        Ok(self.runner.must_commit())
    }

    async fn commit(&mut self) -> Result<()> {
        self.tracker.stop(&self.connection).await?;
        self.runner.commit().await?;
        self.release_scratch().await?;
        let ends_an_undo = self.undo_copies.take().is_some();
        if ends_an_undo || self.runner.must_commit() {
            self.runner.end_session().await?;
        }
        Ok(())
    }

    async fn rollback(&mut self) -> Result<()> {
        self.undo_copies = None;
        self.runner.rollback().await?;
        self.release_scratch().await
    }
}

impl Sqlite {
    /// Discards what a transaction that has ended kept in the scratch database.
    async fn release_scratch(&mut self) -> Result<()> {
        let had_logs = !std::mem::take(&mut self.tracker).tables().is_empty();
        let had_later_writes = self.later_writes.take().is_some();
        if had_logs || had_later_writes {
            self.scratch.detach(&self.connection).await?;
        }
        Ok(())
    }
}
