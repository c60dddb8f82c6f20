//! Taking a connection for a command, keeping other runs out, and letting go of both.

use std::time::Duration;

use async_trait::async_trait;

use crate::error::Result;

#[async_trait]
pub(crate) trait Lock: Send {
    /// Sets the connection up for more than the first look at the history. It writes nothing to the
    /// database.
    async fn prepare(&mut self) -> Result<()> {
        Ok(())
    }

    /// Waits until no other run with this history table, nor a statement that a dead one left
    /// running, is active.
    async fn lock(&mut self, timeout: Duration) -> Result<()>;

    /// Releases the lock. A connection goes back to the pool only if it is as it was acquired.
    async fn close(self: Box<Self>);
}
