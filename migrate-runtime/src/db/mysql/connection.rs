//! Sending SQL to the server, and reading its answers as text or bytes.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::mysql::MySqlRow;
use sqlx::{
    AssertSqlSafe, Connection as _, Decode, Either, Executor, MySqlConnection, MySqlPool, Row as _,
};

use super::error_codes::is_transient;
use crate::error::{Result, RunError};
use crate::model::Row;

/// Makes the server send values as they are stored.
pub(super) const RAW_RESULTS: &str = "SET character_set_results = binary";
pub(super) const TEXT_RESULTS: &str = "SET character_set_results = utf8mb4";
/// Only commits, whatever `completion_type` a file has set.
pub(super) const COMMIT: &str = "COMMIT AND NO CHAIN NO RELEASE";
pub(super) const ROLLBACK: &str = "ROLLBACK AND NO CHAIN NO RELEASE";

/// This many fit the smallest `max_allowed_packet` in use.
const QUERIES_PER_PACKET: usize = 100;
const QUEUE_POLLS: u32 = 200;
const QUEUE_POLL_PAUSE: Duration = Duration::from_millis(2);

/// Takes a connection with the pool's settings for good, so that a pool of one can give several.
pub(super) async fn detach_connection(pool: &MySqlPool) -> Result<MySqlConnection> {
    Ok(pool.acquire().await?.detach())
}

pub(super) async fn disconnect(connection: MySqlConnection) {
    // The server ends the session even if our last message does not arrive.
    let _ = connection.close().await;
}

/// Runs one or more statements, and returns how many rows they matched.
pub(super) async fn execute(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<u64> {
    let outcome = connection.execute(AssertSqlSafe(sql.into())).await?;
    Ok(outcome.rows_affected())
}

/// Runs `statements` so that they commit together.
pub(super) async fn execute_atomically(
    connection: &mut MySqlConnection,
    statements: &[String],
) -> Result<()> {
    if let [statement] = statements {
        execute(connection, statement).await?;
        return Ok(());
    }
    execute(connection, "START TRANSACTION").await?;
    for statement in statements {
        if let Err(error) = execute(connection, statement).await {
            // This fails only on a broken connection, which the server rolls back by itself.
            let _ = execute(connection, "ROLLBACK").await;
            return Err(error);
        }
    }
    execute(connection, COMMIT).await?;
    Ok(())
}

/// Begins a transaction. `START TRANSACTION` would also end a `LOCK TABLES`.
pub(super) async fn begin_under_lock(holder: &mut MySqlConnection) -> Result<()> {
    execute(holder, "SET autocommit = 0").await?;
    Ok(())
}

/// Commits what [`begin_under_lock`] began, or rolls it back if `outcome` is an error.
pub(super) async fn end_under_lock(
    holder: &mut MySqlConnection,
    outcome: Result<()>,
) -> Result<()> {
    let end = if outcome.is_ok() { COMMIT } else { "ROLLBACK" };
    let ended = execute(holder, format!("{end}; SET autocommit = 1")).await;
    outcome?;
    ended?;
    Ok(())
}

pub(super) async fn execute_each(
    connection: &mut MySqlConnection,
    statements: &[String],
) -> Result<()> {
    for statement in statements {
        execute(connection, statement).await?;
    }
    Ok(())
}

pub(super) async fn fetch_raw_rows(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Vec<MySqlRow>> {
    Ok(connection.fetch_all(AssertSqlSafe(sql.into())).await?)
}

pub(super) async fn fetch_rows(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Vec<Row>> {
    let rows = fetch_raw_rows(connection, sql).await?;
    Ok(rows.iter().map(as_text).collect())
}

/// The first column of every row.
pub(super) async fn fetch_column(
    connection: &mut MySqlConnection,
    sql: String,
) -> Result<Vec<String>> {
    let rows = fetch_rows(connection, sql).await?;
    Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
}

/// The first row, if there is one. The rest is read and not kept.
pub(super) async fn fetch_optional(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Option<Row>> {
    let mut answer = connection.fetch(AssertSqlSafe(sql.into()));
    let first = answer.try_next().await?.as_ref().map(as_text);
    while answer.try_next().await?.is_some() {}
    Ok(first)
}

/// The first row. If there is none, every column reads as NULL.
pub(super) async fn fetch_row(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Row> {
    Ok(fetch_optional(connection, sql).await?.unwrap_or_default())
}

/// Runs many queries in few round trips, and gives each one's first row or its refusal.
pub(super) async fn fetch_each(
    connection: &mut MySqlConnection,
    queries: &[String],
) -> Result<Vec<Result<Option<MySqlRow>>>> {
    let mut answers = Vec::with_capacity(queries.len());
    while answers.len() < queries.len() {
        // The server skips what follows a refused query, so the next batch starts there.
        let remaining = &queries[answers.len()..];
        let batch = &remaining[..remaining.len().min(QUERIES_PER_PACKET)];
        let mut stream = connection.fetch_many(AssertSqlSafe(batch.join(";")));
        let mut first = None;
        loop {
            match stream.try_next().await.map_err(RunError::from) {
                Ok(Some(Either::Right(row))) => first = first.or(Some(row)),
                Ok(Some(Either::Left(_))) => answers.push(Ok(first.take())),
                Ok(None) => break,
                Err(error) if is_transient(&error) => return Err(error),
                Err(error) => {
                    answers.push(Err(error));
                    break;
                }
            }
        }
    }
    Ok(answers)
}

/// Returns whether that connection has come to wait for a table. If the wait cannot be seen, all
/// that is lost is that some writers may find the table missing.
pub(super) async fn await_queued(observer: &mut MySqlConnection, connection_id: u64) -> bool {
    for _ in 0..QUEUE_POLLS {
        match waits_for_metadata_lock(observer, connection_id).await {
            Ok(true) => return true,
            Ok(false) => tokio::time::sleep(QUEUE_POLL_PAUSE).await,
            Err(_) => return false,
        }
    }
    false
}

/// Whether the connection with this id, which is of the same account, waits for a table.
async fn waits_for_metadata_lock(observer: &mut MySqlConnection, id: u64) -> Result<bool> {
    let sql = format!("SELECT state FROM information_schema.processlist WHERE id = {id}");
    let process = fetch_row(observer, sql).await?;
    Ok(process.text(0).contains("metadata lock"))
}

/// A value as the server sent it, or `None` for NULL.
#[inline]
pub(super) fn bytes(row: &MySqlRow, column: usize) -> Option<&[u8]> {
    // Decoding fails only for NULL, and is much cheaper than testing for that first.
    match row.try_get_raw(column) {
        Ok(value) => <&[u8] as Decode<sqlx::MySql>>::decode(value).ok(),
        Err(_) => None,
    }
}

pub(super) fn text(row: &MySqlRow, column: usize) -> String {
    String::from_utf8_lossy(bytes(row, column).unwrap_or_default()).into_owned()
}

fn as_text(row: &MySqlRow) -> Row {
    let values = (0..row.len()).map(|column| bytes(row, column).map(text_or_hex));
    Row(values.collect())
}

fn text_or_hex(value: &[u8]) -> String {
    match std::str::from_utf8(value) {
        Ok(text) => text.to_owned(),
        Err(_) => hex::encode(value),
    }
}
