//! The backend as a [`Session`].

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};

use super::statement::StatementRunner;
use super::{cancel, observed_changes, verify};
use crate::db::postgres::backend::Postgres;
use crate::db::postgres::client::Transaction;
use crate::db::traits::Session;
use crate::error::Result;
use crate::model::{Catalog, ObservedChanges, Row, StageOutline};

#[async_trait]
impl Session for Postgres {
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        self.stage
            .hold_writers(&mut self.client, &mut self.file, tables, stage)
            .await
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.file.check_can_resume()?;
        self.stage
            .begin(&mut self.client, &self.file, stage)
            .await?;
        self.tracker.begin(&mut self.client, stage).await
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.file
            .start_file(&mut self.client, script, session_sql)
            .await
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        self.stage.lock_budget.count_statement(statement);
        self.counter_guard.note_statement(statement);
        self.stage.may_have_deferred = true;
        let returning = self
            .tracker
            .returning_keys(&mut self.client, statement)
            .await?;
        let mut runner = StatementRunner {
            returning,
            client: &mut self.client,
            file: &mut self.file,
            migration_lock: &self.migration_lock,
            stage: &self.stage,
        };
        runner.run(statement).await
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        verify::first_row(&mut self.client, sql).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        cancel::interrupter(&self.client, self.options.clone())
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.file.finish_file(&mut self.client).await
    }

    async fn must_commit(&mut self) -> Result<bool> {
        self.stage.must_commit(&mut self.client).await
    }

    async fn observed_changes(&mut self, before: &Catalog) -> Result<Option<ObservedChanges>> {
        self.stage.fire_deferred_triggers(&mut self.client).await?;
        observed_changes::observed_changes(&mut self.client, before)
            .await
            .map(Some)
    }

    async fn commit(&mut self) -> Result<()> {
        self.tracker.forget_stage();
        match self.client.transaction {
            Transaction::Stage if self.stage.ends_with_commit => self.client.commit().await,
            Transaction::Stage => self.file.commit_stage(&mut self.client).await,
            Transaction::Undo => self.undo.commit(&mut self.client).await,
            Transaction::None | Transaction::BegunByFile => Ok(()),
        }
    }

    async fn rollback(&mut self) -> Result<()> {
        self.tracker.forget_stage();
        self.client.rollback().await?;
        self.file.forget_file(&mut self.client);
        // The rollback may also have taken back the reset after an earlier file.
        if self.migration_lock.is_held() {
            self.file.reset(&mut self.client).await?;
        }
        Ok(())
    }
}
