//! The two named locks of a run.
//!
//! The control connection holds the first throughout. The session that runs the files holds the second, and the server
//! keeps that one for as long as it executes a dead client's statement.

use std::time::{Duration, Instant};

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::server::Server;
use super::wire::{one_row, send};
use crate::error::{ErrorKind, Result, RunError};

/// How long a session that we have closed may take to roll back and go.
const SESSION_END_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub(super) struct Locks {
    /// Stands for the database and the history table. Lock names are server-wide, and at most 64 characters long.
    pub key: String,
}

impl Locks {
    pub fn new(server: &Server, history: &Name) -> Self {
        let database = history.schema.as_ref().unwrap_or(&server.database);
        let place = server.fold(&format!("{database}\0{}", history.name));
        Self {
            key: format!("{:032x}", xxhash_rust::xxh3::xxh3_128(place.as_bytes())),
        }
    }

    fn run(&self) -> String {
        format!("'migrate:{}'", self.key)
    }

    fn session(&self) -> String {
        format!("'migrate:{}:session'", self.key)
    }

    pub async fn acquire(&self, control: &mut MySqlConnection, timeout: Duration) -> Result<()> {
        let started = Instant::now();
        take(
            control,
            &self.run(),
            timeout,
            "another run holds the migration lock",
        )
        .await?;
        let outcome = self
            .await_session_end_within(control, timeout.saturating_sub(started.elapsed()))
            .await;
        if outcome.is_err() {
            self.release(control).await;
        }
        outcome
    }

    async fn release(&self, control: &mut MySqlConnection) {
        // If this fails the connection is broken, and the lock has gone with it.
        let _ = send(control, format!("DO RELEASE_LOCK({})", self.run())).await;
    }

    pub async fn await_session_end(&self, control: &mut MySqlConnection) -> Result<()> {
        self.await_session_end_within(control, SESSION_END_TIMEOUT)
            .await
    }

    async fn await_session_end_within(
        &self,
        control: &mut MySqlConnection,
        timeout: Duration,
    ) -> Result<()> {
        take(control, &self.session(), timeout, STILL_RUNNING).await?;
        send(control, format!("DO RELEASE_LOCK({})", self.session()))
            .await
            .map(drop)
    }

    /// Makes `session` the one that runs statements, once the one before has gone.
    pub async fn admit(&self, session: &mut MySqlConnection, server: &Server) -> Result<()> {
        take(session, &self.session(), SESSION_END_TIMEOUT, STILL_RUNNING).await?;
        // Between two sessions, only the control connection keeps other runs out.
        let holder = one_row(
            session,
            format!("SELECT IS_USED_LOCK({}) LIMIT 1", self.run()),
        )
        .await?;
        if holder.number::<u64>(0).ok() == Some(server.control_id) {
            return Ok(());
        }
        Err(RunError::new(
            ErrorKind::Connection,
            "the connection that held the migration lock is gone",
        )
        .help("if a proxy stands in between, connect to the primary server itself"))
    }
}

const STILL_RUNNING: &str = "the server is still executing a statement of an interrupted run";

async fn take(
    connection: &mut MySqlConnection,
    name: &str,
    timeout: Duration,
    obstacle: &str,
) -> Result<()> {
    // MariaDB answers a negative timeout with NULL, where MySQL waits for ever.
    let seconds = timeout.as_millis().div_ceil(1000).clamp(1, 31_536_000);
    let row = one_row(
        connection,
        format!("SELECT GET_LOCK({name}, {seconds}), IS_USED_LOCK({name}) LIMIT 1"),
    )
    .await?;
    match row.get(0) {
        Some("1") => Ok(()),
        Some(_) => {
            let holder = row.get(1).unwrap_or("?");
            let message = format!("{obstacle} (connection {holder}); waited {seconds} s");
            let help =
                format!("let it finish and run again; if it is stuck, `KILL {holder}` ends it");
            Err(RunError::new(ErrorKind::LockTimeout, message).help(help))
        }
        None => Err(RunError::new(
            ErrorKind::Other,
            "the server broke off the wait for the migration lock",
        )),
    }
}
