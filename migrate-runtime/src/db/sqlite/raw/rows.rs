//! Stepping through rows without turning their values into Rust's.

use std::ffi::{CString, c_int};
use std::ptr::{self, NonNull};

use libsqlite3_sys as ffi;

use super::handle::{Raw, retry_while_locked};
use crate::db::sqlite::error::SqliteError;
use crate::error::Result;

impl<'a> Raw<'a> {
    /// Runs `insert` here once for each row of `select` in `source`, with every value exactly as it
    /// is stored.
    pub fn copy_rows(&mut self, insert: &str, source: &mut Raw<'_>, select: &str) -> Result<u64> {
        let mut reading = source.prepare(select)?;
        let mut writing = self.prepare(insert)?;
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
            for column in 0..reading.width() {
                reading.encode(column, &mut row);
            }
            visit(&row);
        }
        Ok(())
    }

    fn prepare(&mut self, sql: &str) -> Result<Prepared<'_, 'a>> {
        let sql = CString::new(sql).map_err(|_| SqliteError::NulInName)?;
        let handle = self.handle();
        let mut statement = ptr::null_mut();
        // SAFETY: the handle is locked, and the text ends in a NUL.
        let code = retry_while_locked(|| unsafe {
            ffi::sqlite3_prepare_v2(handle, sql.as_ptr(), -1, &mut statement, ptr::null_mut())
        });
        match NonNull::new(statement) {
            Some(statement) => Ok(Prepared {
                statement,
                connection: self,
            }),
            None => Err(self.error(code)),
        }
    }
}

/// The integer that a row from [`Raw::for_each_row`] begins with.
pub(in crate::db::sqlite) fn leading_integer(row: &[u8]) -> Option<i64> {
    row.strip_prefix(&[ffi::SQLITE_INTEGER as u8])?
        .first_chunk()
        .copied()
        .map(i64::from_le_bytes)
}

/// A prepared statement, which is finalized on drop.
struct Prepared<'r, 'a> {
    statement: NonNull<ffi::sqlite3_stmt>,
    connection: &'r mut Raw<'a>,
}

impl Prepared<'_, '_> {
    /// Returns whether it is on a row.
    fn step(&mut self) -> Result<bool> {
        // SAFETY: the statement is live, and its connection locked.
        match retry_while_locked(|| unsafe { ffi::sqlite3_step(self.statement.as_ptr()) }) {
            ffi::SQLITE_ROW => Ok(true),
            ffi::SQLITE_DONE => Ok(false),
            code => Err(self.connection.error(code)),
        }
    }

    fn width(&self) -> c_int {
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_column_count(self.statement.as_ptr()) }
    }

    /// Appends the value's type and then its bytes, with their number if that can vary.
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
