//! The connection. Everything goes as simple queries, so that sqlx keeps no statement that a file
//! could deallocate.

use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use migrate_plan::Name;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgDatabaseError, PgRow};
use sqlx::{AssertSqlSafe, Connection as _, Executor, PgConnection, Postgres, Row as _, ValueRef};
use xxhash_rust::xxh3::xxh3_128;

use super::error::PostgresError;
use super::pin::Pin;
use crate::error::{Result, RunError};
use crate::model::Row;
use crate::storage::{FileReader, FileWriter, RowDigest};

/// How the names of the run's own prepared statements begin.
const PREPARED_PREFIX: &str = "_migrate_";

pub(super) struct Connection {
    /// This is `None` once the connection has been abandoned.
    pooled: Option<PoolConnection<Postgres>>,
    /// Whether the server's session is known to be ours alone, and to end with the run.
    pub owns_session: bool,
    pin: Option<Pin>,
}

impl Connection {
    pub fn new(connection: PoolConnection<Postgres>) -> Self {
        Self {
            pooled: Some(connection),
            owns_session: false,
            pin: None,
        }
    }

    /// From now on the connection is closed, and not returned, however it is let go.
    pub fn keep_from_pool(&mut self) {
        if let Some(connection) = &mut self.pooled {
            connection.close_on_drop();
        }
    }

    /// From now on a pooler cannot take the server connection away. A transaction must be open.
    pub async fn pin(&mut self) -> Result<()> {
        let process = self.value("SELECT pg_catalog.pg_backend_pid()").await?;
        self.pin = Some(Pin::new(process.unwrap_or_default()));
        Ok(())
    }

    pub fn major_version(&self) -> u32 {
        let version = self
            .pooled
            .as_ref()
            .and_then(|pooled| pooled.server_version_num());
        version.unwrap_or(0) / 10_000
    }

    /// Prepares `query` if the session is ours, so that it is planned only once, and returns what
    /// to run in its place.
    pub async fn prepare(&mut self, query: &str) -> Result<String> {
        if !self.owns_session {
            return Ok(query.to_owned());
        }
        let name = format!("{PREPARED_PREFIX}{:032x}", xxh3_128(query.as_bytes()));
        // The server is asked, since a file may have deallocated it.
        let lookup = format!("SELECT FROM pg_catalog.pg_prepared_statements WHERE name = '{name}'");
        if self.row(lookup).await?.is_none() {
            self.run(format!("PREPARE {name} AS {query}")).await?;
        }
        Ok(format!("EXECUTE {name}"))
    }

    /// Our own prepared statements go too, so this is done only if there are others.
    pub async fn deallocate_users_statements(&mut self) -> Result<()> {
        let others = format!(
            "SELECT FROM pg_catalog.pg_prepared_statements \
             WHERE from_sql AND NOT pg_catalog.starts_with(name, '{PREPARED_PREFIX}')"
        );
        if self.row(others).await?.is_some() {
            self.run("DEALLOCATE ALL").await?;
        }
        Ok(())
    }

    /// Runs statements, and returns how many rows they matched.
    pub async fn run(&mut self, sql: impl Into<String>) -> Result<u64> {
        let message = self.message(sql.into());
        match self.driver()?.execute(message).await {
            Ok(done) => Ok(done.rows_affected()),
            Err(error) => Err(self.failed(error).await),
        }
    }

    /// Runs statements in the open transaction, which goes on if they fail. The inner result is
    /// theirs.
    pub async fn attempt(&mut self, sql: &str) -> Result<Result<Vec<Row>>> {
        self.run("SAVEPOINT migrate_attempt").await?;
        let rows = self.rows(sql).await;
        if rows.is_err() {
            self.run("ROLLBACK TO SAVEPOINT migrate_attempt").await?;
        }
        self.run("RELEASE SAVEPOINT migrate_attempt").await?;
        Ok(rows)
    }

