//! A pool of any of the three databases, and opening one from a DSN.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use migrate_plan::Dialect;

use super::connect_error::DsnError;
pub(crate) use super::dialect::dialect_of;
use super::dsn::DsnContext;
pub(crate) use super::dsn::Missing;
use super::traits::Backend;
use crate::error::Result;
use crate::support::warnings::Warnings;

/// A pool of any database whose feature is on. Every function that takes one also takes a
/// `sqlx::Pool`, by value or by reference.
#[derive(Clone)]
#[non_exhaustive]
pub enum Database {
    /// SQLite.
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
    /// PostgreSQL.
    #[cfg(feature = "postgres")]
    Postgres(sqlx::PgPool),
    /// MySQL or MariaDB.
    #[cfg(feature = "mysql")]
    MySql(sqlx::MySqlPool),
}

/// The warnings about the DSNs of the pools that [`crate::connect`] has opened. A pool has no room
/// for them, and the application may hand it over without the [`Database`] around it, so it is
/// known by its options' address.
static DSN_WARNINGS: Mutex<Vec<(PoolIdentity, Vec<String>)>> = Mutex::new(Vec::new());

type PoolIdentity = Weak<dyn Any + Send + Sync>;

/// Opens a pool for the database that `dsn` names.
#[cfg_attr(not(feature = "sqlite"), expect(unused_variables))]
pub(crate) async fn open(dsn: &str, missing: Missing, context: &DsnContext) -> Result<Database> {
    let dsn = dsn.trim();
    match dialect_of(dsn)? {
        #[cfg(feature = "sqlite")]
        Dialect::Sqlite => super::sqlite::connect(dsn, missing, context)
            .await
            .map(Database::Sqlite),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => super::postgres::connect(dsn, context)
            .await
            .map(Database::Postgres),
        #[cfg(feature = "mysql")]
        Dialect::MySql => super::mysql::connect(dsn, context)
            .await
            .map(Database::MySql),
        #[allow(unreachable_patterns)]
        dialect => Err(DsnError::FeatureOff(dialect).into()),
    }
}

impl Database {
    /// Closes the pool, and waits until its connections are closed.
    pub async fn close(&self) {
        match *self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(ref pool) => pool.close().await,
            #[cfg(feature = "postgres")]
            Self::Postgres(ref pool) => pool.close().await,
            #[cfg(feature = "mysql")]
            Self::MySql(ref pool) => pool.close().await,
        }
    }

    fn identity(&self) -> PoolIdentity {
        let options: Arc<dyn Any + Send + Sync> = match *self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(ref pool) => pool.connect_options(),
            #[cfg(feature = "postgres")]
            Self::Postgres(ref pool) => pool.connect_options(),
            #[cfg(feature = "mysql")]
            Self::MySql(ref pool) => pool.connect_options(),
        };
        Arc::downgrade(&options)
    }

    /// Keeps the warnings about this pool's DSN for the reports of the commands that use it.
    pub(crate) fn remember(&self, dsn_warnings: Vec<String>) {
        let mut known = DSN_WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
        known.retain(|(pool, _)| pool.strong_count() > 0);
        known.push((self.identity(), dsn_warnings));
    }

    fn dsn_warnings(&self) -> Vec<String> {
        let identity = self.identity();
        let known = DSN_WARNINGS.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = known.iter().find(|(pool, _)| pool.ptr_eq(&identity));
        entry
            .map(|(_, warnings)| warnings.clone())
            .unwrap_or_default()
    }

    pub(crate) async fn backend(&self, warnings: Warnings) -> Result<Box<dyn Backend>> {
        for warning in self.dsn_warnings() {
            warnings.add(warning);
        }
        match *self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(ref pool) => super::sqlite::open(pool, warnings).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(ref pool) => super::postgres::open(pool, warnings).await,
            #[cfg(feature = "mysql")]
            Self::MySql(ref pool) => super::mysql::open(pool, warnings).await,
        }
    }
}

impl std::fmt::Debug for Database {
    /// Shows nothing of the pool, whose options hold the password.
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Database").finish_non_exhaustive()
    }
}

impl From<&Database> for Database {
    fn from(database: &Database) -> Self {
        database.clone()
    }
}

macro_rules! from_pool {
    ($feature:literal, $variant:ident, $pool:ty) => {
        #[cfg(feature = $feature)]
        impl From<&$pool> for Database {
            fn from(pool: &$pool) -> Self {
                Self::$variant(pool.clone())
            }
        }

        #[cfg(feature = $feature)]
        impl From<$pool> for Database {
            fn from(pool: $pool) -> Self {
                Self::$variant(pool)
            }
        }
    };
}

from_pool!("sqlite", Sqlite, sqlx::SqlitePool);
from_pool!("postgres", Postgres, sqlx::PgPool);
from_pool!("mysql", MySql, sqlx::MySqlPool);
