//! Sending text to the server, and reading its answers as text or bytes.

use futures_util::TryStreamExt;
use migrate_plan::Dialect;
use sqlx::mysql::MySqlRow;
use sqlx::{
    AssertSqlSafe, Connection as _, Decode, Either, Executor, MySqlConnection, MySqlPool, Row as _,
};

use super::errors::is_passing;
use crate::error::{Result, RunError};
use crate::model::Row;
use crate::support::sql;

/// Makes the server send values as they are stored.
pub(super) const RAW_RESULTS: &str = "SET character_set_results = binary";
pub(super) const TEXT_RESULTS: &str = "SET character_set_results = utf8mb4";

/// Few enough to fit the smallest `max_allowed_packet` in use.
const QUERIES_PER_PACKET: usize = 100;

/// A connection with the pool's settings that never goes back to it, so a pool of one can give several.
pub(super) async fn take_connection(pool: &MySqlPool) -> Result<MySqlConnection> {
    Ok(pool.acquire().await?.detach())
}

pub(super) async fn hang_up(connection: MySqlConnection) {
    // The server ends the session whether or not it hears the goodbye.
    let _ = connection.close().await;
}

/// Runs one or more statements, and returns how many rows they matched.
pub(super) async fn send(connection: &mut MySqlConnection, sql: impl Into<String>) -> Result<u64> {
    Ok(connection
        .execute(AssertSqlSafe(sql.into()))
        .await?
        .rows_affected())
}

pub(super) async fn raw_rows(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Vec<MySqlRow>> {
    Ok(connection.fetch_all(AssertSqlSafe(sql.into())).await?)
}

pub(super) async fn rows(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Vec<Row>> {
    Ok(raw_rows(connection, sql)
        .await?
        .iter()
        .map(as_text)
        .collect())
}

/// The first row, if any. The rest is read and not kept.
pub(super) async fn first_row(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Option<Row>> {
    let mut answer = connection.fetch(AssertSqlSafe(sql.into()));
    let first = answer.try_next().await?.as_ref().map(as_text);
    while answer.try_next().await?.is_some() {}
    Ok(first)
}

pub(super) async fn one_row(
    connection: &mut MySqlConnection,
    sql: impl Into<String>,
) -> Result<Row> {
    Ok(first_row(connection, sql).await?.unwrap_or_default())
}

/// Runs many queries in few round trips, and gives each one's first row or its refusal.
pub(super) async fn each(
    connection: &mut MySqlConnection,
    queries: &[String],
) -> Result<Vec<Result<Option<MySqlRow>>>> {
    let mut answers = Vec::with_capacity(queries.len());
    while answers.len() < queries.len() {
        let batch = &queries[answers.len()..queries.len().min(answers.len() + QUERIES_PER_PACKET)];
        let mut stream = connection.fetch_many(AssertSqlSafe(batch.join(";")));
        let mut first = None;
        loop {
            match stream.try_next().await.map_err(RunError::from) {
                Ok(Some(Either::Right(row))) => first = first.or(Some(row)),
                Ok(Some(Either::Left(_))) => answers.push(Ok(first.take())),
                Ok(None) => break,
                Err(problem) if is_passing(&problem) => return Err(problem),
                Err(problem) => {
                    answers.push(Err(problem));
                    break;
                }
            }
        }
    }
    Ok(answers)
}

/// Whether the connection with this id, one of the same account, waits for a table's metadata lock.
pub(super) async fn waits_for_a_table(observer: &mut MySqlConnection, id: u64) -> Result<bool> {
    let sql = format!("SELECT state FROM information_schema.processlist WHERE id = {id}");
    Ok(one_row(observer, sql)
        .await?
        .text(0)
        .contains("metadata lock"))
}

/// Decoding fails only for NULL, and is much cheaper than asking for that first.
#[inline]
pub(super) fn bytes(row: &MySqlRow, column: usize) -> Option<&[u8]> {
    match row.try_get_raw(column) {
        Ok(value) => <&[u8] as Decode<sqlx::MySql>>::decode(value).ok(),
        Err(_) => None,
    }
}

pub(super) fn text(row: &MySqlRow, column: usize) -> String {
    String::from_utf8_lossy(bytes(row, column).unwrap_or_default()).into_owned()
}

fn as_text(row: &MySqlRow) -> Row {
    let readable =
        |bytes: &[u8]| std::str::from_utf8(bytes).map_or_else(|_| sql::hex(bytes), str::to_owned);
    Row((0..row.len())
        .map(|column| bytes(row, column).map(readable))
        .collect())
}

pub(super) fn quoted(name: &str) -> String {
    sql::identifier(Dialect::MySql, name)
}

pub(super) fn literal(text: &str) -> String {
    sql::literal(Dialect::MySql, text)
}

pub(super) fn listed(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}
