//! A connection that async code and blocking work can take turns at.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use futures_util::TryStreamExt;
use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, Row as _, SqliteConnection, SqlitePool,
};
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use xxhash_rust::xxh3::xxh3_128;

use super::error::is_sql_error;
use super::raw::{Interrupter, OwnedConnection, Raw, Switch, TextEncoding, leading_integer};
use crate::error::Result;
use crate::model::Row;
use crate::support::task::blocking;

/// Clones share one connection.
#[derive(Clone)]
pub(super) struct Connection(Arc<Mutex<OwnedConnection>>);

impl Connection {
    pub async fn from_pool(pool: &SqlitePool) -> Result<Self> {
        Ok(Self::new(OwnedConnection::Pooled(pool.acquire().await?)))
    }

    /// Takes a connection that belongs to no pool.
    pub fn private(connection: SqliteConnection) -> Self {
        Self::new(OwnedConnection::Private(connection))
    }

    fn new(owned: OwnedConnection) -> Self {
        Self(Arc::new(Mutex::new(owned)))
    }

    pub async fn open(options: SqliteConnectOptions) -> Result<Self> {
        let connection = options.disable_statement_logging().connect().await?;
        Ok(Self::private(connection))
    }

    /// Opens a file without a journal or syncs: it counts only once it is stored in a copy.
    pub async fn to_scratch_file(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .foreign_keys(false)
            .pragma("journal_mode", "OFF")
            .pragma("synchronous", "OFF");
        Self::open(options).await
    }

    /// Opens a file that nobody changes, for reading.
    pub async fn to_unpacked_copy(path: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .read_only(true)
            .immutable(true);
        let copy = Self::open(options).await?;
        copy.raw(|raw| raw.accept_any_collation()).await?;
        Ok(copy)
    }

    /// Closes a private connection, and waits until its file is closed.
    pub async fn close(self) -> Result<()> {
        if let Some(OwnedConnection::Private(connection)) =
            Arc::into_inner(self.0).map(Mutex::into_inner)
        {
            connection.close().await?;
        }
        Ok(())
    }

    /// Keeps a connection that may be in any state out of the pool.
    pub async fn discard(&self) {
        if let OwnedConnection::Pooled(connection) = &mut *self.0.lock().await {
            connection.close_on_drop();
        }
    }

    /// Runs statements, and returns how many rows they changed.
    pub async fn execute(&self, sql: impl Into<String>) -> Result<u64> {
        let mut owned = self.0.lock().await;
        let statements = sqlx::raw_sql(AssertSqlSafe(sql.into()));
        Ok(statements.execute(owned.get()).await?.rows_affected())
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

    /// `None` if SQLite cannot compile or run it, which is not the same as failing to reach the
    /// database.
    pub async fn query_if_valid(&self, sql: impl Into<String>) -> Result<Option<Vec<Row>>> {
        match self.query(sql).await {
            Err(error) if is_sql_error(&error) => Ok(None),
            rows => rows.map(Some),
        }
    }

    pub async fn first_row(&self, sql: impl Into<String>) -> Result<Option<Row>> {
        let mut owned = self.0.lock().await;
        let query = sqlx::query(AssertSqlSafe(sql.into())).persistent(false);
        Ok(query.fetch_optional(owned.get()).await?.map(as_text))
    }

    /// The first value of each row.
    pub async fn values(&self, sql: impl Into<String>) -> Result<Vec<String>> {
        let rows = self.query(sql).await?;
        Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
    }

    /// The first value of the first row. No row reads as NULL does, as the empty text.
    pub async fn value(&self, sql: impl Into<String>) -> Result<String> {
        let values = self.values(sql).await?;
        Ok(values.into_iter().next().unwrap_or_default())
    }

    pub async fn in_transaction(&self) -> Result<bool> {
        self.raw(|raw| Ok(raw.in_transaction())).await
    }

    /// Takes the write lock at once. A transaction that asks for it only later would fail where it
    /// could have waited.
    pub async fn begin(&self) -> Result<()> {
        self.execute("BEGIN IMMEDIATE").await.map(drop)
    }

    pub async fn begin_if_closed(&self) -> Result<()> {
        if !self.in_transaction().await? {
            self.begin().await?;
        }
        Ok(())
    }

    pub async fn commit_if_open(&self) -> Result<()> {
        if self.in_transaction().await? {
            self.execute("COMMIT").await?;
        }
        Ok(())
    }

    /// Does `work` in one transaction, whether or not one is open already. It locks no database
    /// that the work does not use.
    pub async fn in_savepoint<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.execute("SAVEPOINT one_view").await?;
        let done = work.await;
        let released = self.execute("RELEASE one_view").await;
        let result = done?;
        released.map(|_| result)
    }

