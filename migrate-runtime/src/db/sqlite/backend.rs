//! One command's connection to a SQLite database, and the state that goes with it.

use std::mem;

use sqlx::SqlitePool;

use super::connection::Connection;
use super::connector::Connector;
use super::copy::UnpackedCopies;
use super::database_file::DatabaseFile;
use super::later_writes::LaterWrites;
use super::lock_file::MigrationLock;
use super::raw::Interrupter;
use super::schema::CatalogReader;
use super::scratch::ScratchDatabase;
use super::script::{ScriptRunner, Settings};
use super::tracking::Tracker;
use crate::db::traits::Backend;
use crate::error::Result;
use crate::support::task::Task;
use crate::support::warnings::Warnings;

pub(super) struct Sqlite {
    pub connection: Connection,
    pub connector: Connector,
    pub runner: ScriptRunner,
    pub tracker: Tracker,
    pub catalog: CatalogReader,
    /// Present while an undo is open.
    pub undo_copies: Option<UnpackedCopies>,
    /// What the open undo has set aside.
    pub later_writes: Option<LaterWrites>,
    /// From the start of our first stage. While it stays the same, nobody else has written.
    pub first_data_version: Option<String>,
    /// The copies that staging tables were last loaded from.
    pub staged_copies: UnpackedCopies,
    /// `Lock::lock` gives it its place.
    pub scratch: ScratchDatabase,
    pub warnings: Warnings,
    /// Whether the connection may differ from how the pool gave it. `Lock::prepare` sets this, and
    /// fills in `file` and `interrupter`.
    pub needs_reset: bool,
    pub file: DatabaseFile,
    pub interrupter: Option<Interrupter>,
    /// The pragmas that we set for the whole command.
    pub settings: Settings,
    pub lock: Option<MigrationLock>,
}

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &SqlitePool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    let connection = Connection::from_pool(pool).await?;
    Ok(Box::new(Sqlite {
        runner: ScriptRunner::new(connection.clone(), warnings.clone()),
        connection,
        connector: Connector::new(pool),
        tracker: Tracker::default(),
        catalog: CatalogReader::default(),
        undo_copies: None,
        later_writes: None,
        first_data_version: None,
        staged_copies: UnpackedCopies::default(),
        scratch: ScratchDatabase::default(),
        warnings,
        needs_reset: false,
        file: DatabaseFile::default(),
        interrupter: None,
        settings: Settings::default(),
        lock: None,
    }))
}

impl Sqlite {
    /// The work that makes the connection what it was, or else keeps it out of the pool, and then
    /// releases the lock. It borrows nothing, so that it can outlive a dropped backend.
    pub fn reset(&mut self) -> impl Future<Output = ()> + Send + use<> {
        self.needs_reset = false;
        let connection = self.connection.clone();
        let mut session = self.runner.take_session();
        let mut settings = mem::take(&mut self.settings);
        let mut scratch = mem::take(&mut self.scratch);
        let lock = self.lock.take();
        async move {
            let resetting = async {
                session.rollback(&connection).await?;
                scratch.detach(&connection).await?;
                settings.reset(&connection).await?;
                connection.forget_statements().await
            };
            if resetting.await.is_err() {
                connection.discard().await;
            }
            drop(lock);
        }
    }
}

impl Drop for Sqlite {
    fn drop(&mut self) {
        if self.needs_reset && tokio::runtime::Handle::try_current().is_ok() {
            Task::spawn(self.reset());
        }
    }
}
