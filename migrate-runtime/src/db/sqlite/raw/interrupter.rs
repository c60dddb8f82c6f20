//! Stopping a statement from another thread.

use std::ptr::NonNull;
use std::sync::Arc;

use libsqlite3_sys as ffi;
use sqlx::pool::PoolConnection;
use sqlx::{Sqlite, SqliteConnection};
use tokio::sync::Mutex;

use super::handle::Raw;
use crate::error::Result;

/// Makes a connection's running statement fail, from any thread.
#[derive(Clone)]
pub(in crate::db::sqlite) struct Interrupter {
    handle: NonNull<ffi::sqlite3>,
    /// Keeps the connection open. It leaves its mutex only when the last `Arc` goes.
    _open: Arc<Mutex<OwnedConnection>>,
}

// SAFETY: the handle is only ever given to `sqlite3_interrupt`, which any thread may call.
unsafe impl Send for Interrupter {}
// SAFETY: as above.
unsafe impl Sync for Interrupter {}

impl Interrupter {
    pub async fn new(connection: &Arc<Mutex<OwnedConnection>>) -> Result<Self> {
        let mut owned = connection.lock().await;
        let mut raw = Raw::new(owned.get()).await?;
        Ok(Self {
            handle: raw.pointer(),
            _open: Arc::clone(connection),
        })
    }

    pub fn interrupt(&self) {
        // SAFETY: `_open` keeps the connection from being closed.
        unsafe { ffi::sqlite3_interrupt(self.handle.as_ptr()) }
    }
}

/// A connection that stays open for as long as this lives.
pub(in crate::db::sqlite) enum OwnedConnection {
    /// The application's, with its functions, collations and extensions.
    Pooled(PoolConnection<Sqlite>),
    Private(SqliteConnection),
}

impl OwnedConnection {
    pub fn get(&mut self) -> &mut SqliteConnection {
        match self {
            Self::Pooled(connection) => connection,
            Self::Private(connection) => connection,
        }
    }
}
