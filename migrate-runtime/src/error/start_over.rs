//! `redo`, `reset` or `drop` cannot begin, or has failed after it replaced the database.

use std::path::PathBuf;

use super::journal::HOW_TO_RESTORE;
use super::kind::ErrorKind;
use super::run_error::Diagnosis;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartOverError {
    #[error("no migration is applied, so there is none to take back")]
    NothingApplied,
    #[error("this command destroys data, and so never runs without a backup")]
    NeedsBackup,
    #[error(
        "{migration} has no down script, so taking it back means {means}; \
         what has been written since would move to a rescue copy"
    )]
    UnconfirmedRestore { migration: String, means: String },
    #[error("this would {verb} {database}, with all that it holds")]
    Unconfirmed {
        verb: &'static str,
        database: String,
    },
    #[error("{0} has no down script, and there is no full backup from just before it was applied")]
    NoWayBack(String),
    #[error(
        "there is no down script, and a restore would not take back what was done to the tables \
         that `backup_exclude` left out of the backup: {0}"
    )]
    ExcludedTables(String),
    #[error("`{0}` is one of the server's own databases")]
    SystemDatabase(String),
    #[error("the backup would not hold all that is about to be destroyed: it leaves out {}", .0.join(", "))]
    IncompleteCopy(Vec<String>),
    #[error("the database could not be emptied: {} is left", .0.join(", "))]
    NotEmptied(Vec<String>),
    #[error("{cause}; then the database could not be put back as it was: {obstacle}")]
    NotPutBack {
        cause: String,
        obstacle: String,
        copy: PathBuf,
    },
}

impl Diagnosis for StartOverError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NothingApplied => ErrorKind::Pending,
            Self::NeedsBackup | Self::SystemDatabase(_) => ErrorKind::Usage,
            Self::UnconfirmedRestore { .. } | Self::Unconfirmed { .. } => ErrorKind::Unconfirmed,
            Self::NoWayBack(_) | Self::ExcludedTables(_) => ErrorKind::MissingDown,
            Self::IncompleteCopy(_) | Self::NotEmptied(_) => ErrorKind::Unsupported,
            Self::NotPutBack { .. } => ErrorKind::Other,
        }
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            Self::NothingApplied => "`cargo migrate up` applies what is pending".into(),
            Self::NeedsBackup => "leave out --no-backup, or `Runner::no_backup`".into(),
            Self::UnconfirmedRestore { .. } => {
                "write the down script, or go ahead with --yes or `Runner::allow_restore`".into()
            }
            Self::Unconfirmed { .. } => "pass --yes to go ahead; a backup is taken first".into(),
            Self::NoWayBack(_) => {
                "write the down script, name the folder that has the backup with \
                 --backup-dir, or start again with `cargo migrate database reset --yes`"
                    .into()
            }
            Self::ExcludedTables(_) => {
                "write the down script, or start again with `cargo migrate database reset --yes`"
                    .into()
            }
            Self::SystemDatabase(_) => "name the application's database in the DSN".into(),
            Self::IncompleteCopy(_) => "to give these up, pass --allow-incomplete-backup".into(),
            Self::NotEmptied(_) => "drop that by hand, and run again".into(),
            Self::NotPutBack { copy, .. } => {
                format!("restore {} ({HOW_TO_RESTORE})", copy.display())
            }
        })
    }

    fn migration(&self) -> Option<&str> {
        match self {
            Self::UnconfirmedRestore { migration, .. } | Self::NoWayBack(migration) => {
                Some(migration)
            }
            _ => None,
        }
    }
}
