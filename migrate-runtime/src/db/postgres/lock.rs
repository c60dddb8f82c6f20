//! Taking and releasing the migration lock, and what the connection rules out.

use std::time::Duration;

use async_trait::async_trait;

use super::backend::Postgres;
use super::error::PostgresError;
use crate::db::traits::Lock;
use crate::error::{ExecutionError, Result};

const READ_ONLY: &str = "SELECT pg_catalog.pg_is_in_recovery(), \
    pg_catalog.current_setting('default_transaction_read_only')";

#[async_trait]
impl Lock for Postgres {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.client.wait_limit = timeout;
        self.client.connection.keep_from_pool();
        let must_pin = self.client.shares_session(&self.options).await?;
        self.migration_lock
            .lock(&mut self.client, timeout, must_pin)
            .await
    }

    async fn prepare_to_write(&mut self, _timeout: Duration) -> Result<()> {
        self.check_writable().await
    }

    async fn check_writable(&mut self) -> Result<()> {
        let row = self.client.connection.row(READ_ONLY).await?;
        let row = row.unwrap_or_default();
        let reason = if row.text(0) == "t" {
            "the server is a standby"
        } else if row.text(1) == "on" {
            "`default_transaction_read_only` is on"
        } else {
            return Ok(());
        };
        Err(ExecutionError::ReadOnly(reason.into()).into())
    }

    async fn check_runs_outside_transaction(&mut self) -> Result<()> {
        if self.client.shares_session(&self.options).await? {
            return Err(PostgresError::TransactionPooler.into());
        }
        Ok(())
    }

    async fn close(mut self: Box<Self>) {
        self.migration_lock.close(&mut self.client).await;
    }
}
