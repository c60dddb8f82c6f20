//! A connection that async code and blocking work can take turns at.

use std::path::Path;
use std::sync::Arc;

use futures_util::TryStreamExt;
use sqlx::pool::PoolConnection;
use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, Row as _, Sqlite, SqliteConnection};
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use super::raw::{Interrupter, Raw, leading_integer};
use crate::error::Result;
use crate::model::Row;
use crate::support::task::blocking;

#[derive(Clone)]
pub(super) struct Connection(Arc<Mutex<Owned>>);

pub(super) enum Owned {
    /// The application's, with its functions, collations and extensions.
    Pooled(PoolConnection<Sqlite>),
    Private(SqliteConnection),
}

impl Owned {
    pub fn get(&mut self) -> &mut SqliteConnection {
        match self {
            Self::Pooled(connection) => connection,
            Self::Private(connection) => connection,
        }
    }
}

impl Connection {
    pub fn new(owned: Owned) -> Self {
        Self(Arc::new(Mutex::new(owned)))
    }

    pub async fn private(options: &SqliteConnectOptions) -> Result<Self> {
        Ok(Self::new(Owned::Private(
            options
                .clone()
                .disable_statement_logging()
                .connect()
                .await?,
        )))
    }

    /// For filling a file that counts for nothing until it is compressed, synced and read back.
    pub async fn to_scratch_file(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .foreign_keys(false);
        Self::private(
            &options
                .pragma("journal_mode", "OFF")
                .pragma("synchronous", "OFF"),
        )
        .await
    }

    pub async fn to_unpacked_copy(path: &Path) -> Result<Self> {
        let copy = Self::private(
            &SqliteConnectOptions::new()
                .filename(path)
                .read_only(true)
                .immutable(true),
        )
        .await?;
        copy.raw(|raw| raw.accept_any_collation()).await?;
        Ok(copy)
    }

    /// Closes a private connection, and waits until its file is closed.
    pub async fn close(self) -> Result<()> {
        if let Some(Owned::Private(connection)) = Arc::into_inner(self.0).map(Mutex::into_inner) {
            connection.close().await?;
        }
        Ok(())
    }

    /// Keeps a connection that may be in any state out of the pool.
    pub async fn discard(&self) {
        if let Owned::Pooled(connection) = &mut *self.0.lock().await {
            connection.close_on_drop();
        }
    }

    /// Runs statements, and returns how many rows they changed.
    pub async fn execute(&self, sql: impl Into<String>) -> Result<u64> {
        let mut owned = self.0.lock().await;
        Ok(sqlx::raw_sql(AssertSqlSafe(sql.into()))
            .execute(owned.get())
            .await?
            .rows_affected())
    }

    pub async fn query(&self, sql: impl Into<String>) -> Result<Vec<Row>> {
        let mut owned = self.0.lock().await;
        sqlx::raw_sql(AssertSqlSafe(sql.into()))
            .fetch(owned.get())
            .map_ok(as_text)
            .err_into()
            .try_collect()
            .await
    }

    /// `None` if SQLite cannot compile or run it, which is not the same as failing to reach the database.
    pub async fn query_if_valid(&self, sql: impl Into<String>) -> Result<Option<Vec<Row>>> {
        match self.query(sql).await {
            Err(problem) if super::is_sql_error(&problem) => Ok(None),
            rows => rows.map(Some),
        }
    }

    pub async fn first_row(&self, sql: impl Into<String>) -> Result<Option<Row>> {
        let mut owned = self.0.lock().await;
        let query = sqlx::query(AssertSqlSafe(sql.into())).persistent(false);
        Ok(query.fetch_optional(owned.get()).await?.map(as_text))
    }

    /// The first value of the first row; empty if there is none.
    pub async fn value(&self, sql: impl Into<String>) -> Result<String> {
        Ok(self
            .query(sql)
            .await?
            .first()
            .map(|row| row.text(0).to_owned())
            .unwrap_or_default())
    }

    /// The application's prepared statements remember columns that may have changed.
    pub async fn forget_statements(&self) -> Result<()> {
        Ok(self.0.lock().await.get().clear_cached_statements().await?)
    }

    pub async fn interrupter(&self) -> Result<Interrupter> {
        Interrupter::new(&self.0).await
    }

    /// For a call that returns at once.
    pub async fn raw<T>(&self, call: impl FnOnce(&mut Raw<'_>) -> Result<T>) -> Result<T> {
        call(&mut Raw::new(self.0.lock().await.get()).await?)
    }

    pub async fn in_transaction(&self) -> Result<bool> {
        self.raw(|raw| Ok(raw.in_transaction())).await
    }

    /// The first column of each row, which is an integer, with a hash of the whole row. Far quicker than fetching them.
    pub async fn hash_rows(&self, select: &'static str) -> Result<Vec<(i64, u128)>> {
        let mut owned = self.0.clone().lock_owned().await;
        blocking(move || {
            let mut hashes = Vec::new();
            Handle::current()
                .block_on(Raw::new(owned.get()))?
                .for_each_row(select, |row| {
                    hashes.extend(
                        leading_integer(row).map(|key| (key, xxhash_rust::xxh3::xxh3_128(row))),
                    );
                })?;
            Ok(hashes)
        })
        .await
    }

    /// For long work on this connection and another, off the async threads.
    pub async fn raw_with<T: Send + 'static>(
        &self,
        other: &Self,
        work: impl FnOnce(&mut Raw<'_>, &mut Raw<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (mut this, mut other) = (
            self.0.clone().lock_owned().await,
            other.0.clone().lock_owned().await,
        );
        blocking(move || {
            let runtime = Handle::current();
            work(
                &mut runtime.block_on(Raw::new(this.get()))?,
                &mut runtime.block_on(Raw::new(other.get()))?,
            )
        })
        .await
    }
}

fn as_text(row: SqliteRow) -> Row {
    let bytes = |column| {
        row.try_get_unchecked::<Option<&[u8]>, _>(column)
            .ok()
            .flatten()
            .map(crate::support::sql::hex)
    };
    let value = |column| {
        row.try_get_unchecked::<Option<String>, _>(column)
            .unwrap_or_else(|_| bytes(column))
    };
    Row((0..row.len()).map(value).collect())
}
