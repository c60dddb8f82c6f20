//! Opening a pool to the SQLite database that a DSN names.

use std::path::Path;
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};
use sqlx::{SqliteConnection, SqlitePool};

use super::connection::Connection;
use super::dsn::Dsn;
use super::error::{SqliteError, explain_unreadable};
use super::pragma::BUSY_TIMEOUT;
use super::raw::Raw;
use crate::db::dsn::{DsnContext, Missing};
use crate::error::{ErrorKind, Result, RunError};

const MOST_CONNECTIONS: u32 = 5;

pub(crate) async fn connect(
    dsn: &str,
    missing: Missing,
    context: &DsnContext,
) -> Result<SqlitePool> {
    let mut dsn = Dsn::parse(dsn, context)?;
    if dsn.needs_cipher {
        require_sqlcipher().await?;
    }
    let creates = missing == Missing::Create && dsn.may_create;
    let path = dsn.options.get_filename();
    if !dsn.in_memory && !path.exists() && !creates {
        if missing != Missing::UseEmpty || !has_folder(path) {
            return Err(SqliteError::NoDatabase(path.to_owned()).into());
        }
        context.warnings.add(format!(
            "there is no SQLite database at {}; `up` would create it",
            path.display()
        ));
        dsn = Dsn::parse("sqlite::memory:", context)?;
    }
    open_pool(dsn, creates).await
}

async fn open_pool(dsn: Dsn, creates: bool) -> Result<SqlitePool> {
    let path = dsn.options.get_filename();
    let has_content = dsn.in_memory || path.metadata().is_ok_and(|file| file.len() > 0);
    let opening = format!("cannot open the SQLite database {}", path.display());
    // The flag also decides whether ATTACH may create a file, as it does in the shell.
    let options = dsn
        .options
        .busy_timeout(BUSY_TIMEOUT)
        .create_if_missing(dsn.may_create || dsn.in_memory);
    #[cfg(feature = "sqlite-regexp")]
    let options = options.with_regexp();
    let opened = pool_options(dsn.in_memory).connect_with(options).await;
    let pool = opened.map_err(|error| {
        explain_unreadable(error.into())
            .during(&opening)
            .help("check that its folder exists, and that this account may write there")
    })?;
    if creates && !has_content {
        let written = write_first_page(&pool, dsn.chooses_journal_mode).await;
        written.map_err(|error| error.during(&opening))?;
    }
    Ok(pool)
}

fn has_folder(path: &Path) -> bool {
    path.parent()
        .is_some_and(|folder| folder == Path::new("") || folder.is_dir())
}

/// A run switches a database with no pages to WAL. So one whose DSN chooses a journal mode gets its
/// first page here, in that mode.
async fn write_first_page(pool: &SqlitePool, chooses_journal_mode: bool) -> Result<()> {
    let sql = if chooses_journal_mode {
        "BEGIN IMMEDIATE; COMMIT"
    } else {
        "PRAGMA journal_mode = WAL"
    };
    let written = sqlx::raw_sql(sql).execute(pool).await;
    match written.map_err(RunError::from) {
        // Of several processes that start at once one is enough, and the others may find it busy.
        Err(error) if error.kind != ErrorKind::LockTimeout => Err(error),
        _ => Ok(()),
    }
}

fn pool_options(in_memory: bool) -> SqlitePoolOptions {
    let pool = SqlitePoolOptions::new()
        .max_connections(MOST_CONNECTIONS)
        .after_connect(|connection, _| {
            Box::pin(async move {
                let added = add_shell_functions(connection).await;
                added.map_err(|error| sqlx::Error::Configuration(error.message.into()))
            })
        });
    if !in_memory {
        return pool;
    }
    // A database in memory goes with its last connection.
    pool.min_connections(1)
        .idle_timeout(None::<Duration>)
        .max_lifetime(None::<Duration>)
}

/// Adds what a script that was written in the `sqlite3` shell is likely to call.
async fn add_shell_functions(connection: &mut SqliteConnection) -> Result<()> {
    let mut raw = Raw::new(connection).await?;
    raw.add_math_functions()?;
    raw.add_generate_series()
}

/// Without this check, a new database would be written in clear text although the DSN has a key.
async fn require_sqlcipher() -> Result<()> {
    let connection = Connection::open(SqliteConnectOptions::new()).await?;
    let version = connection.value("PRAGMA cipher_version").await?;
    connection.close().await?;
    if version.is_empty() {
        return Err(SqliteError::NotSqlCipher.into());
    }
    Ok(())
}
