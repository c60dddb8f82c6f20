//! The MySQL and MariaDB backend.
//!
//! A run has two connections. The control connection holds the lock, and does our own work under our own settings.
//! The session runs the files, or holds writers off during an undo. Neither goes back to the pool.

mod backend;
mod catalog;
mod counters;
mod dsn;
mod dsn_parameters;
mod dump;
mod errors;
mod grants;
mod hold;
mod lexer;
mod lock;
mod restore;
mod revert;
mod server;
mod session;
mod undoable;
mod wire;

use std::collections::HashMap;

use migrate_plan::{Name, Statement};
use sqlx::pool::PoolConnection;
use sqlx::{MySqlConnection, MySqlPool};

use self::catalog::Cache;
pub(crate) use self::dsn::connect;
use self::hold::Hold;
use self::lock::Locks;
use self::server::Server;
use self::session::Session;
use self::wire::hang_up;
use crate::db::Backend;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::Content;
use crate::support::warnings::Warnings;

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &MySqlPool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    let borrowed = Some(pool.acquire().await?);
    Ok(Box::new(MySql {
        pool: pool.clone(),
        history: Name::default(),
        borrowed,
        run: None,
        warnings,
    }))
}

struct MySql {
    pool: MySqlPool,
    history: Name,
    /// The connection while it is only read through, and can go back to the pool.
    borrowed: Option<PoolConnection<sqlx::MySql>>,
    run: Option<Run>,
    warnings: Warnings,
}

/// The state from the moment the connection is ours to change.
struct Run {
    pool: MySqlPool,
    server: Server,
    locks: Locks,
    control: MySqlConnection,
    session: Option<Session>,
    hold: Hold,
    cache: Cache,
    /// During an undo: the tables that were reloaded and seen to hold these rows. Writers may go on once that is so.
    proven: Option<HashMap<Name, Content>>,
    /// Unset once a backup is taken that has to be complete.
    accepts_gaps: bool,
}

impl MySql {
    /// Takes the connection out of the pool for good, if it is still borrowed.
    async fn own(&mut self) -> Result<&mut Run> {
        if let Some(borrowed) = self.borrowed.take() {
            let mut control = borrowed.detach();
            let mut server = Server::ask(&mut control, &self.warnings).await?;
            server.configure(&mut control).await?;
            server.learn_rules_for_new_tables(&mut control).await?;
            let (pool, locks) = (self.pool.clone(), Locks::new(&server, &self.history));
            let (hold, cache) = (Hold::default(), Cache::default());
            self.run = Some(Run {
                pool,
                server,
                locks,
                control,
                session: None,
                hold,
                cache,
                proven: None,
                accepts_gaps: true,
            });
        }
        self.run.as_mut().ok_or_else(lost)
    }

    /// For a question that needs none of our settings.
    fn any_connection(&mut self) -> Result<&mut MySqlConnection> {
        self.borrowed
            .as_deref_mut()
            .or(self.run.as_mut().map(|run| &mut run.control))
            .ok_or_else(lost)
    }
}

impl Run {
    /// Makes sure of a session in which `statements` behave as on a new connection.
    async fn open_session(&mut self, statements: &[&Statement]) -> Result<&mut Session> {
        let session = match self.session.take() {
            Some(session) if session.suits(statements) => session,
            other => {
                if let Some(session) = other {
                    hang_up(session.connection).await;
                }
                Session::open(&self.pool, &self.server, &self.locks).await?
            }
        };
        Ok(self.session.insert(session))
    }

    /// The server rolls back and unlocks whatever a session leaves; this returns once it has.
    async fn end_session(&mut self) -> Result<()> {
        self.hold.abandon().await;
        let Some(session) = self.session.take() else {
            return Ok(());
        };
        hang_up(session.connection).await;
        self.locks.await_session_end(&mut self.control).await
    }

    /// Makes sure of a session with our own settings, to hold writers off during an undo or a restore.
    async fn open_holder(&mut self) -> Result<()> {
        if self.session.is_none() {
            let session = self
                .session
                .insert(Session::open(&self.pool, &self.server, &self.locks).await?);
            session.spent = true;
            self.server.configure(&mut session.connection).await?;
        }
        Ok(())
    }

    /// An undo holds writers off only once it looks at what it will destroy, so one with nothing to do never waits.
    async fn enforce_undo_hold(&mut self) -> Result<()> {
        if self.proven.is_some() && self.hold.is_wanted() {
            self.open_holder().await?;
            self.hold
                .take(
                    &mut self.session.as_mut().ok_or_else(lost)?.connection,
                    &self.server,
                )
                .await?;
        }
        Ok(())
    }

    fn readers(&mut self) -> dump::Readers<'_> {
        let holder = self
            .session
            .as_mut()
            .filter(|_| self.hold.is_in_force())
            .map(|session| &mut session.connection);
        dump::Readers {
            server: &self.server,
            control: &mut self.control,
            holder,
        }
    }
}

fn lost() -> RunError {
    RunError::new(
        ErrorKind::Connection,
        "the connection to the database has been lost",
    )
}
