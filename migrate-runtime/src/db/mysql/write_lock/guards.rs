//! Keeping writers out from other connections, while the session does what `LOCK TABLES` forbids.
//!
//! A guard has its table locked for reading. It lets go once the session waits for a stronger lock
//! on it, which the server grants before those of the waiting writers. The session asks for its
//! tables one after another, so each has a guard of its own.

use std::collections::BTreeSet;
use std::pin::pin;
use std::time::{Duration, Instant};

use sqlx::MySqlConnection;
use tokio::time::timeout;

use crate::db::mysql::connection::{disconnect, execute, waits_for_metadata_lock};
use crate::db::mysql::quote::quoted;
use crate::db::mysql::server::Server;
use crate::error::{ErrorKind, Result};
use crate::support::warnings::Warnings;

/// Each guarded table costs a connection.
const MOST_TABLES: usize = 16;
/// How often we try to get all the locks. An attempt waits a second for each.
const ATTEMPTS: usize = 10;
/// How long the session may wait for something that no guard is seen to hold. It may be waiting for
/// a transaction that waits for a guard, and the server cannot see that deadlock.
const DEADLOCK_TIMEOUT: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Guards {
    guards: Vec<Guard>,
    /// Watches what the session waits for, as long as there are guards.
    monitor: Option<MySqlConnection>,
    session_id: u64,
    /// Set if the statement must rather time out than have writers let through.
    pub never_yield: bool,
    /// The tables that were let go, and that may still be there for the application to write to.
    unguarded: BTreeSet<String>,
    warnings: Warnings,
}

struct Guard {
    table: String,
    connection: MySqlConnection,
}

impl Guards {
    /// Guards all of `tables`, or none if the server has no room or will not give the locks.
    pub async fn start(server: &Server, session_id: u64, tables: &BTreeSet<String>) -> Self {
        let mut guards = Self {
            session_id,
            warnings: server.warnings.clone(),
            ..Self::default()
        };
        if tables.len() > MOST_TABLES {
            server.warnings.add(format!(
                "writers get through between statements: the file changes over {MOST_TABLES} tables"
            ));
        } else if let Err(error) = guards.connect_and_lock(server, tables).await {
            server
                .warnings
                .add(format!("writers get through between statements: {error}"));
            guards.dismiss().await;
        }
        guards
    }

    async fn connect_and_lock(&mut self, server: &Server, tables: &BTreeSet<String>) -> Result<()> {
        // All connections come first: once writers wait, they may use up the pool.
        let monitor = self.monitor.insert(server.connect().await?);
        let shortest_wait = if server.is_mariadb() { 0 } else { 1 };
        execute(monitor, format!("SET lock_wait_timeout = {shortest_wait}")).await?;
        for table in tables {
            let mut connection = server.connect().await?;
            execute(&mut connection, "SET lock_wait_timeout = 1").await?;
            let table = table.clone();
            self.guards.push(Guard { table, connection });
        }
        self.lock_all().await
    }

    async fn lock_all(&mut self) -> Result<()> {
        let mut locked = 0;
        let mut attempts = 1;
        while let Some(guard) = self.guards.get_mut(locked) {
            let sql = format!("LOCK TABLES {} READ", quoted(&guard.table));
            match execute(&mut guard.connection, sql).await {
                Ok(_) => locked += 1,
                // Its writer may be waiting for an earlier table, so this one goes first next time.
                Err(error) if error.kind == ErrorKind::LockTimeout && attempts < ATTEMPTS => {
                    for guard in &mut self.guards[..locked] {
                        execute(&mut guard.connection, "UNLOCK TABLES").await?;
                    }
                    self.guards[..=locked].rotate_right(1);
                    locked = 0;
                    attempts += 1;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Whether they keep writers off all that is left of their tables.
    pub fn cover_all_tables(&self) -> bool {
        !self.guards.is_empty() && self.unguarded.is_empty()
    }

    /// Takes note that the table of this name was dropped or renamed.
    pub fn note_gone(&mut self, gone: &str, server: &Server) {
        self.unguarded
            .retain(|table| !server.is_same_name(table, gone));
    }

    pub async fn dismiss(&mut self) {
        for guard in self.guards.drain(..) {
            disconnect(guard.connection).await;
        }
        if let Some(monitor) = self.monitor.take() {
            disconnect(monitor).await;
        }
    }

    /// Runs `sql` on the session, and hands it each table that it comes to wait for.
    pub async fn execute(&mut self, session: &mut MySqlConnection, sql: &str) -> Result<u64> {
        let mut running = pin!(execute(session, sql));
        let mut pause = FIRST_PAUSE;
        let mut last_progress = Instant::now();
        while !self.guards.is_empty() {
            if let Ok(outcome) = timeout(pause, &mut running).await {
                return outcome;
            }
            pause = LONGEST_PAUSE.min(pause * 2);
            // If the monitor fails, the session counts as stuck, so that the guards give up in
            // time.
            if self.release_awaited_table().await.unwrap_or(false) {
                last_progress = Instant::now();
            } else if !self.never_yield && last_progress.elapsed() >= DEADLOCK_TIMEOUT {
                self.warnings
                    .add("writers are let through, as a statement may be waiting for one of them");
                break;
            }
        }
        self.dismiss().await;
        running.await
    }

    /// Lets go of the table that the session waits for, if any. Returns whether it can go on.
    async fn release_awaited_table(&mut self) -> Result<bool> {
        let Some(monitor) = &mut self.monitor else {
            return Ok(true);
        };
        if !waits_for_metadata_lock(monitor, self.session_id).await? {
            return Ok(true);
        }
        for at in 0..self.guards.len() {
            // A guard lets readers in, but a waiting request for a stronger lock keeps them out.
            let probe = format!("SELECT 1 FROM {} LIMIT 0", quoted(&self.guards[at].table));
            match execute(monitor, probe).await {
                Ok(_) => {}
                Err(error) if error.kind == ErrorKind::LockTimeout => {
                    let Guard { table, connection } = self.guards.remove(at);
                    self.unguarded.insert(table);
                    disconnect(connection).await;
                    return Ok(true);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }
}
