//! Advisory locks: one for each history table, and two by which different sets keep out of each other's way.

use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, Row};
use tokio::time::{Instant, sleep, timeout};

use super::Postgres;
use super::quote::{literal, qualified};
use crate::error::{ErrorKind, Result, RunError};

/// The first half of the keys that all sets share: "migr" in ASCII.
const SHARED_KEYS: i32 = 0x6d69_6772;
const BACKUP_KEY: i32 = 1;
const UNDO_KEY: i32 = 2;

const LONGEST_POLL: Duration = Duration::from_millis(250);
const POOLER_PROBES: usize = 3;
const POOLER_PATIENCE: Duration = Duration::from_secs(3);

/// A backup holds a lock on every table for as long as it takes.
pub(super) fn announce_backup() -> String {
    format!("SELECT pg_catalog.pg_advisory_xact_lock_shared({SHARED_KEYS}, {BACKUP_KEY})")
}

/// Waiting here, with nothing held, spares the application a change of schema that queues behind another set's backup.
pub(super) fn await_backups() -> String {
    format!(
        "BEGIN; SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0; \
         SELECT pg_catalog.pg_advisory_xact_lock({SHARED_KEYS}, {BACKUP_KEY}); COMMIT"
    )
}

pub(super) fn await_undos() -> String {
    format!(
        "SET LOCAL lock_timeout = 0; SELECT pg_catalog.pg_advisory_xact_lock({SHARED_KEYS}, {UNDO_KEY}); \
         SET LOCAL lock_timeout = {}",
        super::transaction::LOCK_TIMEOUT
    )
}

impl Postgres {
    /// The lock is on the connection that runs the files, so it outlasts a statement that a dead process left running.
    /// It is polled: a waiter with a transaction open would deadlock the holder's `CREATE INDEX CONCURRENTLY`.
    pub(super) async fn take_lock(&mut self, patience: Duration) -> Result<()> {
        self.patience = patience;
        if !self.baseline().await?.is_direct {
            self.refuse_shared_sessions().await?;
        }
        if self.wire.major_version() >= 14 {
            // The session idles during pauses and while a copy is checked, and would take the lock with it.
            self.wire.run("SET idle_session_timeout = 0").await?;
        }
        let (started, mut pause) = (Instant::now(), Duration::from_millis(10));
        while !self.try_lock().await? {
            if started.elapsed() >= patience {
                return Err(self.describe_holder(patience).await?);
            }
            sleep(pause).await;
            pause = LONGEST_POLL.min(pause * 2);
        }
        (self.is_locked, self.wire.owns_session) = (true, true);
        if self.wire.major_version() >= 14 {
            // This ends a dead process's statement, and so its locks, early. A server on Windows refuses it.
            let set = self
                .wire
                .run("SET client_connection_check_interval = '1s'")
                .await;
            if let Err(problem) = set {
                self.warnings.add(format!(
                    "if this process dies, the server will finish its statement before it frees the locks: {}",
                    problem.message
                ));
            }
        }
        Ok(())
    }

    pub(super) async fn try_lock(&mut self) -> Result<bool> {
        self.wire
            .holds(format!(
                "SELECT pg_catalog.pg_try_advisory_lock({})",
                self.lock_key()
            ))
            .await
    }

    /// Other releases must compute the same.
    fn lock_key(&self) -> i64 {
        (xxhash_rust::xxh3::xxh3_64(qualified(&self.history).as_bytes()) >> 1).cast_signed()
    }

    async fn describe_holder(&mut self, waited: Duration) -> Result<RunError> {
        let sql = format!(
            "SELECT pid FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1 \
             AND (classid::int8 << 32 | objid::int8) = {} \
             AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())",
            self.lock_key()
        );
        let holder = self
            .wire
            .row(sql)
            .await?
            .map(|row| format!(" (server process {})", row.text(0)))
            .unwrap_or_default();
        let message =
            format!("another run{holder} has held the migration lock for more than {waited:?}");
        Ok(RunError::new(ErrorKind::LockTimeout, message)
            .help("let it finish, or end it with pg_terminate_backend, and run again"))
    }

    /// Behind a pooler, finds out whether the session is ours alone. In transaction mode another client's transaction
    /// gets our server connection, or pushes us to a different one.
    async fn refuse_shared_sessions(&mut self) -> Result<()> {
        const PROCESS: &str = "SELECT pg_catalog.pg_backend_pid()::text";
        let own = self.baseline().await?.process.clone();
        let mut is_shared = false;
        for _ in 0..POOLER_PROBES {
            let probe = async {
                let mut other = PgConnection::connect_with(&self.options).await?;
                other.execute("BEGIN").await?;
                let process: String = other.fetch_one(PROCESS).await?.try_get(0)?;
                Ok::<_, sqlx::Error>((other, process))
            };
            // A pooler in session mode may have no connection to spare, which is no reason to refuse.
            let other = timeout(POOLER_PATIENCE, probe)
                .await
                .ok()
                .and_then(|probed| probed.ok());
            is_shared = other.as_ref().is_some_and(|(_, process)| *process == own)
                || self
                    .wire
                    .row(PROCESS)
                    .await?
                    .is_none_or(|row| row.text(0) != own);
            let Some((mut other, _)) = other else {
                self.warnings.add(
                    "the connection goes through a pooler that gave no second connection, so it could not be checked \
                     that the pooler is in session mode",
                );
                break;
            };
            let _ = other.execute("ROLLBACK").await;
            let _ = other.close().await;
            if is_shared {
                break;
            }
        }
        if !is_shared {
            return Ok(());
        }
        let message = "the connection goes through a pooler in transaction mode, \
            such as PgBouncer with `pool_mode = transaction`, \
            where neither the migration lock nor a file's session would hold";
        Err(RunError::new(ErrorKind::Unsupported, message)
            .help("migrate over a direct connection, or through a pool in session mode"))
    }

    /// Cancels the running statement from a connection of its own.
    pub(super) fn canceller(&self) -> BoxFuture<'static, ()> {
        let (options, process) = (
            self.options.clone(),
            self.baseline
                .as_ref()
                .map(|baseline| baseline.process.clone()),
        );
        let warnings = self.warnings.clone();
        Box::pin(async move {
            let Some(process) = process else { return };
            if let Err(error) = cancel(&options, &process).await {
                warnings.add(format!(
                    "the running statement could not be cancelled, and is left to finish: {error}"
                ));
            }
        })
    }
}

async fn cancel(options: &PgConnectOptions, process: &str) -> sqlx::Result<()> {
    let mut other = PgConnection::connect_with(options).await?;
    other
        .execute(AssertSqlSafe(format!(
            "SELECT pg_catalog.pg_cancel_backend({}::int)",
            literal(process)
        )))
        .await?;
    other.close().await
}
