//! The few things that only SQLite's C API can do. This is the crate's only `unsafe` code.
#![allow(unsafe_code)]

mod math;
mod series;

use std::ffi::{CString, c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::time::{Duration, Instant};

use libsqlite3_sys as ffi;
use sqlx::sqlite::LockedSqliteHandle;

use crate::error::{ErrorKind, Result, RunError};

/// A connection whose worker thread is locked out, so that nothing else uses it for as long as this lives.
pub(super) struct Raw<'a>(LockedSqliteHandle<'a>);

/// A switch that, unlike its pragma, also works inside a transaction.
#[derive(Clone, Copy)]
pub(super) enum Switch {
    ForeignKeys,
    Defensive,
}

impl<'a> Raw<'a> {
    pub async fn new(connection: &'a mut sqlx::SqliteConnection) -> Result<Self> {
        Ok(Self(connection.lock_handle().await?))
    }

    fn handle(&mut self) -> *mut ffi::sqlite3 {
        self.0.as_raw_handle().as_ptr()
    }

    fn failure(&mut self, code: c_int) -> RunError {
        match self.0.last_error() {
            Some(error) => sqlx::Error::Database(Box::new(error)).into(),
            None => RunError::new(
                crate::error::codes::sqlite::error_kind(code),
                format!("SQLite failed with code {code}"),
            ),
        }
    }

    fn check(&mut self, code: c_int) -> Result<()> {
        if code == ffi::SQLITE_OK {
            Ok(())
        } else {
            Err(self.failure(code))
        }
    }

