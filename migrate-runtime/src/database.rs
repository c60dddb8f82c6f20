//! A pool of any of the three databases, and opening one from a DSN.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use migrate_plan::Dialect;

use crate::backend::Backend;
use crate::dsn::{DsnContext, without_jdbc};
use crate::problem::{Problem, Result};
use crate::warnings::Warnings;
use crate::{Error, ErrorKind};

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

/// Opens a pool with sound defaults, and checks that the database answers.
///
/// A server gets up to 25 connections, each for an hour at most. SQLite gets 5 and a busy timeout of 30 s; a missing
/// file is created in WAL mode, and a database in memory lives as long as the pool.
///
/// A DSN is a sqlx URL, `mariadb://…`, `jdbc:…`, Go's `user:pw@tcp(host:3306)/db`, a `file:` URI, or a path to a
/// SQLite file. Parameters such as `search_path`, `sql_mode` and `_foreign_keys` apply to every connection. One that
/// is ignored is logged, and is a warning in the report of each run on this pool.
///
/// ```
/// # #[cfg(feature = "sqlite")]
/// # tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
/// let database = migrate_runtime::connect("sqlite::memory:").await?;
/// assert!(matches!(database, migrate_runtime::Database::Sqlite(_)));
/// # Ok::<_, migrate_runtime::Error>(())
/// # })?;
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If the DSN is not valid, or the database cannot be reached. The message never holds the password.
pub async fn connect(dsn: &str) -> Result<Database, Error> {
    connect_within(dsn, Duration::ZERO).await
}

/// As [`connect`], but keeps trying for up to `patience` while the server is still starting.
///
/// # Errors
///
/// As [`connect`]. A bad DSN or a refused login is not tried again.
pub async fn connect_within(dsn: &str, patience: Duration) -> Result<Database, Error> {
    let started = tokio::time::Instant::now();
    let context = DsnContext::without_folder();
    loop {
        match open(dsn, Missing::Create, &context).await {
            Err(problem)
                if problem.kind == ErrorKind::Connection && started.elapsed() < patience =>
            {
                tracing::info!("waiting for the database: {}", problem.message);
                tokio::time::sleep(
                    Duration::from_millis(250).min(patience.saturating_sub(started.elapsed())),
                )
                .await;
            }
            Err(problem) => {
                return Err(Error::refused(problem).with_warnings(context.warnings.to_vec()));
            }
            Ok(database) => {
                database.remember(context.warnings.to_vec());
                return Ok(database);
            }
        }
    }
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
        Dialect::Sqlite => crate::sqlite::connect(dsn, missing, context)
            .await
            .map(Database::Sqlite),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => crate::postgres::connect(dsn, context)
            .await
            .map(Database::Postgres),
        #[cfg(feature = "mysql")]
        Dialect::MySql => crate::mysql::connect(dsn, context)
            .await
            .map(Database::MySql),
        #[allow(unreachable_patterns)]
        dialect => {
            let message = format!("the DSN is for {dialect}, which this program was built without");
            Err(Problem::new(ErrorKind::Usage, message)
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
            Err(Problem::new(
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

pub(crate) fn unreachable(problem: Problem) -> Problem {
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

    fn remember(&self, dsn_warnings: Vec<String>) {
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
            Self::Sqlite(ref pool) => crate::sqlite::open(pool, warnings).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(ref pool) => crate::postgres::open(pool, warnings).await,
            #[cfg(feature = "mysql")]
            Self::MySql(ref pool) => crate::mysql::open(pool, warnings).await,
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
