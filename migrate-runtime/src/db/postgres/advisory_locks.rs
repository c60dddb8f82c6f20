//! Advisory locks: one for each history table, and two by which different sets of migrations keep
//! out of each other's way.

use std::time::Duration;

use migrate_plan::Name;
use tokio::time::{Instant, sleep};

use super::client::{Client, LOCK_TIMEOUT};
use super::connection::Connection;
use super::error::PostgresError;
use super::quote::qualified;
use crate::error::Result;

/// The first half of the keys that all sets share: "migr" in ASCII.
const SHARED_KEYS: i32 = 0x6d69_6772;
const BACKUP_KEY: i32 = 1;
const UNDO_KEY: i32 = 2;

const FIRST_POLL: Duration = Duration::from_millis(10);
const LONGEST_POLL: Duration = Duration::from_millis(250);

/// The lock that keeps other runs with the same history table out.
///
/// It is taken on the connection that runs the files, so it outlasts a statement that a dead
/// process left running.
#[derive(Default)]
pub(super) struct MigrationLock {
    pub history: Name,
    is_held: bool,
}

impl MigrationLock {
    /// Polls for the lock. A waiter with a transaction open would deadlock with the other run's
    /// `CREATE INDEX CONCURRENTLY`.
    pub async fn lock(
        &mut self,
        client: &mut Client,
        timeout: Duration,
        must_pin: bool,
    ) -> Result<()> {
        let connection = &mut client.connection;
        let started = Instant::now();
        let mut pause = FIRST_POLL;
        loop {
            // Behind a pooler, only an open transaction keeps the connection that gets the lock.
            if must_pin {
                connection.run("BEGIN").await?;
            }
            if self.try_lock(connection).await? {
                break;
            }
            if must_pin {
                connection.run("ROLLBACK").await?;
            }
            if started.elapsed() >= timeout {
                let process = self.owning_process(connection).await?;
                return Err(PostgresError::LockBusy {
                    process,
                    waited: timeout,
                }
                .into());
            }
            sleep(pause).await;
            pause = LONGEST_POLL.min(pause * 2);
        }
        self.is_held = true;
        connection.owns_session = true;
        if must_pin {
            client.pin().await?;
        }
        client.baseline().await?;
        if client.connection.major_version() >= 14 {
            // The session idles during pauses and while a copy is checked. If the server ended it,
            // the lock would go too.
            client
                .connection
                .run("SET idle_session_timeout = 0")
                .await?;
        }
        detect_dead_client(client).await;
        Ok(())
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    /// Takes the lock again after a statement that may have released it.
    pub async fn relock(&self, connection: &mut Connection) -> Result<()> {
        if self.is_held && !self.try_lock(connection).await? {
            connection.abandon();
            return Err(PostgresError::LockLost.into());
        }
        Ok(())
    }

    /// Closing the connection releases the lock too, but only a moment after the command has
    /// returned.
    pub async fn close(&self, client: &mut Client) {
        if self.is_held && !client.transaction.is_open() {
            let _ = client
                .connection
                .run("SELECT pg_catalog.pg_advisory_unlock_all()")
                .await;
        }
    }

    async fn try_lock(&self, connection: &mut Connection) -> Result<bool> {
        let sql = format!("SELECT pg_catalog.pg_try_advisory_lock({})", self.key());
        connection.is_true(sql).await
    }

    /// Every release must compute the same key, or two of them could run at once.
    fn key(&self) -> i64 {
        (xxhash_rust::xxh3::xxh3_64(qualified(&self.history).as_bytes()) >> 1).cast_signed()
    }

    async fn owning_process(&self, connection: &mut Connection) -> Result<Option<String>> {
        let sql = format!(
            "SELECT pid FROM pg_catalog.pg_locks \
             WHERE locktype = 'advisory' AND granted AND objsubid = 1 \
                 AND (classid::int8 << 32 | objid::int8) = {} \
                 AND database = (SELECT oid FROM pg_catalog.pg_database \
                     WHERE datname = pg_catalog.current_database())",
            self.key()
        );
        connection.value(sql).await
    }
}

/// Has the server end a dead process's statement, and so free its locks, early. A server on Windows
/// refuses that.
async fn detect_dead_client(client: &mut Client) {
    const SETTING: &str = "SET client_connection_check_interval = '1s'";
    if client.connection.major_version() >= 14
        && let Err(error) = client.connection.run(SETTING).await
    {
        client.warnings.add(format!(
            "if this process dies, the server will finish its statement before it frees the locks: \
             {}",
            error.message
        ));
    }
}

/// Tells other sets that a backup is under way, which holds a lock on every table until it ends.
pub(super) fn announce_backup() -> String {
    format!("SELECT pg_catalog.pg_advisory_xact_lock_shared({SHARED_KEYS}, {BACKUP_KEY})")
}

/// Waits for other sets' backups while nothing is locked. A change of schema that queued behind one
/// would block the application.
pub(super) fn await_backups() -> String {
    format!(
        "BEGIN; SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0; \
         SELECT pg_catalog.pg_advisory_xact_lock({SHARED_KEYS}, {BACKUP_KEY}); COMMIT"
    )
}

/// Undos take turns within a database, since each reads definitions that another may have locked.
pub(super) fn await_undos() -> String {
    format!(
        "SET LOCAL lock_timeout = 0; \
         SELECT pg_catalog.pg_advisory_xact_lock({SHARED_KEYS}, {UNDO_KEY}); \
         SET LOCAL lock_timeout = {LOCK_TIMEOUT}"
    )
}
