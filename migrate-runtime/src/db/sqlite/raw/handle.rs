//! A locked connection, and the calls on it that return at once.

use std::ffi::c_int;
use std::ptr::NonNull;
use std::time::{Duration, Instant};

use libsqlite3_sys as ffi;
use sqlx::sqlite::LockedSqliteHandle;

use crate::db::sqlite::error::SqliteError;
use crate::db::sqlite::pragma::BUSY_TIMEOUT;
use crate::error::{Result, RunError};

/// A connection whose worker thread is locked out, so that nothing else uses it for as long as this
/// lives.
pub(in crate::db::sqlite) struct Raw<'a>(LockedSqliteHandle<'a>);

/// A switch that, unlike its pragma, also works inside a transaction.
#[derive(Clone, Copy)]
pub(in crate::db::sqlite) enum Switch {
    ForeignKeys,
    Defensive,
    /// It has no hold on `TEMP` triggers.
    Triggers,
}

impl<'a> Raw<'a> {
    pub async fn new(connection: &'a mut sqlx::SqliteConnection) -> Result<Self> {
        Ok(Self(connection.lock_handle().await?))
    }

    pub(super) fn pointer(&mut self) -> NonNull<ffi::sqlite3> {
        self.0.as_raw_handle()
    }

    pub(super) fn handle(&mut self) -> *mut ffi::sqlite3 {
        self.pointer().as_ptr()
    }

    /// The error of the call that has just returned `code`.
    pub(super) fn error(&mut self, code: c_int) -> RunError {
        match self.0.last_error() {
            Some(error) => sqlx::Error::Database(Box::new(error)).into(),
            None => SqliteError::Code(code).into(),
        }
    }

    pub(super) fn check(&mut self, code: c_int) -> Result<()> {
        if code == ffi::SQLITE_OK {
            Ok(())
        } else {
            Err(self.error(code))
        }
    }

    /// Sets a switch, or with `None` leaves it, and returns how it stands.
    pub fn switch(&mut self, switch: Switch, on: Option<bool>) -> Result<bool> {
        let option = match switch {
            Switch::ForeignKeys => ffi::SQLITE_DBCONFIG_ENABLE_FKEY,
            Switch::Defensive => ffi::SQLITE_DBCONFIG_DEFENSIVE,
            Switch::Triggers => ffi::SQLITE_DBCONFIG_ENABLE_TRIGGER,
        };
        let mut state: c_int = 0;
        // SAFETY: the handle is locked, and each option takes an int and a pointer to an int.
        let code = unsafe {
            ffi::sqlite3_db_config(
                self.handle(),
                option,
                on.map_or(-1, c_int::from),
                &raw mut state,
            )
        };
        self.check(code).map(|()| state != 0)
    }

    pub fn in_transaction(&mut self) -> bool {
        // SAFETY: the handle is locked.
        unsafe { ffi::sqlite3_get_autocommit(self.handle()) == 0 }
    }

    pub fn changes(&mut self) -> u64 {
        // SAFETY: the handle is locked.
        let changes = unsafe { ffi::sqlite3_changes(self.handle()) };
        changes.unsigned_abs().into()
    }

    pub fn last_insert_rowid(&mut self) -> i64 {
        // SAFETY: the handle is locked.
        unsafe { ffi::sqlite3_last_insert_rowid(self.handle()) }
    }

    pub fn set_last_insert_rowid(&mut self, rowid: i64) {
        // SAFETY: the handle is locked.
        unsafe { ffi::sqlite3_set_last_insert_rowid(self.handle(), rowid) }
    }

    pub fn has_deferred_violations(&mut self) -> Result<bool> {
        let mut current = 0;
        let mut highest = 0;
        // SAFETY: the handle is locked, and both pointers are to live ints.
        let code = unsafe {
            ffi::sqlite3_db_status(
                self.handle(),
                ffi::SQLITE_DBSTATUS_DEFERRED_FKS,
                &mut current,
                &mut highest,
                0,
            )
        };
        self.check(code).map(|()| current != 0)
    }
}

/// Repeats `call` while another connection of the same shared cache is in its way, which the busy
/// timeout does not cover.
pub(super) fn retry_while_locked(mut call: impl FnMut() -> c_int) -> c_int {
    let mut deadline = None;
    loop {
        let code = call();
        if code & 0xff != ffi::SQLITE_LOCKED {
            return code;
        }
        let now = Instant::now();
        if now > *deadline.get_or_insert(now + BUSY_TIMEOUT) {
            return code;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
