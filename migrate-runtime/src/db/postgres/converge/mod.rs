//! Bringing the database to a catalog, and tables to their copies. An undo and a restore both do
//! that.

mod constraints;
mod converger;
mod executor;
mod goal;

pub(super) use constraints::count_violations;
pub(super) use converger::Converger;
pub(super) use goal::{Copies, Goal};
