//! Bringing the database to a catalog, and tables to their copies. An undo and a restore both do
//! that.

mod constraints;
mod converger;
mod edits;
mod executor;
mod goal;
mod hindrances;
mod publications;
mod replace;

pub(super) use constraints::count_violations;
pub(super) use converger::Converger;
pub(super) use edits::Edits;
pub(super) use goal::{Copies, Goal};