    pub async fn rows(&mut self, sql: impl Into<String>) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.each_row(sql, |row| {
            rows.push(row);
            Ok(())
        })
        .await?;
        Ok(rows)
    }

    /// Returns the first row. The others are read and dropped.
    pub async fn row(&mut self, sql: impl Into<String>) -> Result<Option<Row>> {
        let mut first = None;
        self.each_row(sql, |row| {
            first.get_or_insert(row);
            Ok(())
        })
        .await?;
        Ok(first)
    }

    /// The first column of the first row.
    pub async fn value(&mut self, sql: impl Into<String>) -> Result<Option<String>> {
        Ok(self.row(sql).await?.map(|row| row.text(0).to_owned()))
    }

    /// The first column of each row.
    pub async fn values(&mut self, sql: impl Into<String>) -> Result<Vec<String>> {
        let rows = self.rows(sql).await?;
        Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
    }

    /// Runs a query whose first two columns are a schema and a name.
    pub async fn names(&mut self, sql: impl Into<String>) -> Result<Vec<Name>> {
        let rows = self.rows(sql).await?;
        Ok(rows
            .iter()
            .map(|row| Name::qualified(row.text(0), row.text(1)))
            .collect())
    }

    /// Whether the first value is true.
    pub async fn is_true(&mut self, sql: impl Into<String>) -> Result<bool> {
        Ok(self.row(sql).await?.is_some_and(|row| row.text(0) == "t"))
    }

    pub async fn each_row(
        &mut self,
        sql: impl Into<String>,
        mut take: impl FnMut(Row) -> Result<()> + Send,
    ) -> Result<()> {
        let message = self.message(sql.into());
        let mut rows = self.driver()?.fetch(message);
        let error = loop {
            match rows.try_next().await {
                Ok(Some(row)) => take(as_text(&row))?,
                Ok(None) => return Ok(()),
                Err(error) => break error,
            }
        };
        drop(rows);
        Err(self.failed(error).await)
    }

    /// Writes the text that `render` makes of each row to `file`.
    pub async fn write_rows(
        &mut self,
        sql: String,
        mut file: Option<&mut FileWriter>,
        mut render: impl FnMut(Row) -> String + Send,
    ) -> Result<()> {
        let mut rows = self.driver()?.fetch(AssertSqlSafe(sql));
        while let Some(row) = rows.try_next().await.map_err(explained)? {
            let text = render(as_text(&row));
            if let Some(file) = &mut file {
                file.write(text.as_bytes()).await?;
            }
        }
        Ok(())
    }

    /// Runs a `COPY … TO STDOUT`, and passes its rows on to `file`.
    pub async fn copy_out(
        &mut self,
        sql: &str,
        file: Option<&mut FileWriter>,
    ) -> Result<RowDigest> {
        self.continue_copy_out(sql, file, RowDigest::default())
            .await
    }

    /// As [`Self::copy_out`], for rows that follow those of `digest`.
    pub async fn continue_copy_out(
        &mut self,
        sql: &str,
        file: Option<&mut FileWriter>,
        digest: RowDigest,
    ) -> Result<RowDigest> {
        let started = async {
            let rows = self.driver()?.copy_out_raw(sql).await.map_err(explained)?;
            Ok(write_copied_rows(rows, file, digest).await)
        };
        match started.await {
            Ok(digest) => digest,
            Err(error) => {
                self.abandon();
                Err(error)
            }
        }
    }

    /// Runs a `COPY … FROM STDIN` with `first`, and then with what `rest` holds.
    ///
    /// sqlx reads nothing while it sends. `first` goes as one message, so that a trigger's notices
    /// cannot stop it.
    pub async fn copy_in(
        &mut self,
        sql: &str,
        first: &[u8],
        mut rest: Option<&mut FileReader>,
    ) -> Result<u64> {
        let mut copy = self.driver()?.copy_in_raw(sql).await.map_err(explained)?;
        let sent = async {
            copy.send(first).await?;
            while let Some(reader) = &mut rest
                && let Some(chunk) = reader.next_chunk().await?
            {
                copy.send(chunk).await?;
            }
            Ok(())
        };
        let Err(error) = sent.await else {
            return copy.finish().await.map_err(explained);
        };
        if copy.abort("the rows could not be read").await.is_err() {
            self.abandon();
        }
        Err(error)
    }

    /// Runs a migration's own `COPY … TO STDOUT`, whose rows nobody wants.
    pub async fn run_and_discard(&mut self, sql: &str) -> Result<u64> {
        let driver = self.driver()?;
        let result = match driver.execute(AssertSqlSafe(sql.to_owned())).await {
            Ok(done) => Ok(done.rows_affected()),
            // sqlx does not expect the rows. A ping reads past them.
            Err(sqlx::Error::Protocol(_)) => driver.ping().await.map(|()| 0),
            Err(error) => Err(error),
        };
        result.map_err(explained)
    }

    /// Closes the connection at once. After a `COPY` fails to start or to stop, sqlx would take
    /// each answer for that of the query before.
    pub fn abandon(&mut self) {
        drop(self.pooled.take().map(PoolConnection::detach));
    }

    fn message(&mut self, sql: String) -> AssertSqlSafe<String> {
        match &mut self.pin {
            Some(pin) => AssertSqlSafe(pin.wrap(sql)),
            None => AssertSqlSafe(sql),
        }
    }

    async fn failed(&mut self, error: sqlx::Error) -> RunError {
        if let (Some(pin), Some(driver)) = (&mut self.pin, &mut self.pooled)
            && !pin.recover(driver).await
        {
            self.abandon();
        }
        explained(error)
    }

    pub fn driver(&mut self) -> Result<&mut PgConnection> {
        let driver = self.pooled.as_deref_mut();
        driver.ok_or_else(|| PostgresError::ConnectionClosed.into())
    }
}

async fn write_copied_rows(
    mut rows: BoxStream<'_, sqlx::Result<impl AsRef<[u8]>>>,
    mut file: Option<&mut FileWriter>,
    mut digest: RowDigest,
) -> Result<RowDigest> {
    while let Some(row) = rows.try_next().await.map_err(explained)? {
        digest.add(row.as_ref());
        if let Some(file) = &mut file
            && let Err(error) = file.write(row.as_ref()).await
        {
            // sqlx cannot leave a copy halfway, so the rest is read and dropped.
            while rows.try_next().await.map_err(explained)?.is_some() {}
            return Err(error);
        }
    }
    Ok(digest)
}

fn as_text(row: &PgRow) -> Row {
    Row((0..row.len())
        .map(|column| value_as_text(row, column))
        .collect())
}

fn value_as_text(row: &PgRow, column: usize) -> Option<String> {
    let value = row.try_get_raw(column).ok()?;
    if value.is_null() {
        return None;
    }
    Some(String::from_utf8_lossy(value.as_bytes().ok()?).into_owned())
}

/// The server puts much of what an operator needs into an error's detail and hint.
fn explained(error: sqlx::Error) -> RunError {
    let mut explanation = String::new();
    if let Some(refusal) = error.as_database_error()
        && let Some(refusal) = refusal.try_downcast_ref::<PgDatabaseError>()
    {
        for (label, text) in [("detail", refusal.detail()), ("hint", refusal.hint())] {
            if let Some(text) = text {
                explanation.push_str(&format!("\n{label}: {text:.2000}"));
            }
        }
    }
    let mut error = RunError::from(error);
    error.message.push_str(&explanation);
    error
}
