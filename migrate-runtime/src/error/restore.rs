//! A restore or a rehearsal cannot begin, or did not give what the backup holds.

use migrate_plan::Dialect;

use super::kind::ErrorKind;
use super::run_error::Diagnosis;

#[derive(Debug, thiserror::Error)]
pub(crate) enum RestoreError {
    #[error("the backup is of a {backup} database, and this one is {database}")]
    OtherDialect { backup: Dialect, database: Dialect },
    #[error("the database does not hold all that the backup does")]
    MissingTables,
    #[error("the restored rows are not those of the copy")]
    DifferentRows,
    #[error("`{0}` is not empty, so it is not taken for a scratch database")]
    ScratchNotEmpty(String),
    #[error("that run took no full backup, because of `backup_scope`")]
    NoFullBackup,
    #[error("the backup folder has no full backup of {0}")]
    NoneOfThisDatabase(String),
    #[error("what was given as the backup looks like a DSN")]
    DsnForBackup,
    #[error("that copy holds only some tables")]
    PartialCopy,
    #[error("that copy holds only the rows of `{0}` that one stage changed, and would replace all")]
    OnlyChangedRows(String),
}

impl Diagnosis for RestoreError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::OtherDialect { .. }
            | Self::NoFullBackup
            | Self::DsnForBackup
            | Self::NoneOfThisDatabase(_)
            | Self::PartialCopy
            | Self::OnlyChangedRows(_) => ErrorKind::BadBackup,
            Self::MissingTables | Self::DifferentRows => ErrorKind::Other,
            Self::ScratchNotEmpty(_) => ErrorKind::Unsupported,
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::OtherDialect { .. } => "restore it into a database of its own sort",
            Self::ScratchNotEmpty(_) => "create an empty database, and rehearse there",
            Self::OnlyChangedRows(_) => "restore it into an empty database, and read it there",
            Self::NoFullBackup => "restore a full backup, or one of the snapshots in that folder",
            Self::NoneOfThisDatabase(_) => {
                "name a backup; `cargo migrate backups --all` lists those of every database"
            }
            Self::DsnForBackup => "name a backup or `latest`, and give the database with --dsn",
            Self::PartialCopy => "rehearse from a full backup",
            Self::MissingTables | Self::DifferentRows => return None,
        };
        Some(help.into())
    }
}
