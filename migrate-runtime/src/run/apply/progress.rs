//! How far a run has come, which undo needs to know when it fails.

use crate::error::RunError;
use crate::model::{Catalog, Executed, WriteSet};

/// A run that stopped before its last commit, or without hearing of it.
pub(crate) struct FailedRun {
    pub error: RunError,
    pub progress: RunProgress,
}

#[derive(Default)]
pub(crate) struct RunProgress {
    /// The catalog from before the run.
    pub initial: Catalog,
    /// Every object that the stages so far name.
    pub named: WriteSet,
    pub files_started: usize,
    /// How many files have, at least in part, gone beyond what a rollback undoes.
    pub files_committed: usize,
    /// In a stage with no transaction: how far it has got, which is more exact than the journal
    /// knows.
    pub executed: Option<Executed>,
    /// How many checkpoints are in the journal.
    pub checkpoints: usize,
}
