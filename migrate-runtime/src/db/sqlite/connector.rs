//! Opening further connections: to the database, to its copies, and to scratch databases.
//!
//! SQLCipher's key is somewhere in the pool's options or in its `after_connect`. A copy that is
//! opened in the same way gets the same key and cipher settings, and we never see them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, SqlitePool};

use super::connection::Connection;
use super::error::SqliteError;
use crate::error::Result;

/// A pool tries again for this long when its `after_connect` fails.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Connector {
    pool: SqlitePool,
    is_encrypted: bool,
    /// The database's folder, where clear rows are as well guarded as the database is.
    pub folder: Option<PathBuf>,
}

impl Connector {
    pub fn new(pool: &SqlitePool) -> Self {
        Self {
            pool: pool.clone(),
            is_encrypted: false,
            folder: None,
        }
    }

    /// Learns from one of the pool's connections whether the database is encrypted.
    pub async fn prepare(&mut self, live: &Connection) -> Result<()> {
        self.is_encrypted = has_key(live).await?;
        Ok(())
    }

    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    /// A second connection to the database.
    pub async fn connect_again(&self) -> Result<Connection> {
        self.open_as_the_pool_does((*self.pool.connect_options()).clone())
            .await
    }

    /// An empty database that has the application's modules.
    pub async fn open_in_memory(&self) -> Result<Connection> {
        self.open_as_the_pool_does(self.options_for(Path::new(":memory:")))
            .await
    }

    /// Refuses an encrypted database whose copies could not be encrypted, before an undo comes to
    /// need one.
    pub async fn check_key(&self) -> Result<()> {
        if self.is_encrypted {
            self.open_copy(Path::new(":memory:")).await?.close().await?;
        }
        Ok(())
    }

    /// Opens a scratch file, keyed as the database is.
    pub async fn open_copy(&self, path: &Path) -> Result<Connection> {
        if !self.is_encrypted {
            return Connection::to_scratch_file(path).await;
        }
        let copy = self.open_as_the_pool_does(self.options_for(path)).await?;
        if !has_key(&copy).await? {
            return Err(SqliteError::PoolWithoutKey.into());
        }
        copy.execute(
            "PRAGMA query_only = OFF; PRAGMA foreign_keys = OFF; \
             PRAGMA main.journal_mode = OFF; PRAGMA main.synchronous = OFF",
        )
        .await?;
        Ok(copy)
    }

    fn options_for(&self, path: &Path) -> SqliteConnectOptions {
        (*self.pool.connect_options())
            .clone()
            .filename(path)
            .in_memory(false)
            .shared_cache(false)
            .read_only(false)
            .immutable(false)
    }

    async fn open_as_the_pool_does(&self, options: SqliteConnectOptions) -> Result<Connection> {
        let settings = self.pool.options().clone();
        let pool = settings
            .min_connections(0)
            .max_connections(1)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .connect_lazy_with(options.disable_statement_logging());
        let connection = pool.acquire().await.map(|pooled| pooled.detach());
        pool.close().await;
        Ok(Connection::private(connection?))
    }
}

/// Whether SQLCipher has a key for the connection's database. Any other SQLite gives no row.
async fn has_key(connection: &Connection) -> Result<bool> {
    Ok(!connection.value("PRAGMA cipher_provider").await?.is_empty())
}
