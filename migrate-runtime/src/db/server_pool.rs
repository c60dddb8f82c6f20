//! Opening a pool to PostgreSQL or MySQL.

use std::time::Duration;

use sqlx::pool::PoolOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, Pool};

use crate::db::database::unreachable;
use crate::error::{ErrorKind, Result, RunError};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);

/// Makes a first connection. A pool keeps trying a port that refuses it, and then says only that it timed out.
pub(crate) async fn first_connection<Options: ConnectOptions>(
    options: &Options,
    timeout: Option<Duration>,
) -> Result<Options::Connection>
where
    Options::Connection: Sized,
{
    // To the other drivers zero means no limit.
    let timeout = match timeout {
        Some(Duration::ZERO) => Duration::MAX,
        chosen => chosen.unwrap_or(ANSWER_TIMEOUT),
    };
    tokio::time::timeout(timeout, options.connect())
        .await
        .unwrap_or_else(|_| Err(std::io::Error::from(std::io::ErrorKind::TimedOut).into()))
        .map_err(|error| unreachable(error.into()))
}

/// A pool whose connections each begin with `session_sql`. That is tried on `first`, since a pool hides why it fails.
pub(crate) async fn open<Server: sqlx::Database>(
    mut first: Server::Connection,
    options: <Server::Connection as Connection>::Options,
    session_sql: Vec<String>,
) -> Result<Pool<Server>>
where
    for<'c> &'c mut Server::Connection: Executor<'c, Database = Server>,
{
    let mut pool = PoolOptions::<Server>::new()
        .max_connections(25)
        .max_lifetime(Duration::from_secs(60 * 60));
    if !session_sql.is_empty() {
        let sql = session_sql.join("; ");
        let tried = first.execute(AssertSqlSafe(sql.clone())).await;
        tried.map_err(|error| {
            let mut problem = RunError::from(error);
            problem.kind = ErrorKind::Usage;
            problem
                .during("the server refuses a setting in the DSN")
                .help("correct that parameter, or remove it")
        })?;
        pool = pool.after_connect(move |connection, _| {
            let sql = AssertSqlSafe(sql.clone());
            Box::pin(async move { connection.execute(sql).await.map(drop) })
        });
    }
    first.close().await?;
    Ok(pool.connect_lazy_with(options))
}
