//! The connection. Everything goes as simple queries, so that sqlx keeps no statement that a file could deallocate.

use futures_util::TryStreamExt;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgDatabaseError, PgRow};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, Postgres, Row as _, ValueRef};

use crate::error::{ErrorKind, Result, RunError};
use crate::model::Row;
use crate::storage::{FileReader, FileWriter, RowDigest};

/// How the names of the run's own prepared statements begin.
pub(super) const PREPARED: &str = "_migrate_";

pub(super) struct Wire {
    /// Empty once the connection has been given up.
    connection: Option<PoolConnection<Postgres>>,
    /// Whether the server's session is known to be ours alone, and to end with the run.
    pub owns_session: bool,
}

impl Wire {
    pub fn new(connection: PoolConnection<Postgres>) -> Self {
        Self {
            connection: Some(connection),
            owns_session: false,
        }
    }

    /// From now on the connection is closed, and not returned, however it is let go.
    pub fn keep_from_pool(&mut self) {
        if let Some(connection) = &mut self.connection {
            connection.close_on_drop();
        }
    }

    pub fn major_version(&self) -> u32 {
        self.connection
            .as_ref()
            .and_then(|connection| connection.server_version_num())
            .unwrap_or(0)
            / 10_000
    }

    /// What to run in place of `query`, so that it is planned only once.
    pub async fn planned_once(&mut self, query: &str) -> Result<String> {
        if !self.owns_session {
            return Ok(query.to_owned());
        }
        let name = format!(
            "{PREPARED}{:032x}",
            xxhash_rust::xxh3::xxh3_128(query.as_bytes())
        );
        // The server is asked, since a file may have deallocated it.
        if self
            .row(format!(
                "SELECT FROM pg_catalog.pg_prepared_statements WHERE name = '{name}'"
            ))
            .await?
            .is_none()
        {
            self.run(format!("PREPARE {name} AS {query}")).await?;
        }
        Ok(format!("EXECUTE {name}"))
    }

    /// Runs statements, and returns how many rows they matched.
    pub async fn run(&mut self, sql: impl Into<String>) -> Result<u64> {
        let done = self.connection()?.execute(AssertSqlSafe(sql.into())).await;
        Ok(done.map_err(explained)?.rows_affected())
    }

    /// Runs statements in the open transaction, which goes on if they fail. The inner result is theirs.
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

    /// The first row, with the rest read and dropped.
    pub async fn row(&mut self, sql: impl Into<String>) -> Result<Option<Row>> {
        let mut first = None;
        self.each_row(sql, |row| {
            first.get_or_insert(row);
            Ok(())
        })
        .await?;
        Ok(first)
    }

    /// Whether the first value is true.
    pub async fn holds(&mut self, sql: impl Into<String>) -> Result<bool> {
        Ok(self.row(sql).await?.is_some_and(|row| row.text(0) == "t"))
    }

    pub async fn each_row(
        &mut self,
        sql: impl Into<String>,
        mut take: impl FnMut(Row) -> Result<()> + Send,
    ) -> Result<()> {
        let mut rows = self.connection()?.fetch(AssertSqlSafe(sql.into()));
        while let Some(row) = rows.try_next().await.map_err(explained)? {
            take(as_text(&row))?;
        }
        Ok(())
    }

    /// Writes the text that `render` makes of each row to `file`.
    pub async fn write_rows(
        &mut self,
        sql: String,
        mut file: Option<&mut FileWriter>,
        mut render: impl FnMut(Row) -> String + Send,
    ) -> Result<()> {
        let mut rows = self.connection()?.fetch(AssertSqlSafe(sql));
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
        mut file: Option<&mut FileWriter>,
    ) -> Result<RowDigest> {
        let mut digest = RowDigest::default();
        let mut unwritten = None;
        let connection = self.connection()?;
        let copied = async {
            let mut rows = connection
                .copy_out_raw(sql)
                .await
                .map_err(|error| (error, false))?;
            while let Some(row) = rows.try_next().await.map_err(|error| (error, true))? {
                digest.add(&row);
                if let Some(writer) = &mut file
                    && let Err(problem) = writer.write(&row).await
                {
                    // sqlx cannot leave a copy halfway, so the rest is read and dropped.
                    (unwritten, file) = (Some(problem), None);
                }
            }
            Ok(())
        };
        match copied.await {
            Ok(()) => unwritten.map_or(Ok(digest), Err),
            Err((error, started)) => {
                if !started {
                    self.give_up();
                }
                Err(explained(error))
            }
        }
    }

    /// Runs a `COPY … FROM STDIN` with `first`, and then with what `rest` holds.
    ///
    /// sqlx reads nothing while it sends. `first` goes as one message, so that a trigger's notices cannot stop it.
    pub async fn copy_in(
        &mut self,
        sql: &str,
        first: &[u8],
        mut rest: Option<&mut FileReader>,
    ) -> Result<u64> {
        let mut copy = self
            .connection()?
            .copy_in_raw(sql)
            .await
            .map_err(explained)?;
        let sent = async {
            copy.send(first).await?;
            while let Some(reader) = &mut rest
                && let Some(chunk) = reader.next_chunk().await?
            {
                copy.send(chunk).await?;
            }
            Ok(())
        };
        let Err(problem) = sent.await else {
            return copy.finish().await.map_err(explained);
        };
        if copy.abort("the rows could not be read").await.is_err() {
            self.give_up();
        }
        Err(problem)
    }

    /// Runs a migration's own `COPY … TO STDOUT`, whose rows nobody wants.
    pub async fn run_and_discard(&mut self, sql: &str) -> Result<u64> {
        let connection = self.connection()?;
        match connection.execute(AssertSqlSafe(sql.to_owned())).await {
            Err(sqlx::Error::Protocol(_)) => connection.ping().await.map(|()| 0),
            done => done.map(|done| done.rows_affected()),
        }
        .map_err(explained)
    }

    /// After a `COPY` fails to start or to stop, sqlx would take each answer for that of the query before.
    pub fn give_up(&mut self) {
        drop(self.connection.take().map(PoolConnection::detach));
    }

    fn connection(&mut self) -> Result<&mut PgConnection> {
        self.connection.as_deref_mut().ok_or_else(|| {
            RunError::new(
                ErrorKind::Connection,
                "the connection was closed after an error",
            )
        })
    }
}

fn as_text(row: &PgRow) -> Row {
    let value = |column| {
        let value = row
            .try_get_raw(column)
            .ok()
            .filter(|value| !value.is_null())?;
        Some(String::from_utf8_lossy(value.as_bytes().ok()?).into_owned())
    };
    Row((0..row.len()).map(value).collect())
}

/// The server puts much of what an operator needs into an error's detail and hint.
fn explained(error: sqlx::Error) -> RunError {
    let refusal = error
        .as_database_error()
        .and_then(|refusal| refusal.try_downcast_ref::<PgDatabaseError>());
    let extras = refusal
        .into_iter()
        .flat_map(|refusal| [("detail", refusal.detail()), ("hint", refusal.hint())]);
    let extras: String = extras
        .filter_map(|(label, text)| Some(format!("\n{label}: {:.2000}", text?)))
        .collect();
    let mut problem = RunError::from(error);
    problem.message.push_str(&extras);
    problem
}
