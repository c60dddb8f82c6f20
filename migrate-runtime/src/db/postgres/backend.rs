//! The state that lasts as long as a command's connection.

use std::sync::Arc;

use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;

use super::advisory_locks::MigrationLock;
use super::client::Client;
use super::connection::Connection;
use super::counters::CounterGuard;
use super::file_session::FileSession;
use super::introspect::CatalogReader;
use super::stage::Stage;
use super::staging::Staging;
use super::tracking::Tracker;
use super::undo_transaction::UndoTransaction;
use crate::db::Backend;
use crate::error::Result;
use crate::support::warnings::Warnings;

pub(super) struct Postgres {
    pub client: Client,
    /// How the pool connects, for the few jobs that need a second connection.
    pub options: Arc<PgConnectOptions>,
    pub migration_lock: MigrationLock,
    pub stage: Stage,
    pub file: FileSession,
    pub tracker: Tracker,
    pub staging: Staging,
    pub undo: UndoTransaction,
    pub counter_guard: CounterGuard,
    pub catalog_reader: CatalogReader,
}

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &PgPool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    let connection = Connection::new(pool.acquire().await?);
    Ok(Box::new(Postgres {
        client: Client::new(connection, warnings),
        options: pool.connect_options(),
        migration_lock: MigrationLock::default(),
        stage: Stage::default(),
        file: FileSession::default(),
        tracker: Tracker::default(),
        staging: Staging::default(),
        undo: UndoTransaction::default(),
        counter_guard: CounterGuard::default(),
        catalog_reader: CatalogReader::default(),
    }))
}
