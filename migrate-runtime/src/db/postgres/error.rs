//! What the PostgreSQL backend refuses, and what the server's error codes mean.

use std::path::PathBuf;
use std::time::Duration;

use migrate_plan::Name;

use super::version::OLDEST_VERSION;
use crate::error::{Diagnosis, ErrorKind, RunError};
use crate::model::ObjectId;

/// The server reports a failed lookup in its catalogs under this code.
const INTERNAL_ERROR: &str = "XX000";
const UNDEFINED_TABLE: &str = "42P01";
const UNDEFINED_OBJECT: &str = "42704";
const INVALID_SCHEMA_NAME: &str = "3F000";
const IN_FAILED_TRANSACTION: &str = "25P02";

#[derive(Debug, thiserror::Error)]
pub(super) enum PostgresError {
    #[error("the PostgreSQL DSN is not valid: its host, port or options cannot be read")]
    InvalidDsn,
    #[error("the server is PostgreSQL {0}, and the oldest supported is {OLDEST_VERSION}")]
    OldServer(String),
    #[error("the connection was closed after an error")]
    ConnectionClosed,
    #[error(
        "the file has a batch or runs outside a transaction, which is not safe through a pooler in \
         transaction mode, such as PgBouncer with `pool_mode = transaction`"
    )]
    TransactionPooler,
    #[error("the DSN sets `{0}`, which the pooler in front of the server does not keep")]
    SettingLostInPooler(String),
    #[error(
        "another run{} has held the migration lock for more than {waited:?}",
        describe_process(process.as_deref())
    )]
    LockBusy {
        process: Option<String>,
        waited: Duration,
    },
    #[error("this statement released the migration lock, and another run has taken it")]
    LockLost,
    #[error("the file has to commit in its middle, which ended {0} that a function had set up")]
    StateEndedByCommit(String),
    #[error("the catalog changed while it was read: {0}")]
    CatalogChanged(serde_json::Error),
    #[error("if the run failed, this account could not put back:\n  {}", .0.join("\n  "))]
    NotOwner(Vec<String>),
    #[error("this account cannot restore {0}")]
    NotOwnerOfRestored(String),
    #[error("{0}, depends on something that has to be made again")]
    OtherRoleInTheWay(String),
    #[error(
        "{routine} has to stay for an object of another role, \
         but names `{table}`, which the backup lacks"
    )]
    RoutineWouldBreak { routine: ObjectId, table: Name },
    #[error("a foreign key would change rows of `{0}`, which belongs to another role")]
    CascadesToOtherRole(Name),
    #[error("if the run failed, these could not be put back exactly:\n  {}", .0.join("\n  "))]
    NotRestorable(Vec<String>),
    #[error("{0} would have to make way, and cannot be made again")]
    CannotRecreate(ObjectId),
    #[error("{needed} cannot be dropped, since somebody else's {dependent} now depends on it")]
    NewDependent {
        needed: Box<ObjectId>,
        dependent: Box<ObjectId>,
    },
    #[error("{0} must be rebuilt, and there is no copy to take its rows from")]
    RebuildWithoutCopy(ObjectId),
    #[error("there is no copy of the rows of {0}")]
    NoCopyOfRows(ObjectId),
    #[error(
        "the rows that changed in `{0}` cannot be read on a second connection, because the table \
         is locked against readers or that connection is lost"
    )]
    NotTracked(Name),
    #[error("`{0}` does not hold the rows that undo has written to it")]
    EditsMissed(Name),
    #[error("emptying it would change the rows of {child}")]
    WouldCascade { child: String },
    #[error("the stored definition of {id} cannot be read: {error}")]
    UnreadableDefinition {
        id: ObjectId,
        error: serde_json::Error,
    },
    #[error("{} does not hold its rows", .0.display())]
    TableNotInCopy(PathBuf),
    #[error("{} is damaged: {damage}", path.display())]
    DamagedFile { path: PathBuf, damage: Damage },
    #[error(
        "the backup is from a release that did not know TimescaleDB, and would restore hypertables \
         as plain tables"
    )]
    HypertablesAsPlainTables,
}

/// What is wrong with one file of a copy.
#[derive(Debug, thiserror::Error)]
pub(super) enum Damage {
    #[error("it does not begin with COPY")]
    NoCopyCommand,
    #[error("it is not UTF-8")]
    NotUtf8,
    #[error("it ends in the middle of a statement")]
    Truncated,
    #[error("it gave {loaded} rows in place of {expected}")]
    WrongRowCount { loaded: u64, expected: u64 },
}

