//! A command line that cannot be carried out.

use crate::error::{Diagnosis, ErrorKind};

const SYNOPSIS: &str = "[--migrate-dsn DSN] [--migrate-up | --migrate-status | --migrate-plan |\n      \
    --migrate-backups | --migrate-down-to VERSION | --migrate-redo |\n      \
    --migrate-restore BACKUP --yes]\n      \
    [--migrate-adopt] [--migrate-retry] [--migrate-keep-committed]\n      \
    [--migrate-format json] [--backup-dir DIR] [--no-backup] [--verbose]\n      \
    --migrate-help explains these, and the others";

#[derive(Debug, thiserror::Error)]
pub(super) enum UsageError {
    #[error("no database is named")]
    NoDatabase,
    #[error("a restore would replace {replaced} with the backup {backup}")]
    UnconfirmedRestore { replaced: String, backup: String },
    #[error("the --migrate-* flags need a database")]
    FlagsWithoutDsn,
    #[error("another argument may name a database, but the one in DATABASE_URL would be used")]
    AmbiguousDatabase,
    #[error("--migrate-format needs a flag that says what to do, such as --migrate-up")]
    NoAction,
    #[error(
        "--migrate-up, --migrate-status, --migrate-plan, --migrate-down-to, --migrate-redo, \
         --migrate-adopt-through, --migrate-backups and --migrate-restore exclude each other"
    )]
    SeveralActions,
    #[error("there is no flag --{0}")]
    UnknownFlag(String),
    #[error("--{0} needs a value")]
    MissingValue(String),
    #[error("--{0} takes no value but true or false")]
    NotASwitch(String),
    #[error("--migrate-format is text or json")]
    UnknownFormat,
    #[error("--backup-scope is `full` or `affected`")]
    UnknownScope,
    #[error("`{0}` is none of the migration flags, and may ask for something else than they do")]
    UnclearArgument(String),
    #[error("only a run upwards can be shown without being done")]
    CannotBeShown,
}

impl Diagnosis for UsageError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Usage
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::NoDatabase => "pass --dsn, or set DATABASE_URL in the environment or in `.env`",
            Self::UnconfirmedRestore { .. } => {
                "pass --yes to go ahead; a rescue copy is saved first"
            }
            Self::FlagsWithoutDsn => "set DATABASE_URL, or pass --migrate-dsn DSN",
            Self::AmbiguousDatabase => "leave that argument out, or pass --migrate-dsn DSN",
            _ => SYNOPSIS,
        };
        Some(help.into())
    }
}
