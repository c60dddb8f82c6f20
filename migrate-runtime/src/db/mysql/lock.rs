//! Keeping other runs out, and letting go of the connections.

use std::time::Duration;

use async_trait::async_trait;

use super::backend::{MySql, RunState};
use super::cluster_lock::ClusterLock;
use super::connection::disconnect;
use super::grants::Grants;
use super::server::Server;
use super::write_lock::Gate;
use crate::db::traits::Lock;
use crate::error::{ErrorKind, Result};

#[async_trait]
impl Lock for MySql {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        let run = self.run_state().await?;
        run.migration_lock.lock(&mut run.control, timeout).await?;
        if let Some(warning) = run.server.version.warning() {
            run.server.warnings.add(warning);
        }
        // A backup creates no lock table, and needs no right to write. Without the lock, it still
        // sees from the journal that a run is under way.
        let Server {
            topology,
            lock_table,
            ..
        } = &run.server;
        if topology.is_galera
            && topology.check_writable().is_ok()
            && lock_table.exists(&mut run.control).await?
            && let Err(error) = lock_cluster(run, timeout).await
            && error.kind != ErrorKind::Permission
        {
            return Err(error);
        }
        // Another run may have changed anything while we waited.
        run.catalog.invalidate();
        Ok(())
    }

    async fn prepare_to_write(&mut self, timeout: Duration) -> Result<()> {
        self.check_writable().await?;
        let run = self.run_state().await?;
        // Another run may have crashed in an undo.
        if run.server.topology.is_galera {
            lock_cluster(run, timeout).await?;
            let mut gate = Gate::left_over(&mut run.control, &run.server).await?;
            gate.open(&mut run.control).await?;
        }
        run.staging.drop_tables(&mut run.control).await
    }

    async fn check_writable(&mut self) -> Result<()> {
        let run = self.run_state().await?;
        run.server.topology.check_writable()?;
        if !run.server.topology.is_galera {
            return Ok(());
        }
        let grants = Grants::read(&mut run.control, &run.server).await?;
        let consequence = if grants.may_create_triggers() {
            "writes to it fail on every node, and must be tried again"
        } else {
            "a row that is written to it can be lost, since this account may not create the \
             triggers that would refuse it (that takes TRIGGER, and SUPER or \
             log_bin_trust_function_creators)"
        };
        run.server.warnings.add(format!(
            "this is a Galera cluster, whose table locks do not reach other nodes: while an undo \
             or a restore puts a table back, {consequence}"
        ));
        Ok(())
    }

    async fn close(self: Box<Self>) {
        let Some(run) = self.run else { return };
        run.sessions.close().await;
        // Disconnecting releases the lock without first reading the rest of an abandoned backup.
        disconnect(run.control).await;
    }
}

async fn lock_cluster(run: &mut RunState, timeout: Duration) -> Result<()> {
    if run.cluster_lock.is_none() {
        let lock = ClusterLock::lock(&run.server, &run.migration_lock, timeout).await?;
        run.cluster_lock = Some(lock);
        run.catalog.invalidate();
    }
    Ok(())
}
