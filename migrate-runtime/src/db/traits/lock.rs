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

    /// Called under the lock by a command that changes the database, before it does anything else.
    /// It refuses what [`Self::check_writable`] does.
    async fn prepare_to_write(&mut self, _timeout: Duration) -> Result<()> {
        Ok(())
    }

    /// Refuses a database that must not be changed through this connection, such as a replica.
    /// It also warns of what a run there cannot promise, and changes nothing, since `plan` asks too.
    async fn check_writable(&mut self) -> Result<()> {
        Ok(())
    }

    /// Refuses if statements cannot safely commit by themselves on this connection.
    async fn check_runs_outside_transaction(&mut self) -> Result<()> {
        Ok(())
    }

    /// Releases the lock. A connection goes back to the pool only if it is as it was acquired.
    async fn close(self: Box<Self>);
}