    /// A value that changes whenever another connection commits.
    pub async fn data_version(&self) -> Result<String> {
        self.value("PRAGMA main.data_version").await
    }

    pub async fn has_deferred_violations(&self) -> Result<bool> {
        self.raw(|raw| raw.has_deferred_violations()).await
    }

    pub async fn is_on(&self, switch: Switch) -> Result<bool> {
        self.raw(|raw| raw.switch(switch, None)).await
    }

    /// Returns how the switch stands afterwards.
    pub async fn switch(&self, switch: Switch, on: bool) -> Result<bool> {
        self.raw(|raw| raw.switch(switch, Some(on))).await
    }

    /// Drops the application's prepared statements, which remember columns that may have changed.
    pub async fn forget_statements(&self) -> Result<()> {
        Ok(self.0.lock().await.get().clear_cached_statements().await?)
    }

    pub async fn interrupter(&self) -> Result<Interrupter> {
        Interrupter::new(&self.0).await
    }

    /// Replaces this whole database with `source`.
    pub async fn overwrite_with(&self, source: &Self) -> Result<()> {
        self.raw_with(source, |this, source| {
            this.overwrite_with(source, || Ok(()))
        })
        .await
    }

    /// A hash of each row, under the integer in its first column. This is far quicker than fetching
    /// the rows.
    pub async fn hash_rows(&self, select: &'static str) -> Result<HashMap<i64, u128>> {
        let mut owned = self.0.clone().lock_owned().await;
        blocking(move || {
            let mut raw = Handle::current().block_on(Raw::new(owned.get()))?;
            let mut hashes = HashMap::new();
            raw.for_each_row(select, TextEncoding::Utf8, |row| {
                if let Some(key) = leading_integer(row) {
                    hashes.insert(key, xxh3_128(row));
                }
            })?;
            Ok(hashes)
        })
        .await
    }

    /// Makes a call of the C API that returns at once.
    pub async fn raw<T>(&self, call: impl FnOnce(&mut Raw<'_>) -> Result<T>) -> Result<T> {
        call(&mut Raw::new(self.0.lock().await.get()).await?)
    }

    /// Does long work on this connection and another, off the async threads.
    pub async fn raw_with<T: Send + 'static>(
        &self,
        other: &Self,
        work: impl FnOnce(&mut Raw<'_>, &mut Raw<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut this = self.0.clone().lock_owned().await;
        let mut other = other.0.clone().lock_owned().await;
        blocking(move || {
            let runtime = Handle::current();
            let mut this = runtime.block_on(Raw::new(this.get()))?;
            let mut other = runtime.block_on(Raw::new(other.get()))?;
            work(&mut this, &mut other)
        })
        .await
    }
}

fn as_text(row: SqliteRow) -> Row {
    Row((0..row.len())
        .map(|column| value_as_text(&row, column))
        .collect())
}

/// Bytes that are not UTF-8 come as hex.
fn value_as_text(row: &SqliteRow, column: usize) -> Option<String> {
    if let Ok(text) = row.try_get_unchecked::<Option<String>, _>(column) {
        return text;
    }
    let bytes = row.try_get_unchecked::<Option<&[u8]>, _>(column).ok()?;
    bytes.map(hex::encode)
}
