//! What can go wrong on MySQL and MariaDB, beside the server's own refusals.

use std::path::PathBuf;
use std::time::Duration;

use migrate_plan::Name;

use crate::error::{Diagnosis, ErrorKind};

const HOW_TO_ACCEPT_GAPS: &str = "to go on all the same, set `allow_incomplete_backup = true` in \
     migrate.toml, or pass --allow-incomplete-backup to `cargo migrate`";

#[derive(Debug, thiserror::Error)]
pub(super) enum MySqlError {
    #[error("the MySQL DSN is not valid: {0}")]
    InvalidDsn(&'static str),
    #[error("the DSN names no database")]
    NoDatabase,
    #[error("the connection to the database has been lost")]
    ConnectionLost,
    #[error("{obstacle} (connection {holder}); waited {seconds} s")]
    LockTimeout {
        obstacle: LockObstacle,
        holder: String,
        seconds: u128,
    },
    #[error("a run on another node of the cluster has held the migration lock for more than {0:?}")]
    ClusterLockTimeout(Duration),
    #[error(
        "the server is in a Group Replication group in multi-primary mode, where no lock keeps out \
         a run on another member"
    )]
    MultiPrimaryGroup,
    #[error("the server broke off the wait for the migration lock")]
    LockWaitAborted,
    #[error("the connection that held the migration lock is gone")]
    LockLost,
    #[error(
        "the server's sql_mode has {mode}, under which the quotes in {file} end elsewhere than \
         where they were read"
    )]
    QuotesDiffer { mode: &'static str, file: String },
    #[error("the server's description of a table cannot be read: {0:.200}")]
    UnparsableTable(String),
    #[error("cannot tell what `?` stands for in column `{column}`: {reason}")]
    UnknownCharacter { column: String, reason: String },
    #[error("the server gives no value for it")]
    NoValueForLiteral,
    #[error("the account {account} could not put back:\n  {}", reasons.join("\n  "))]
    MissingPrivileges {
        account: String,
        reasons: Vec<String>,
    },
    #[error("the file could not be undone if the run failed:\n  {}", .0.join("\n  "))]
    IrreversibleFile(Vec<String>),
    #[error("an undo could not put back:\n  {}", .0.join("\n  "))]
    UnrestorableRows(Vec<String>),
    #[error(
        "reloading their tables would drop triggers that this account cannot create again:\n  {}",
        .0.join("\n  ")
    )]
    TriggersLostInRestore(Vec<String>),
    #[error("somebody keeps creating, altering or dropping tables")]
    SchemaKeepsChanging,
    #[error("a value of {bytes} bytes in {column} is more than the server would take back")]
    ValueTooLarge { bytes: usize, column: String },
    #[error("the definition of table `{0}` is not known")]
    UnknownDefinition(Name),
    #[error("{} does not hold its rows", .0.display())]
    RowsNotInCopy(PathBuf),
    #[error("its file is not UTF-8")]
    RowFileNotUtf8,
    #[error("the server did not store the rows as the copy has them")]
    LoadedRowsDiffer,
    #[error(
        "table `{0}` does not get back all values of its stored generated columns, or all types \
         inside its JSON documents"
    )]
    DerivedValuesDiffer(Name),
    #[error("the server did not store the rows of table `{0}` as undo wrote them")]
    EditedRowsDiffer(Name),
}

/// Why a named lock was not granted.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum LockObstacle {
    #[error("another run holds the migration lock")]
    OtherRun,
    #[error("the server is still executing a statement of an interrupted run")]
    RunningStatement,
}

impl Diagnosis for MySqlError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::InvalidDsn(_) | Self::NoDatabase => ErrorKind::Usage,
            Self::ConnectionLost | Self::LockLost => ErrorKind::Connection,
            Self::LockTimeout { .. } | Self::ClusterLockTimeout(_) => ErrorKind::LockTimeout,
            Self::LockWaitAborted | Self::SchemaKeepsChanging | Self::EditedRowsDiffer(_) => {
                ErrorKind::Other
            }
            Self::MissingPrivileges { .. } | Self::TriggersLostInRestore(_) => {
                ErrorKind::Permission
            }
            Self::QuotesDiffer { .. }
            | Self::MultiPrimaryGroup
            | Self::UnparsableTable(_)
            | Self::UnknownCharacter { .. }
            | Self::NoValueForLiteral
            | Self::IrreversibleFile(_)
            | Self::UnrestorableRows(_)
            | Self::ValueTooLarge { .. }
            | Self::UnknownDefinition(_)
            | Self::DerivedValuesDiffer(_) => ErrorKind::Unsupported,
            Self::RowsNotInCopy(_) | Self::RowFileNotUtf8 | Self::LoadedRowsDiffer => {
                ErrorKind::BadBackup
            }
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::InvalidDsn(_) => {
                "write mysql://user:password@host:3306/database or \
                 user:password@tcp(host:3306)/database"
            }
            Self::NoDatabase => "put its name after the host, as in mysql://user@host/database",
            Self::LockTimeout { holder, .. } => {
                &format!("let it finish and run again; if it is stuck, `KILL {holder}` ends it")
            }
            Self::ClusterLockTimeout(_) => "let it finish, or end its process, and run again",
            Self::MultiPrimaryGroup => {
                "run `SELECT group_replication_switch_to_single_primary_mode()`, migrate on the \
                 primary, and switch back"
            }
            Self::LockLost => "if a proxy stands in between, connect to the primary server itself",
            Self::QuotesDiffer { .. } => {
                "double a quote inside a string instead of putting a backslash before it, or state \
                 the mode the files are written for: `session_sql = [\"SET sql_mode = '…'\"]` in \
                 migrate.toml"
            }
            Self::MissingPrivileges { .. } => {
                "grant it what is missing, or use the account that defined these, or an \
                 administrator's"
            }
            Self::IrreversibleFile(_)
            | Self::UnrestorableRows(_)
            | Self::DerivedValuesDiffer(_) => HOW_TO_ACCEPT_GAPS,
            Self::TriggersLostInRestore(_) => {
                "restore as their definer or an administrator, or pass --allow-incomplete-backup \
                 and have them created again from the rescue copy"
            }
            Self::SchemaKeepsChanging => "run again once that has stopped",
            Self::ValueTooLarge { .. } => "raise the server's max_allowed_packet",
            Self::LoadedRowsDiffer => {
                "check that it is of the same kind and version as the one backed up, with as high \
                 a max_allowed_packet"
            }
            Self::EditedRowsDiffer(_) => {
                "the table is left as it was; if it has a trigger that this account cannot see, \
                 grant TRIGGER on it and run again"
            }
            Self::ConnectionLost
            | Self::LockWaitAborted
            | Self::UnparsableTable(_)
            | Self::UnknownCharacter { .. }
            | Self::NoValueForLiteral
            | Self::UnknownDefinition(_)
            | Self::RowsNotInCopy(_)
            | Self::RowFileNotUtf8 => return None,
        };
        Some(help.to_owned())
    }
}
