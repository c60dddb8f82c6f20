//! Undoing a run from its journal, last checkpoint first.
//!
//! A run that has just failed and one that a crash interrupted are undone by the same `Undoer`.
//! Each step compares the state it finds with the state it wants, so a step that was cut short is
//! simply taken again.

mod checkpoint;
mod failed_run;
mod handover;
mod merge;
mod recovery;
mod rescue;
mod revert;
mod sources;
mod stage_copies;
mod undoer;

pub(super) use failed_run::undo_failed_run;
pub(super) use recovery::recover;
pub(super) use revert::{Reverter, begin_undo};
pub(super) use sources::RowSources;
