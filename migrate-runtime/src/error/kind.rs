//! The kinds of error that a caller can tell apart.

use serde::Serialize;

/// Why something failed. In JSON it is written in kebab case, such as `duplicate-key`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// A unique or primary key already holds the value.
    DuplicateKey,
    /// A foreign key would be broken.
    ForeignKey,
    /// A required column would be NULL.
    NotNull,
    /// A `CHECK` constraint does not hold.
    CheckViolation,
    /// A value does not fit its type or column.
    InvalidValue,
    /// A query that had to return a row returned none.
    RowNotFound,
    /// The statement does not parse.
    Syntax,
    /// A table that the statement names does not exist.
    UnknownTable,
    /// A column that the statement names does not exist.
    UnknownColumn,
    /// The object to create exists already.
    AlreadyExists,
    /// A lock was not granted in time.
    LockTimeout,
    /// The server ended the transaction to resolve a deadlock or a serialization conflict.
    Deadlock,
    /// The account may not do this, or could not log in.
    Permission,
    /// The database cannot be reached, or the connection broke.
    Connection,
    /// A `verify` query returned a row.
    VerifyFailed,
    /// A `-- batch: repeat` statement still matched rows after the last round allowed.
    EndlessBatch,
    /// A health check found a migration that is not applied yet.
    Pending,
    /// An applied migration's file has changed.
    ChecksumMismatch,
    /// The history holds a migration that this plan lacks.
    NewerDatabase,
    /// A pending migration sorts before an applied one.
    OutOfOrder,
    /// Another tool's history is in the way, or cannot be adopted.
    ForeignHistory,
    /// A migration to take back has no down script.
    MissingDown,
    /// The journal or a backup was written by a newer release.
    NewerFormat,
    /// The backup folder cannot be used.
    Storage,
    /// The backup key cannot be used, or is not the one that a copy needs.
    BackupKey,
    /// A backup is damaged, or does not fit this database.
    BadBackup,
    /// The database holds, or sits behind, something that cannot be handled safely.
    Unsupported,
    /// An earlier run was interrupted, or could not be undone.
    Interrupted,
    /// The same files keep failing, and each time need a restore or leave another rescue copy.
    TooManyAttempts,
    /// A file that is to run is still the template that `cargo migrate new` wrote.
    UntouchedTemplate,
    /// The command would replace what the database holds, and was not told to go ahead.
    Unconfirmed,
    /// The run was told to stop.
    Cancelled,
    /// A DSN, flag or version is not valid.
    Usage,
    /// Anything else.
    Other,
}
