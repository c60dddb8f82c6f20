//! The decisions of a run and of its undo, as functions from facts to plans. Nothing here does I/O.

pub(crate) mod adoption;
pub(crate) mod attribution;
pub(crate) mod checkpoint_group;
pub(crate) mod comparison;
pub(crate) mod exclusion;
pub(crate) mod impact;
pub(crate) mod merge;
pub(crate) mod retries;
mod segment;
pub(crate) mod stage;
pub(crate) mod starting_point;
pub(crate) mod undo_plan;
pub(crate) mod unfinished_run;
pub(crate) mod work;

#[cfg(test)]
mod tests;
