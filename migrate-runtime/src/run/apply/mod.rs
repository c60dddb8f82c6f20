//! Running the stages, each behind a checkpoint that undo can come back to.

mod advice;
mod applier;
mod capture;
mod checkpoint;
mod progress;
mod stage;
mod statement;

pub(super) use applier::Applier;
pub(super) use capture::obstacle_to_holding;
pub(super) use progress::{FailedRun, RunProgress};
pub(super) use stage::RunSetup;
