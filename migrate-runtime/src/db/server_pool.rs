//! Opening a pool to PostgreSQL or MySQL.

use std::time::Duration;

use sqlx::pool::PoolOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, Pool};

use super::connect_error::{connect_failed, names_no_database};
use crate::error::{ErrorKind, Result, RunError};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
const MOST_CONNECTIONS: u32 = 25;
const CONNECTION_LIFETIME: Duration = Duration::from_secs(60 * 60);

/// Makes a first connection without a pool, because a pool keeps trying a port that refuses it, and
/// then says only that it timed out.
pub(crate) async fn first_connection<Options: ConnectOptions>(
    options: &Options,
    timeout: Option<Duration>,
) -> Result<Options::Connection>
where
    Options::Connection: Sized,
{
    // Zero means no limit, as it does to the drivers that these DSNs are written for.
    let timeout = match timeout {
        Some(Duration::ZERO) => Duration::MAX,
        chosen => chosen.unwrap_or(ANSWER_TIMEOUT),
    };
    tokio::time::timeout(timeout, options.connect())
        .await
        .unwrap_or_else(|_| Err(std::io::Error::from(std::io::ErrorKind::TimedOut).into()))
        .map_err(|error| connect_failed(error.into()))
}

/// Whether the server has the database that `options` name.
pub(crate) async fn database_exists<Options: ConnectOptions>(
    options: &Options,
    timeout: Option<Duration>,
) -> Result<bool>
where
    Options::Connection: Sized,
{
    match first_connection(options, timeout).await {
        Ok(connection) => Ok(connection.close().await.map(|()| true)?),
        Err(error) if names_no_database(&error) => Ok(false),
        Err(error) => Err(error),
    }
}

/// A pool whose connections each begin with `session_sql`. That is tried on `first`, since a pool
/// hides why it fails.
pub(crate) async fn open<Server: sqlx::Database>(
    mut first: Server::Connection,
    options: <Server::Connection as Connection>::Options,
    session_sql: Vec<String>,
) -> Result<Pool<Server>>
where
    for<'c> &'c mut Server::Connection: Executor<'c, Database = Server>,
{
    let mut pool = PoolOptions::<Server>::new()
        .max_connections(MOST_CONNECTIONS)
        .max_lifetime(CONNECTION_LIFETIME);
    if !session_sql.is_empty() {
        let sql = session_sql.join("; ");
        let tried = first.execute(AssertSqlSafe(sql.clone())).await;
        tried.map_err(refused_setting)?;
        pool = pool.after_connect(move |connection, _| {
            let sql = AssertSqlSafe(sql.clone());
            Box::pin(async move { connection.execute(sql).await.map(drop) })
        });
    }
    first.close().await?;
    Ok(pool.connect_lazy_with(options))
}

fn refused_setting(error: sqlx::Error) -> RunError {
    let mut error = RunError::from(error);
    if error.kind == ErrorKind::Connection {
        return error;
    }
    error.kind = ErrorKind::Usage;
    error
        .during("the server refuses a setting in the DSN")
        .help("correct that parameter, or remove it")
}
