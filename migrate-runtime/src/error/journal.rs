//! The journal cannot be used, or shows earlier work that stands in the way.

use std::path::PathBuf;

use chrono::{DateTime, Utc};
use migrate_plan::Name;

use super::kind::ErrorKind;
use super::run_error::Diagnosis;

pub(crate) const HOW_TO_RETRY: &str =
    "run once with `--retry`, `--migrate-retry` or `Runner::retry`";
pub(crate) const HOW_TO_KEEP: &str = "keep the files that completed with `--keep-committed`, \
    `--migrate-keep-committed` or `Runner::keep_committed`";
pub(crate) const HOW_TO_RESTORE: &str =
    "`cargo migrate restore`, `--migrate-restore` or `Runner::restore`";

#[derive(Debug, thiserror::Error)]
pub(crate) enum JournalError {
    #[error("`{table}` has format version {version}, which is newer than this release reads")]
    NewerFormat { table: Name, version: u64 },
    #[error("the journal `{table}` cannot be read: {reason}")]
    Unreadable {
        table: Name,
        reason: serde_json::Error,
    },
    #[error("cannot write the journal: {0}")]
    Unwritable(serde_json::Error),
    #[error(
        "the restore of {}, begun at {}, is under way or was cut short",
        backup.display(),
        started_at.format("%F %T UTC")
    )]
    UnfinishedRestore {
        backup: PathBuf,
        started_at: DateTime<Utc>,
    },
    #[error("it stopped more than 15 minutes ago, and undoing it means restoring {}", tables.join(", "))]
    StaleRun { tables: Vec<String> },
    #[error("it could not be undone completely")]
    IncompleteUndo,
    #[error(
        "the same files have failed {0} times in a row, and each time tables had to be restored"
    )]
    TooManyRestores(u32),
    #[error(
        "the same files have failed {0} times in a row, and each time another rescue copy was saved"
    )]
    TooManyRescues(u32),
}

impl Diagnosis for JournalError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NewerFormat { .. } => ErrorKind::NewerFormat,
            Self::Unwritable(_) => ErrorKind::Other,
            Self::Unreadable { .. }
            | Self::UnfinishedRestore { .. }
            | Self::StaleRun { .. }
            | Self::IncompleteUndo => ErrorKind::Interrupted,
            Self::TooManyRestores(_) | Self::TooManyRescues(_) => ErrorKind::TooManyAttempts,
        }
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            // The ways out of an incomplete undo depend on whether the run took a backup.
            Self::Unwritable(_) | Self::IncompleteUndo => return None,
            Self::NewerFormat { .. } => "use the release that wrote it, or a later one".into(),
            Self::Unreadable { .. } => {
                "restore a backup, or put the database right by hand and empty that table".into()
            }
            Self::UnfinishedRestore { .. } => format!(
                "restore it again ({HOW_TO_RESTORE}); \
                 the rescue copy of that time holds what was there before"
            ),
            Self::StaleRun { .. } => format!(
                "rows written there since would move to a rescue copy; to go ahead, {HOW_TO_RETRY}; \
                 or {HOW_TO_KEEP}"
            ),
            Self::TooManyRestores(_) | Self::TooManyRescues(_) => {
                format!("mend the files or the data; to try the same files again, {HOW_TO_RETRY}")
            }
        })
    }
}
