//! What can go wrong on SQLite alone.

use std::ffi::c_int;
use std::path::PathBuf;
use std::time::Duration;

use libsqlite3_sys as ffi;
use migrate_plan::Name;

use crate::error::{Diagnosis, ErrorKind, RunError, codes};
use crate::model::ObjectId;
use crate::support::wording::counted;

#[derive(Debug, thiserror::Error)]
pub(super) enum SqliteError {
    #[error("the SQLite DSN names no file")]
    DsnWithoutFile,
    #[error("the DSN has a key or a cipher setting, but this program's SQLite is not SQLCipher")]
    NotSqlCipher,
    #[error("there is no SQLite database at {}", .0.display())]
    NoDatabase(PathBuf),
    #[error("another run still holds the migration lock after {0:?}")]
    LockTimeout(Duration),
    #[error(
        "the file leaves {} pointing to no row, from {}",
        counted(*rows, "row"),
        references.join(", ")
    )]
    BrokenForeignKeys {
        rows: usize,
        references: Vec<String>,
    },
    #[error(
        "the run may change the virtual {0}, \
         whose module keeps its rows where undo cannot put them back"
    )]
    UnrestorableVirtualTable(ObjectId),
    #[error("a table or a temporary trigger was defined anew just as the stage began")]
    NotTracked,
    #[error("`{0}` does not hold the rows that undo has written to it")]
    EditsDidNotHold(Name),
    #[error("the database fails SQLite's integrity check: {0}")]
    Corrupt(String),
    #[error(
        "the database is encrypted, \
         but a new connection of its pool has no key to encrypt a copy with"
    )]
    PoolWithoutKey,
    #[error("the backup is encrypted, and this database is not")]
    OnlyBackupEncrypted,
    #[error("this database is encrypted, and the backup is not")]
    OnlyDatabaseEncrypted,
    #[error("the backup does not open with this database's key: {0}")]
    WrongKey(RunError),
    #[error("{} does not hold exactly one database file", .0.display())]
    NotOneDatabaseFile(PathBuf),
    #[error("the restore was stopped")]
    RestoreStopped,
    #[error("a name holds a NUL character")]
    NulInName,
    /// A call of the C API failed, and left no message on the connection.
    #[error("SQLite failed with code {0}")]
    Code(c_int),
}

impl Diagnosis for SqliteError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::DsnWithoutFile | Self::NotSqlCipher => ErrorKind::Usage,
            Self::NoDatabase(_) => ErrorKind::Connection,
            Self::LockTimeout(_) | Self::NotTracked => ErrorKind::LockTimeout,
            Self::BrokenForeignKeys { .. } => ErrorKind::ForeignKey,
            Self::UnrestorableVirtualTable(_) | Self::PoolWithoutKey | Self::NulInName => {
                ErrorKind::Unsupported
            }
            Self::Corrupt(_)
            | Self::OnlyBackupEncrypted
            | Self::OnlyDatabaseEncrypted
            | Self::WrongKey(_)
            | Self::NotOneDatabaseFile(_) => ErrorKind::BadBackup,
            Self::EditsDidNotHold(_) => ErrorKind::Other,
            Self::RestoreStopped => ErrorKind::Cancelled,
            Self::Code(code) => codes::sqlite::error_kind(*code),
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::DsnWithoutFile => "write it as sqlite://app.db",
            Self::NotSqlCipher => {
                "use a program built with libsqlite3-sys's feature `bundled-sqlcipher`, \
                 such as the application"
            }
            Self::NoDatabase(_) => "check the path; `mode=rwc` lets `up` create the file",
            Self::LockTimeout(_) => "let it finish, and run again",
            Self::NotTracked => {
                "run again; if `session_sql` creates a trigger, create it in the file instead"
            }
            Self::BrokenForeignKeys { .. } => {
                "keep the parent rows, or delete or update the rows that point to them; in a \
                 rebuild, create the new table under another name, drop the old one, and only then \
                 rename"
            }
            Self::UnrestorableVirtualTable(_) => {
                "save those rows yourself; then set `allow_incomplete_backup = true` in \
                 migrate.toml, or pass --allow-incomplete-backup"
            }
            Self::Corrupt(_) => {
                "restore an earlier backup, or repair it with the sqlite3 shell's `.recover`"
            }
            Self::PoolWithoutKey => {
                "give the key in `SqliteConnectOptions::pragma(\"key\", …)`, \
                 or in the pool's `after_connect`"
            }
            Self::OnlyBackupEncrypted | Self::WrongKey(_) => {
                "restore it from a program built with SQLCipher, \
                 into a database that is opened with the same key"
            }
            Self::OnlyDatabaseEncrypted => {
                "restore it into a database with no key, and encrypt that with `sqlcipher_export`"
            }
            Self::NotOneDatabaseFile(_)
            | Self::EditsDidNotHold(_)
            | Self::RestoreStopped
            | Self::NulInName
            | Self::Code(_) => {
                return None;
            }
        };
        Some(help.into())
    }
}

pub(super) fn has_code(error: &RunError, code: c_int) -> bool {
    error.code == Some(code.to_string())
}

/// The result code without the bits that extend it.
pub(super) fn primary_code(error: &RunError) -> Option<c_int> {
    let code: c_int = error.code.as_ref()?.parse().ok()?;
    Some(code & 0xff)
}

/// Whether SQLite could not compile or run a statement, although it can use the database.
pub(super) fn is_sql_error(error: &RunError) -> bool {
    has_code(error, ffi::SQLITE_ERROR)
}

/// Gives help for both causes, because SQLite cannot tell an encrypted file from a damaged one.
pub(super) fn explain_unreadable(error: RunError) -> RunError {
    if !has_code(&error, ffi::SQLITE_NOTADB) {
        return error;
    }
    error.help(
        "if it is encrypted, open it from a program built with SQLCipher, with its key in the pool \
         or in the DSN's `key`; if it is damaged, move it aside and restore a backup",
    )
}
