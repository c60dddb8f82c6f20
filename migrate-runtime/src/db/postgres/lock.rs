//! Taking and releasing the migration lock.

use std::time::Duration;

use async_trait::async_trait;

use super::backend::Postgres;
use super::pooler;
use crate::db::traits::Lock;
use crate::error::Result;

#[async_trait]
impl Lock for Postgres {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.client.wait_limit = timeout;
        pooler::refuse_shared_session(&mut self.client, &self.options).await?;
        self.migration_lock.lock(&mut self.client, timeout).await
    }

    async fn close(mut self: Box<Self>) {
        self.migration_lock.close(&mut self.client).await;
    }
}
