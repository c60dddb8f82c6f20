//! The lock that keeps out runs on the other nodes of a Galera cluster, which named locks do not
//! reach.
//!
//! It is a change to one row that is never committed. Streaming replication sends the change at
//! once, so the row is locked on every node until the transaction ends, or its node leaves the
//! cluster. No clock decides whether a run is alive.

use std::time::{Duration, Instant};

use migrate_plan::Name;
use sqlx::MySqlConnection;
use tokio::task::JoinHandle;

use super::connection::{ROLLBACK, execute, fetch_optional};
use super::error::MySqlError;
use super::migration_lock::MigrationLock;
use super::quote::{literal, quoted};
use super::server::Server;
use super::staging::LOCK_TABLE_SUFFIX;
use crate::error::Result;

const STREAM_EACH_ROW: &str = "SET innodb_lock_wait_timeout = 1, \
    wsrep_trx_fragment_unit = 'rows', wsrep_trx_fragment_size = 1";
const PAUSE: Duration = Duration::from_millis(50);

/// The table with the lock's row, beside the history.
#[derive(Clone, Debug, Default)]
pub(super) struct LockTable {
    database: String,
    name: String,
}

impl LockTable {
    pub fn beside(history: &Name, own_database: &str) -> Self {
        Self {
            database: history.schema.as_deref().unwrap_or(own_database).into(),
            name: format!("{}{LOCK_TABLE_SUFFIX}", history.name),
        }
    }

    pub async fn exists(&self, connection: &mut MySqlConnection) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM information_schema.tables WHERE table_schema = {} AND table_name = {}",
            literal(&self.database),
            literal(&self.name)
        );
        Ok(fetch_optional(connection, sql).await?.is_some())
    }

    /// An SQL condition that is true on every node while some run has the lock.
    pub fn is_locked(&self) -> String {
        format!(
            "NOT EXISTS (SELECT turn FROM {} WHERE id = 1 LOCK IN SHARE MODE SKIP LOCKED)",
            self.quoted()
        )
    }

    /// Leaves a transaction open on `holder` that has changed the row.
    async fn lock_row(&self, holder: &mut MySqlConnection) -> Result<()> {
        let table = self.quoted();
        if !self.exists(holder).await? {
            let create = format!(
                "CREATE TABLE IF NOT EXISTS {table} \
                 (id INT NOT NULL PRIMARY KEY, turn INT NOT NULL) ENGINE = InnoDB"
            );
            execute(holder, create).await?;
        }
        let change = format!("START TRANSACTION; UPDATE {table} SET turn = 1 - turn WHERE id = 1");
        while execute(holder, &change).await? == 0 {
            execute(
                holder,
                format!("{ROLLBACK}; INSERT IGNORE INTO {table} VALUES (1, 0)"),
            )
            .await?;
        }
        Ok(())
    }

    fn quoted(&self) -> String {
        format!("{}.{}", quoted(&self.database), quoted(&self.name))
    }
}

/// The task runs a statement on the holder's connection that lasts as long as the lock.
pub(super) struct ClusterLock(JoinHandle<()>);

impl ClusterLock {
    /// `named` must be held already, so that only one run on each node comes this far.
    pub async fn lock(server: &Server, named: &MigrationLock, timeout: Duration) -> Result<Self> {
        let started = Instant::now();
        let mut holder = server.connect().await?;
        execute(&mut holder, STREAM_EACH_ROW).await?;
        // Of two nodes that change the row at once, one gets a deadlock.
        while let Err(error) = server.lock_table.lock_row(&mut holder).await {
            if !error.is_lock_conflict() {
                return Err(error.during("cannot take the cluster's migration lock"));
            }
            if started.elapsed() >= timeout {
                return Err(MySqlError::ClusterLockTimeout(timeout).into());
            }
            execute(&mut holder, ROLLBACK).await?;
            tokio::time::sleep(PAUSE).await;
        }
        let keep = keep_statement(server, named);
        Ok(Self(tokio::spawn(async move {
            // However the statement ends, the lock is gone, which `check_held` reports.
            let _ = execute(&mut holder, keep).await;
        })))
    }

    /// The cluster takes the lock from a node that it has lost touch with.
    pub fn check_held(&self) -> Result<()> {
        if self.0.is_finished() {
            return Err(MySqlError::LockLost.into());
        }
        Ok(())
    }
}

impl Drop for ClusterLock {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// On MariaDB the lock lasts just as long as the named locks, and so outlasts a statement that a
/// dead process left running. MySQL has no loop outside a routine, so there it lasts as long as its
/// connection.
fn keep_statement(server: &Server, named: &MigrationLock) -> String {
    if !server.is_mariadb() {
        return "DO SLEEP(31536000)".into();
    }
    format!(
        "BEGIN NOT ATOMIC WHILE @@in_transaction AND ({}) DO DO SLEEP(0.02); END WHILE; \
         ROLLBACK; END",
        named.is_in_use(server)
    )
}
