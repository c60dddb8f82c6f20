//! Opening a pool from a DSN.

use std::time::Duration;

use super::error::Error;
use crate::db::Database;
use crate::db::database::{Missing, open};
use crate::db::dsn::DsnContext;
use crate::error::ErrorKind;

/// Opens a pool with sound defaults, and checks that the database answers.
///
/// A server gets up to 25 connections, each for an hour at most. SQLite gets 5 and a busy timeout
/// of 30 s; a missing file is created in WAL mode, and a database in memory lives as long as the
/// pool.
///
/// A DSN is a sqlx URL, `mariadb://…`, `jdbc:…`, Go's `user:pw@tcp(host:3306)/db`, a `file:` URI,
/// or a path to a SQLite file. Parameters such as `search_path`, `sql_mode` and `_foreign_keys`
/// apply to every connection. One that is ignored is logged, and is a warning in the report of each
/// run on this pool.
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
/// If the DSN is not valid, or the database cannot be reached. The message never holds the
/// password.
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
            Err(error) if error.kind == ErrorKind::Connection && started.elapsed() < patience => {
                tracing::info!("waiting for the database: {}", error.message);
                tokio::time::sleep(
                    Duration::from_millis(250).min(patience.saturating_sub(started.elapsed())),
                )
                .await;
            }
            Err(error) => {
                return Err(Error::refused(error).with_warnings(context.warnings.to_vec()));
            }
            Ok(database) => {
                database.remember(context.warnings.to_vec());
                return Ok(database);
            }
        }
    }
}
