//! What a command has done so far.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::model::{Conflict, RescueCopy, Snapshot, Timing, Undone};

/// The facts for the report that hold however the command ends. The ending itself is returned,
/// never stored.
#[derive(Default)]
pub(crate) struct Activity {
    pub applied: Vec<String>,
    pub reverted: Vec<String>,
    /// The file that took each migration back.
    pub down_files: BTreeMap<String, String>,
    /// The backup that took migrations back.
    pub restored: Option<PathBuf>,
    pub emptied: bool,
    /// Whether the command was one that takes migrations back.
    pub goes_down: bool,
    pub adopted: Vec<String>,
    /// The files of an earlier, interrupted run that were undone first.
    pub recovered: Vec<Undone>,
    /// The backup that an operator would go back to.
    pub backup: Option<PathBuf>,
    pub snapshots: Vec<Snapshot>,
    pub rescue_copies: Vec<RescueCopy>,
    pub conflicts: Vec<Conflict>,
    pub timings: Vec<Timing>,
}

impl Activity {
    pub fn changed_history(&self) -> bool {
        self.emptied
            || !(self.applied.is_empty() && self.reverted.is_empty() && self.adopted.is_empty())
    }

    pub fn add_rescue_copy(&mut self, copy: RescueCopy) {
        if self
            .rescue_copies
            .iter()
            .all(|known| known.path != copy.path)
        {
            self.rescue_copies.push(copy);
        }
    }
}
