//! Running the statements of `planning/merge` for one checkpoint.
//!
//! `stager` loads and surveys the copies while writers go on. Inside the undo, `settler` works out
//! the targets, and `outcome` saves the conflicts and hands the rows to the revert.

mod links;
mod outcome;
mod settler;
mod staged;
mod stager;

pub(super) use outcome::{ConflictLedger, MergedRows, finish};
pub(super) use settler::settle;
pub(super) use staged::{Adjustment, StagedMerge};
pub(super) use stager::Stager;
