//! The state that the backend keeps for one command.

use migrate_plan::Name;
use sqlx::pool::PoolConnection;
use sqlx::{MySqlConnection, MySqlPool};

use super::capture::Tracking;
use super::cluster_lock::{ClusterLock, LockTable};
use super::error::MySqlError;
use super::grants::Grants;
use super::merge_state::MergeState;
use super::migration_lock::MigrationLock;
use super::schema::{CatalogCache, IncomingKeys};
use super::server::Server;
use super::session_manager::SessionManager;
use super::staging::StagingNames;
use super::topology::Topology;
use super::undo_state::UndoState;
use crate::db::Backend;
use crate::error::Result;
use crate::support::warnings::Warnings;

pub(super) struct MySql {
    pub pool: MySqlPool,
    pub history: Name,
    pub warnings: Warnings,
    /// The connection while it is only read through, and can still go back to the pool.
    borrowed: Option<PoolConnection<sqlx::MySql>>,
    /// Set by the first call of [`Self::run_state`].
    pub run: Option<RunState>,
}

/// What exists from the moment the connection is ours to change.
pub(super) struct RunState {
    pub server: Server,
    pub control: MySqlConnection,
    pub migration_lock: MigrationLock,
    pub cluster_lock: Option<ClusterLock>,
    pub staging: StagingNames,
    pub sessions: SessionManager,
    pub catalog: CatalogCache,
    pub incoming_keys: IncomingKeys,
    /// Set from the moment that a stage's tables are tracked until it ends.
    pub tracking: Option<Tracking>,
    pub undo: UndoState,
    pub merge: MergeState,
    /// The account's grants, once the check of a stage has needed them.
    pub known_grants: Option<Grants>,
    /// Whether an undo may be incomplete. A backup that has to be complete turns this off.
    pub accepts_gaps: bool,
}

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &MySqlPool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    Ok(Box::new(MySql {
        pool: pool.clone(),
        history: Name::default(),
        warnings,
        borrowed: Some(pool.acquire().await?),
        run: None,
    }))
}

impl MySql {
    /// Takes the connection out of the pool for good, if it is still borrowed. No step goes on
    /// once a cluster's lock is lost.
    pub async fn run_state(&mut self) -> Result<&mut RunState> {
        if let Some(borrowed) = self.borrowed.take() {
            let mut control = borrowed.detach();
            let mut server = Server::read(&mut control, &self.pool, &self.warnings).await?;
            server.configure(&mut control).await?;
            server.read_rules_for_new_tables(&mut control).await?;
            server.topology = Topology::read(&mut control).await?;
            server.lock_table = LockTable::beside(&self.history, &server.database);
            self.run = Some(RunState::new(server, control, &self.history));
        }
        let run = self.run.as_mut().ok_or(MySqlError::ConnectionLost)?;
        if let Some(lock) = &run.cluster_lock {
            lock.check_held()?;
        }
        Ok(run)
    }

    /// A connection for a query that needs none of our settings.
    pub fn any_connection(&mut self) -> Result<&mut MySqlConnection> {
        match (&mut self.borrowed, &mut self.run) {
            (Some(borrowed), _) => Ok(borrowed),
            (None, Some(run)) => Ok(&mut run.control),
            (None, None) => Err(MySqlError::ConnectionLost.into()),
        }
    }
}

impl RunState {
    fn new(server: Server, control: MySqlConnection, history: &Name) -> Self {
        let migration_lock = MigrationLock::new(&server, history);
        Self {
            staging: StagingNames::new(migration_lock.key()),
            sessions: SessionManager::new(server.clone(), migration_lock.clone()),
            server,
            control,
            migration_lock,
            cluster_lock: None,
            catalog: CatalogCache::default(),
            incoming_keys: IncomingKeys::default(),
            tracking: None,
            undo: UndoState::default(),
            merge: MergeState::default(),
            known_grants: None,
            accepts_gaps: true,
        }
    }

    /// Takes the write lock that an open undo has asked for. This is put off until the undo looks
    /// at what it will destroy, so that one with nothing to do never waits.
    pub async fn lock_for_open_undo(&mut self) -> Result<()> {
        if self.undo.is_open() {
            self.sessions.acquire_requested_lock().await?;
        }
        Ok(())
    }
}
