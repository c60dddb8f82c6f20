//! A run stops for a reason of our own, and not because the server refused a statement.

use super::kind::ErrorKind;
use super::run_error::Diagnosis;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExecutionError {
    #[error("verify \"{description}\" failed: the query returned ({})", values.join(", "))]
    VerifyFailed {
        description: String,
        values: Vec<String>,
    },
    #[error("the batched statement still matches rows after {rounds} rounds")]
    EndlessBatch { rounds: u64 },
    #[error("the rows that the batch's next round changes could not be told from others")]
    RoundNotTracked,
    #[cfg(any(feature = "postgres", feature = "mysql"))]
    #[error("the database is a replica or read-only: {0}")]
    ReadOnly(String),
    #[error("the run was told to stop")]
    Cancelled,
    #[error("the connection to the database has been lost")]
    Disconnected,
    #[error("the database gave `{0}` where a number was expected")]
    NotANumber(String),
    #[error("a worker stopped: {0}")]
    WorkerStopped(tokio::task::JoinError),
    #[error("the run ended abruptly: {0}")]
    Aborted(tokio::task::JoinError),
}

impl Diagnosis for ExecutionError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::VerifyFailed { .. } => ErrorKind::VerifyFailed,
            Self::EndlessBatch { .. } => ErrorKind::EndlessBatch,
            #[cfg(any(feature = "postgres", feature = "mysql"))]
            Self::ReadOnly(_) => ErrorKind::Permission,
            Self::Cancelled => ErrorKind::Cancelled,
            Self::Disconnected => ErrorKind::Connection,
            Self::RoundNotTracked | Self::NotANumber(_) | Self::WorkerStopped(_) => {
                ErrorKind::Other
            }
            Self::Aborted(_) => ErrorKind::Interrupted,
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::VerifyFailed { .. } => "mend the migration or the data, and run again",
            Self::EndlessBatch { .. } => "its WHERE must leave out the rows that it has dealt with",
            Self::RoundNotTracked => "see that the server has a connection to spare, and run again",
            #[cfg(any(feature = "postgres", feature = "mysql"))]
            Self::ReadOnly(_) => {
                "connect to the primary; if this is the primary, turn its read-only setting off"
            }
            Self::Aborted(_) => "the next start undoes whatever it left",
            _ => return None,
        };
        Some(help.into())
    }
}
