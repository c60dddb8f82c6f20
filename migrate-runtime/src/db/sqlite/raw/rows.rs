//! Stepping through rows without turning their values into Rust's.

use std::ffi::{CString, c_int};
use std::ptr::{self, NonNull};

use libsqlite3_sys as ffi;

use super::handle::{Raw, retry_while_locked};
use crate::db::sqlite::error::SqliteError;
use crate::error::Result;

const BYTE_ORDER_MARK: u16 = 0xfeff;

/// The form in which text is taken out of SQLite. Converting between the two changes text that is
/// not valid Unicode, which SQLite stores without complaint.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::db::sqlite) enum TextEncoding {
    Utf8,
    Utf16,
}

impl<'a> Raw<'a> {
    /// Runs `insert` here once for each row of `select` in `source`, with every value exactly as it
    /// is stored. `visit` gets each row as from [`Self::for_each_row`].
    pub fn copy_rows(
        &mut self,
        insert: &str,
        source: &mut Raw<'_>,
        select: &str,
        encoding: TextEncoding,
        mut visit: Option<impl FnMut(&[u8])>,
    ) -> Result<u64> {
        let mut reading = source.prepare(select)?;
        let mut writing = self.prepare(insert)?;
        let mut rows = 0;
        let mut row = Vec::new();
        while reading.step()? {
            for column in 0..reading.width() {
                writing.bind(column, &reading, encoding)?;
            }
            writing.step()?;
            // SAFETY: the statement is live.
            unsafe { ffi::sqlite3_reset(writing.statement.as_ptr()) };
            rows += 1;
            if let Some(visit) = &mut visit {
                reading.encode_row(encoding, &mut row);
                visit(&row);
            }
        }
        Ok(rows)
    }

    /// Hands each row of `select` to `visit`, as bytes that are equal only if types and values are.
    pub fn for_each_row(
        &mut self,
        select: &str,
        encoding: TextEncoding,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let mut reading = self.prepare(select)?;
        let mut row = Vec::new();
        while reading.step()? {
            reading.encode_row(encoding, &mut row);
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

    /// Gives the parameter at `column`'s position the value that `source` has in that column.
    fn bind(
        &mut self,
        column: c_int,
        source: &Prepared<'_, '_>,
        encoding: TextEncoding,
    ) -> Result<()> {
        let from = source.statement.as_ptr();
        let into = self.statement.as_ptr();
        // SAFETY: `source` is on a row, and binding copies the value.
        let code = unsafe {
            if encoding == TextEncoding::Utf16
                && ffi::sqlite3_column_type(from, column) == ffi::SQLITE_TEXT
            {
                // Binding takes one byte order mark off the text, so it gets one to spare.
                let mut text = BYTE_ORDER_MARK.to_ne_bytes().to_vec();
                text.extend_from_slice(utf16_text(from, column));
                ffi::sqlite3_bind_text64(
                    into,
                    column + 1,
                    text.as_ptr().cast(),
                    text.len() as u64,
                    ffi::SQLITE_TRANSIENT(),
                    ffi::SQLITE_UTF16 as u8,
                )
            } else {
                ffi::sqlite3_bind_value(into, column + 1, ffi::sqlite3_column_value(from, column))
            }
        };
        self.connection.check(code)
    }

    fn encode_row(&mut self, encoding: TextEncoding, row: &mut Vec<u8>) {
        row.clear();
        for column in 0..self.width() {
            self.encode(column, encoding, row);
        }
    }

    /// Appends the value's type and then its bytes, with their number if that can vary.
    fn encode(&mut self, column: c_int, encoding: TextEncoding, into: &mut Vec<u8>) {
        let statement = self.statement.as_ptr();
        // SAFETY: the statement is on a row, and the bytes are copied before it is touched again.
        unsafe {
            let kind = ffi::sqlite3_column_type(statement, column);
            into.push(kind as u8);
            let bytes = match kind {
                ffi::SQLITE_INTEGER => {
                    return into.extend(ffi::sqlite3_column_int64(statement, column).to_le_bytes());
                }
                ffi::SQLITE_FLOAT => {
                    return into
                        .extend(ffi::sqlite3_column_double(statement, column).to_le_bytes());
                }
                ffi::SQLITE_TEXT if encoding == TextEncoding::Utf16 => {
                    utf16_text(statement, column)
                }
                ffi::SQLITE_TEXT => {
                    let start = ffi::sqlite3_column_text(statement, column);
                    bytes_at(start, ffi::sqlite3_column_bytes(statement, column))
                }
                _ => {
                    let start = ffi::sqlite3_column_blob(statement, column);
                    bytes_at(start.cast(), ffi::sqlite3_column_bytes(statement, column))
                }
            };
            into.extend((bytes.len() as u32).to_le_bytes());
            into.extend_from_slice(bytes);
        }
    }
}

// Not every release of libsqlite3-sys declares SQLite's functions for UTF-16.
unsafe extern "C" {
    fn sqlite3_column_text16(statement: *mut ffi::sqlite3_stmt, column: c_int) -> *const u8;
    fn sqlite3_column_bytes16(statement: *mut ffi::sqlite3_stmt, column: c_int) -> c_int;
}

/// A text in the machine's byte order. The statement must stay on its row while that is used.
unsafe fn utf16_text<'a>(statement: *mut ffi::sqlite3_stmt, column: c_int) -> &'a [u8] {
    // SAFETY: the caller keeps the statement on its row.
    unsafe {
        let start = sqlite3_column_text16(statement, column);
        bytes_at(start, sqlite3_column_bytes16(statement, column))
    }
}

/// `start` must be null, as it is for an empty value, or point to `length` bytes that outlive `'a`.
unsafe fn bytes_at<'a>(start: *const u8, length: c_int) -> &'a [u8] {
    if start.is_null() {
        return &[];
    }
    // SAFETY: the caller vouches for the bytes.
    unsafe { std::slice::from_raw_parts(start, length as usize) }
}

impl Drop for Prepared<'_, '_> {
    fn drop(&mut self) {
        // SAFETY: this is the statement's last use.
        unsafe { ffi::sqlite3_finalize(self.statement.as_ptr()) };
    }
}
