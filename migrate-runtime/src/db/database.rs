//! A pool of any of the three databases, and opening one from a DSN.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use migrate_plan::Dialect;

use crate::db::Backend;
use crate::db::dsn::{DsnContext, without_jdbc};
use crate::error::{ErrorKind, Result, RunError};
use crate::support::warnings::Warnings;

/// A pool of any database whose feature is on. Every function that takes one also takes a `&sqlx::Pool`.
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

/// The warnings about the DSNs of the pools that [`connect`] has opened. A pool has no room for them, and the
/// application may hand it over without the [`Database`] around it, so it is known by its options' address.
static DSN_WARNINGS: Mutex<Vec<(PoolIdentity, Vec<String>)>> = Mutex::new(Vec::new());

type PoolIdentity = Weak<dyn Any + Send + Sync>;

/// What to do if a SQLite database's file does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Missing {
    Create,
    /// For commands that write nothing: they see an empty database.
    Imagine,
    Refuse,
}

#[cfg_attr(not(feature = "sqlite"), expect(unused_variables))]
pub(crate) async fn open(dsn: &str, missing: Missing, context: &DsnContext) -> Result<Database> {
    let dsn = dsn.trim();
    match dialect_of(dsn)? {
        #[cfg(feature = "sqlite")]
        Dialect::Sqlite => crate::db::sqlite::connect(dsn, missing, context)
            .await
            .map(Database::Sqlite),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => crate::db::postgres::connect(dsn, context)
            .await
            .map(Database::Postgres),
        #[cfg(feature = "mysql")]
        Dialect::MySql => crate::db::mysql::connect(dsn, context)
            .await
            .map(Database::MySql),
        #[allow(unreachable_patterns)]
        dialect => {
            let message = format!("the DSN is for {dialect}, which this program was built without");
            Err(RunError::new(ErrorKind::Usage, message)
                .help(format!("turn on migrate-runtime's `{dialect}` feature")))
        }
    }
}

/// No part of the DSN goes into an error: one that is not understood may have its password anywhere.
pub(crate) fn dialect_of(dsn: &str) -> Result<Dialect> {
    let (dsn, is_jdbc) = without_jdbc(dsn.trim());
    let scheme = dsn
        .split_once(':')
        .map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest.starts_with("//")));
    let is_go_style = ["tcp(", "tcp6(", "unix("]
        .iter()
        .any(|net| dsn.starts_with(net) || dsn.contains(&format!("@{net}")))
        || dsn.contains("@/");
    let starts_with_drive = dsn
        .get(1..3)
        .is_some_and(|after| after == ":/" || after == ":\\");
    let has_login = !starts_with_drive
        && dsn
            .split_once('@')
            .is_some_and(|(login, _)| login.contains(':'));
    let has_settings = ["password=", "dbname=", "host="]
        .iter()
        .any(|key| dsn.to_ascii_lowercase().contains(key));
    match scheme
        .as_ref()
        .map(|(scheme, slashes)| (scheme.as_str(), *slashes))
    {
        Some(("postgres" | "postgresql" | "pgx" | "pgx5", true)) => Ok(Dialect::Postgres),
        Some(("mysql" | "mariadb", true)) => Ok(Dialect::MySql),
        _ if is_go_style => Ok(Dialect::MySql),
        Some(("sqlite" | "sqlite3" | "file", _)) => Ok(Dialect::Sqlite),
        _ if dsn.is_empty()
            || is_jdbc
            || dsn.contains(":/") && !starts_with_drive
            || has_login
            || has_settings =>
        {
            Err(RunError::new(
                ErrorKind::Usage,
                "the DSN is not in a form that is understood",
            )
            .help(
                "write postgres://user:password@host/db, mysql://user:password@host/db, \
                 user:password@tcp(host:3306)/db, sqlite://app.db, or the path of a SQLite file",
            ))
        }
        _ => Ok(Dialect::Sqlite),
    }
}

pub(crate) fn unreachable(problem: RunError) -> RunError {
    // sqlx has no error codes for the features that it was built without.
    let help = if problem.message.contains("RSA auth backend disabled") {
        "without TLS, MySQL wants the password under RSA: turn on migrate-runtime's feature `mysql-rsa`, or `rustls` \
         for TLS"
    } else if problem.message.contains("without TLS support") {
        "turn on migrate-runtime's feature `rustls`"
    } else {
        "check that the server is running, and the DSN's host, port, account and database"
    };
    problem.during("cannot connect to the database").help(help)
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
            Self::Sqlite(ref pool) => crate::db::sqlite::open(pool, warnings).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(ref pool) => crate::db::postgres::open(pool, warnings).await,
            #[cfg(feature = "mysql")]
            Self::MySql(ref pool) => crate::db::mysql::open(pool, warnings).await,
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
    };
}

from_pool!("sqlite", Sqlite, sqlx::SqlitePool);
from_pool!("postgres", Postgres, sqlx::PgPool);
from_pool!("mysql", MySql, sqlx::MySqlPool);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dsn_shows_its_dialect() {
        let dialect = |dsn| dialect_of(dsn).ok();
        for dsn in [
            "app.db",
            "/srv/a@b/app.db",
            r"C:\data\app.db",
            "C:/data/app.db",
            "file::memory:?cache=shared",
            ":memory:",
        ] {
            assert_eq!(dialect(dsn), Some(Dialect::Sqlite), "{dsn}");
        }
        for dsn in [
            "mariadb://u@h/d",
            "root:p://w@tcp(h:3306)/d?parseTime=true",
            "file:pw@tcp(h)/d",
            "u:p@/d",
        ] {
            assert_eq!(dialect(dsn), Some(Dialect::MySql), "{dsn}");
        }
        assert_eq!(
            dialect("postgresql://u:p@tcp(x@h/d"),
            Some(Dialect::Postgres)
        );
    }

    #[test]
    fn a_mistyped_dsn_is_not_taken_for_a_file_name() {
        for dsn in [
            "",
            "postgress://u:secret@h/d",
            "postgres:/u:secret@h/d",
            "u:secret@h:3306/d",
            "host=h password=secret",
        ] {
            assert!(
                dialect_of(dsn).is_err_and(|problem| !problem.message.contains("secret")),
                "{dsn}"
            );
        }
    }
}
