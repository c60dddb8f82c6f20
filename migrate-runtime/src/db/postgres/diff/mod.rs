//! The statements that turn one catalog into another. No I/O.
//!
//! A backup's script, a restore and an undo are all such a plan. Nothing is dropped with `CASCADE`:
//! what stands in the way is dropped by name and made again, and anything unforeseen makes the
//! server refuse.

mod change;
mod indexed_catalog;
mod order;
mod plan;
mod planner;
mod statements;
mod table;

pub(super) use plan::{Clearance, DiffOptions, Plan, Step};
pub(super) use planner::between;