    /// Sets a switch, or with `None` leaves it, and returns how it stands.
    pub fn switch(&mut self, switch: Switch, on: Option<bool>) -> Result<bool> {
        let option = match switch {
            Switch::ForeignKeys => ffi::SQLITE_DBCONFIG_ENABLE_FKEY,
            Switch::Defensive => ffi::SQLITE_DBCONFIG_DEFENSIVE,
        };
        let mut state: c_int = 0;
        // SAFETY: the handle is locked, and both options take an int and a pointer to an int.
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

    /// The values of `last_insert_rowid()` and `changes()`.
    pub fn last_write(&mut self) -> (i64, u64) {
        let handle = self.handle();
        // SAFETY: the handle is locked.
        unsafe {
            let changes = ffi::sqlite3_changes(handle).unsigned_abs();
            (ffi::sqlite3_last_insert_rowid(handle), changes.into())
        }
    }

    pub fn set_last_insert_rowid(&mut self, rowid: i64) {
        // SAFETY: the handle is locked.
        unsafe { ffi::sqlite3_set_last_insert_rowid(self.handle(), rowid) }
    }

    /// Adds what a script that was written in the `sqlite3` shell is likely to call.
    pub fn add_shell_functions(&mut self) -> Result<()> {
        self.add_math_functions()?;
        self.add_generate_series()
    }

    pub fn has_deferred_violations(&mut self) -> Result<bool> {
        let (mut current, mut highest) = (0, 0);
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

    /// Lets a copy be scanned although its tables name collations that only the application has.
    /// No row is ever compared by the stand-in.
    pub fn accept_any_collation(&mut self) -> Result<()> {
        unsafe extern "C" fn compare(
            _: *mut c_void,
            _: c_int,
            _: *const c_void,
            _: c_int,
            _: *const c_void,
        ) -> c_int {
            0
        }
        unsafe extern "C" fn provide(
            _: *mut c_void,
            db: *mut ffi::sqlite3,
            text: c_int,
            name: *const std::ffi::c_char,
        ) {
            // SAFETY: SQLite passes its own handle and a name that lives for the call.
            unsafe {
                ffi::sqlite3_create_collation_v2(
                    db,
                    name,
                    text,
                    ptr::null_mut(),
                    Some(compare),
                    None,
                )
            };
        }
        // SAFETY: the handle is locked, and the callback uses no user data.
        let code =
            unsafe { ffi::sqlite3_collation_needed(self.handle(), ptr::null_mut(), Some(provide)) };
        self.check(code)
    }

    /// Replaces this database, page by page and in one transaction, with `source` as one moment has it.
    /// `once_locked` runs when nobody else can write here any more, and before anything is overwritten.
    pub fn overwrite_with(
        &mut self,
        source: &mut Raw<'_>,
        once_locked: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let main = c"main".as_ptr();
        // SAFETY: both handles are locked and distinct, and stay borrowed until the backup is finished below.
        let backup =
            unsafe { ffi::sqlite3_backup_init(self.handle(), main, source.handle(), main) };
        if backup.is_null() {
            return Err(self.failure(ffi::SQLITE_ERROR));
        }
        // SAFETY: the backup is not finished yet.
        let step = |pages| patiently(|| unsafe { ffi::sqlite3_backup_step(backup, pages) });
        let mut code = step(0);
        let go_on = if code == ffi::SQLITE_OK {
            once_locked()
        } else {
            Ok(())
        };
        if code == ffi::SQLITE_OK && go_on.is_ok() {
            code = step(-1);
        }
        // SAFETY: this is its last use. Unless it is done, finishing rolls it back.
        let finished = unsafe { ffi::sqlite3_backup_finish(backup) };
        go_on?;
        if code == ffi::SQLITE_DONE {
            self.check(finished)
        } else {
            Err(self.failure(code))
        }
    }

    /// Runs `insert` here once for each row of `select` in `source`, with every value exactly as it is stored.
    pub fn copy_rows(&mut self, insert: &str, source: &mut Raw<'_>, select: &str) -> Result<u64> {
        let (mut reading, mut writing) = (source.prepare(select)?, self.prepare(insert)?);
        let mut rows = 0;
        while reading.step()? {
            for column in 0..reading.width() {
                // SAFETY: `reading` is on a row, and binding copies the value.
                let code = unsafe {
                    let value = ffi::sqlite3_column_value(reading.statement.as_ptr(), column);
                    ffi::sqlite3_bind_value(writing.statement.as_ptr(), column + 1, value)
                };
                writing.connection.check(code)?;
            }
            writing.step()?;
            // SAFETY: the statement is live.
            unsafe { ffi::sqlite3_reset(writing.statement.as_ptr()) };
            rows += 1;
        }
        Ok(rows)
    }

    /// Hands each row of `select` to `visit`, as bytes that are equal only if types and values are.
    pub fn for_each_row(&mut self, select: &str, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let mut reading = self.prepare(select)?;
        let mut row = Vec::new();
        while reading.step()? {
            row.clear();
            (0..reading.width()).for_each(|column| reading.encode(column, &mut row));
            visit(&row);
        }
        Ok(())
    }

    fn prepare(&mut self, sql: &str) -> Result<Prepared<'_, 'a>> {
        let sql = CString::new(sql)
            .map_err(|_| RunError::new(ErrorKind::Unsupported, "a name holds a NUL character"))?;
        let (handle, mut statement) = (self.handle(), ptr::null_mut());
        // SAFETY: the handle is locked, and the text ends in a NUL.
        let code = patiently(|| unsafe {
            ffi::sqlite3_prepare_v2(handle, sql.as_ptr(), -1, &mut statement, ptr::null_mut())
        });
        match NonNull::new(statement) {
            Some(statement) => Ok(Prepared {
                statement,
                connection: self,
            }),
            None => Err(self.failure(code)),
        }
    }
}

/// The integer that a row from [`Raw::for_each_row`] begins with.
pub(super) fn leading_integer(row: &[u8]) -> Option<i64> {
    row.strip_prefix(&[ffi::SQLITE_INTEGER as u8])?
        .first_chunk()
        .copied()
        .map(i64::from_le_bytes)
}

/// The busy timeout does not cover another connection of the same shared cache.
fn patiently(mut call: impl FnMut() -> c_int) -> c_int {
    let mut deadline = None;
    loop {
        let code = call();
        if code & 0xff != ffi::SQLITE_LOCKED
            || Instant::now() > *deadline.get_or_insert(Instant::now() + super::BUSY_TIMEOUT)
        {
            return code;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

struct Prepared<'r, 'a> {
    statement: NonNull<ffi::sqlite3_stmt>,
    connection: &'r mut Raw<'a>,
}

impl Prepared<'_, '_> {
    /// Returns whether it is on a row.
    fn step(&mut self) -> Result<bool> {
        // SAFETY: the statement is live, and its connection locked.
        match patiently(|| unsafe { ffi::sqlite3_step(self.statement.as_ptr()) }) {
            ffi::SQLITE_ROW => Ok(true),
            ffi::SQLITE_DONE => Ok(false),
            code => Err(self.connection.failure(code)),
        }
    }

    fn width(&self) -> c_int {
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_column_count(self.statement.as_ptr()) }
    }

    fn encode(&mut self, column: c_int, into: &mut Vec<u8>) {
        let statement = self.statement.as_ptr();
        // SAFETY: the statement is on a row, and the bytes are copied before it is touched again.
        unsafe {
            let kind = ffi::sqlite3_column_type(statement, column);
            into.push(kind as u8);
            let start = match kind {
                ffi::SQLITE_INTEGER => {
                    return into.extend(ffi::sqlite3_column_int64(statement, column).to_le_bytes());
                }
                ffi::SQLITE_FLOAT => {
                    return into
                        .extend(ffi::sqlite3_column_double(statement, column).to_le_bytes());
                }
                ffi::SQLITE_TEXT => ffi::sqlite3_column_text(statement, column),
                _ => ffi::sqlite3_column_blob(statement, column).cast(),
            };
            let length = ffi::sqlite3_column_bytes(statement, column);
            into.extend(length.to_le_bytes());
            if !start.is_null() {
                into.extend_from_slice(std::slice::from_raw_parts(start, length as usize));
            }
        }
    }
}

impl Drop for Prepared<'_, '_> {
    fn drop(&mut self) {
        // SAFETY: this is the statement's last use.
        unsafe { ffi::sqlite3_finalize(self.statement.as_ptr()) };
    }
}

/// Makes a connection's running statement fail, from any thread.
#[derive(Clone)]
pub(super) struct Interrupter {
    handle: NonNull<ffi::sqlite3>,
    /// Keeps the connection open. Nothing ever takes it out of its mutex.
    _open: Arc<tokio::sync::Mutex<super::connection::Owned>>,
}

// SAFETY: the handle is only ever given to `sqlite3_interrupt`, which any thread may call.
unsafe impl Send for Interrupter {}
// SAFETY: as above.
unsafe impl Sync for Interrupter {}

impl Interrupter {
    pub async fn new(
        connection: &Arc<tokio::sync::Mutex<super::connection::Owned>>,
    ) -> Result<Self> {
        let mut owned = connection.lock().await;
        let mut raw = Raw::new(owned.get()).await?;
        Ok(Self {
            handle: raw.0.as_raw_handle(),
            _open: Arc::clone(connection),
        })
    }

    pub fn interrupt(&self) {
        // SAFETY: `_open` keeps the connection from being closed.
        unsafe { ffi::sqlite3_interrupt(self.handle.as_ptr()) }
    }
}
