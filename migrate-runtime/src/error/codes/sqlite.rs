//! SQLite's result codes.

use libsqlite3_sys as ffi;

use crate::error::kind::ErrorKind;

pub(crate) fn error_kind(code: i32) -> ErrorKind {
    match (code, code & 0xff) {
        (
            ffi::SQLITE_CONSTRAINT_PRIMARYKEY
            | ffi::SQLITE_CONSTRAINT_UNIQUE
            | ffi::SQLITE_CONSTRAINT_ROWID,
            _,
        ) => ErrorKind::DuplicateKey,
        (ffi::SQLITE_CONSTRAINT_FOREIGNKEY, _) => ErrorKind::ForeignKey,
        (ffi::SQLITE_CONSTRAINT_NOTNULL, _) => ErrorKind::NotNull,
        (ffi::SQLITE_CONSTRAINT_CHECK, _) => ErrorKind::CheckViolation,
        (ffi::SQLITE_CONSTRAINT_DATATYPE, _) | (_, ffi::SQLITE_MISMATCH | ffi::SQLITE_TOOBIG) => {
            ErrorKind::InvalidValue
        }
        (_, ffi::SQLITE_BUSY | ffi::SQLITE_LOCKED) => ErrorKind::LockTimeout,
        (_, ffi::SQLITE_PERM | ffi::SQLITE_READONLY | ffi::SQLITE_AUTH) => ErrorKind::Permission,
        (_, ffi::SQLITE_CANTOPEN | ffi::SQLITE_NOTADB) => ErrorKind::Connection,
        (_, ffi::SQLITE_FULL | ffi::SQLITE_IOERR) => ErrorKind::Storage,
        _ => ErrorKind::Other,
    }
}
