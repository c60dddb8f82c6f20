//! Keeping other runs out, and letting go of the connections.

use std::time::Duration;

use async_trait::async_trait;

use super::backend::MySql;
use super::connection::disconnect;
use super::topology::Topology;
use crate::db::traits::Lock;
use crate::error::Result;

#[async_trait]
impl Lock for MySql {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        let run = self.run_state().await?;
        run.migration_lock.lock(&mut run.control, timeout).await?;
        if let Some(warning) = run.server.version.warning() {
            run.server.warnings.add(warning);
        }
        // Another run may have changed anything while we waited.
        run.catalog.invalidate();
        Ok(())
    }

    async fn prepare_to_write(&mut self, _timeout: Duration) -> Result<()> {
        self.check_writable().await?;
        let run = self.run_state().await?;
        // Another run may have crashed in an undo.
        run.staging.drop_tables(&mut run.control).await
    }

    async fn check_writable(&mut self) -> Result<()> {
        Topology::read(self.any_connection()?)
            .await?
            .check_writable()
    }

    async fn close(self: Box<Self>) {
        let Some(run) = self.run else { return };
        run.sessions.close().await;
        // Disconnecting releases the lock without first reading the rest of an abandoned backup.
        disconnect(run.control).await;
    }
}
