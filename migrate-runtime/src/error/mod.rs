//! What can go wrong. Each area has an enum of its situations, and [`RunError`] carries any of them
//! upwards.

mod classify;
pub(crate) mod codes;
mod execution;
mod history;
mod journal;
mod kind;
mod merge;
mod restore;
mod run_error;
mod start_over;

pub use classify::classify;
pub(crate) use execution::ExecutionError;
pub(crate) use history::{ChangedFile, HistoryError, Remedy};
pub(crate) use journal::{HOW_TO_KEEP, HOW_TO_RESTORE, HOW_TO_RETRY, JournalError};
pub use kind::ErrorKind;
pub(crate) use merge::MergeError;
pub(crate) use restore::RestoreError;
pub(crate) use run_error::{Diagnosis, Result, RunError};
pub(crate) use start_over::StartOverError;