impl Diagnosis for PostgresError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::InvalidDsn | Self::SettingLostInPooler(_) => ErrorKind::Usage,
            Self::ConnectionClosed | Self::LockLost => ErrorKind::Connection,
            Self::LockBusy { .. } | Self::NotTracked(_) => ErrorKind::LockTimeout,
            Self::CatalogChanged(_) | Self::EditsMissed(_) => ErrorKind::Other,
            Self::NotOwner(_)
            | Self::NotOwnerOfRestored(_)
            | Self::OtherRoleInTheWay(_)
            | Self::RoutineWouldBreak { .. }
            | Self::CascadesToOtherRole(_)
            | Self::WouldCascade { .. } => ErrorKind::Permission,
            Self::UnreadableDefinition { .. }
            | Self::TableNotInCopy(_)
            | Self::DamagedFile { .. } => ErrorKind::BadBackup,
            Self::OldServer(_)
            | Self::TransactionPooler
            | Self::StateEndedByCommit(_)
            | Self::NotRestorable(_)
            | Self::CannotRecreate(_)
            | Self::NewDependent { .. }
            | Self::RebuildWithoutCopy(_)
            | Self::NoCopyOfRows(_)
            | Self::HypertablesAsPlainTables => ErrorKind::Unsupported,
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::InvalidDsn => "write postgres://user:password@host:5432/database",
            Self::OldServer(_) => "upgrade the server",
            Self::StateEndedByCommit(_) => {
                "move the batch, or `ALTER TYPE … ADD VALUE`, to a migration of its own"
            }
            Self::TransactionPooler => {
                "migrate over a direct connection, or through a pool in session mode"
            }
            Self::SettingLostInPooler(_) => {
                "take it out of the DSN and set it with `ALTER ROLE … SET`, or connect to the \
                 server directly"
            }
            Self::LockBusy { .. } => {
                "let it finish, or end it with pg_terminate_backend, and run again"
            }
            Self::NotOwner(_) => {
                "run with their owner's rights; or apply the file that changes them in a run of its \
                 own, where one transaction covers it; or, to go on knowingly, set \
                 `allow_incomplete_backup = true` in migrate.toml"
            }
            Self::NotOwnerOfRestored(_) => {
                "restore with the owner's rights, or have the owner create what is missing first"
            }
            Self::OtherRoleInTheWay(_) => {
                "have its owner drop it for the restore, and restore again"
            }
            Self::RoutineWouldBreak { .. } => {
                "drop it with CASCADE, which takes the triggers that call it too, and restore again"
            }
            Self::CascadesToOtherRole(_) => {
                "have its owner move or delete the rows that refer to ours, and try again"
            }
            Self::NotRestorable(_) => {
                "apply the file that changes them in a run of its own, where one transaction \
                 covers it; or, to go on knowingly, set `allow_incomplete_backup = true` in \
                 migrate.toml"
            }
            Self::WouldCascade { .. } => "run as a superuser",
            Self::HypertablesAsPlainTables => {
                "load its files with psql, between `SELECT timescaledb_pre_restore()` and `SELECT \
                 timescaledb_post_restore()`"
            }
            _ => return None,
        };
        Some(help.to_owned())
    }
}

fn describe_process(process: Option<&str>) -> String {
    match process {
        Some(process) => format!(" (server process {process})"),
        None => String::new(),
    }
}

/// The server gives no definition for an object that somebody is dropping. The error gets the code
/// of a failed lookup, so that the read is tried again.
pub(super) fn catalog_changed(cause: serde_json::Error) -> RunError {
    let mut error = RunError::from(PostgresError::CatalogChanged(cause));
    error.code = Some(INTERNAL_ERROR.into());
    error
}

pub(super) fn is_about_a_missing_object(error: &RunError) -> bool {
    matches!(
        error.code.as_deref(),
        Some(INTERNAL_ERROR | UNDEFINED_TABLE | UNDEFINED_OBJECT | INVALID_SCHEMA_NAME)
    )
}

pub(super) fn is_in_failed_transaction(error: &RunError) -> bool {
    error.code.as_deref() == Some(IN_FAILED_TRANSACTION)
}

/// The classes are data exceptions, broken constraints, and errors that PL/pgSQL raises.
pub(super) fn is_refusal_of_a_value(error: &RunError) -> bool {
    let class = error.code.as_deref().and_then(|code| code.get(..2));
    matches!(class, Some("22" | "23" | "P0"))
}
