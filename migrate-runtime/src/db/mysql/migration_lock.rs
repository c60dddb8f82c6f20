//! The two named locks that keep other runs out.
//!
//! The control connection holds the run lock throughout. The session that runs the files holds the
//! session lock, which the server keeps for as long as it executes a dead client's statement.

use std::time::{Duration, Instant};

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::connection::{execute, fetch_row};
use super::error::{LockObstacle, MySqlError};
use super::server::Server;
use crate::error::Result;

/// How long a session that we have closed may take to roll back and end.
const SESSION_END_TIMEOUT: Duration = Duration::from_secs(600);
const LONGEST_WAIT_SECONDS: u128 = 31_536_000;

#[derive(Clone, Debug)]
pub(super) struct MigrationLock {
    key: String,
}

impl MigrationLock {
    pub fn new(server: &Server, history: &Name) -> Self {
        let database = history.schema.as_ref().unwrap_or(&server.database);
        let table = server.fold(&format!("{database}\0{}", history.name));
        let key = format!("{:032x}", xxhash_rust::xxh3::xxh3_128(table.as_bytes()));
        Self { key }
    }

    /// A hash of the database and the history table, since lock names are server-wide and at most
    /// 64 characters long.
    pub fn key(&self) -> &str {
        &self.key
    }

    pub async fn lock(&self, control: &mut MySqlConnection, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        get_lock(control, &self.run_lock(), timeout, LockObstacle::OtherRun).await?;
        let remaining = timeout.saturating_sub(started.elapsed());
        let outcome = self.await_session_end_within(control, remaining).await;
        if outcome.is_err() {
            // If this fails the connection is broken, and the lock has gone with it.
            let _ = release_lock(control, &self.run_lock()).await;
        }
        outcome
    }

    /// Makes `session` the one that runs statements, once the one before it has ended.
    pub async fn admit(&self, session: &mut MySqlConnection, server: &Server) -> Result<()> {
        self.get_session_lock(session, SESSION_END_TIMEOUT).await?;
        // Between two sessions, only the control connection keeps other runs out.
        let sql = format!("SELECT IS_USED_LOCK({}) LIMIT 1", self.run_lock());
        let holder = fetch_row(session, sql).await?.number::<u64>(0).ok();
        if holder != Some(server.control_id) {
            return Err(MySqlError::LockLost.into());
        }
        Ok(())
    }

    pub async fn await_session_end(&self, control: &mut MySqlConnection) -> Result<()> {
        self.await_session_end_within(control, SESSION_END_TIMEOUT)
            .await
    }

    /// An SQL condition that is true until this run and its last statement have ended.
    pub fn is_in_use(&self, server: &Server) -> String {
        format!(
            "IS_USED_LOCK({}) <=> {} OR IS_USED_LOCK({}) IS NOT NULL",
            self.run_lock(),
            server.control_id,
            self.session_lock()
        )
    }

    async fn await_session_end_within(
        &self,
        control: &mut MySqlConnection,
        timeout: Duration,
    ) -> Result<()> {
        self.get_session_lock(control, timeout).await?;
        release_lock(control, &self.session_lock()).await
    }

    async fn get_session_lock(
        &self,
        connection: &mut MySqlConnection,
        timeout: Duration,
    ) -> Result<()> {
        let obstacle = LockObstacle::RunningStatement;
        get_lock(connection, &self.session_lock(), timeout, obstacle).await
    }

    fn run_lock(&self) -> String {
        format!("'migrate:{}'", self.key)
    }

    fn session_lock(&self) -> String {
        format!("'migrate:{}:session'", self.key)
    }
}

async fn get_lock(
    connection: &mut MySqlConnection,
    name: &str,
    timeout: Duration,
    obstacle: LockObstacle,
) -> Result<()> {
    // The wait is always finite: MariaDB answers a negative timeout with NULL.
    let seconds = timeout
        .as_millis()
        .div_ceil(1000)
        .clamp(1, LONGEST_WAIT_SECONDS);
    let sql = format!("SELECT GET_LOCK({name}, {seconds}), IS_USED_LOCK({name}) LIMIT 1");
    let row = fetch_row(connection, sql).await?;
    let error = match row.get(0) {
        Some("1") => return Ok(()),
        Some(_) => MySqlError::LockTimeout {
            obstacle,
            holder: row.get(1).unwrap_or("?").to_owned(),
            seconds,
        },
        None => MySqlError::LockWaitAborted,
    };
    Err(error.into())
}

async fn release_lock(connection: &mut MySqlConnection, name: &str) -> Result<()> {
    execute(connection, format!("DO RELEASE_LOCK({name})")).await?;
    Ok(())
}
