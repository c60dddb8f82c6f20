//! Going back to an earlier state, on a server where each change of schema commits by itself.
//!
//! 1. `prepare`: each table whose rows come from a copy is built and checked under a staging name.
//! 2. With writers held off, `edits` writes to the tables that keep their rows, `drop_added` drops
//!    what holds data that must go, `checks` hands the `CHECK`s over, and `swap` puts the staging
//!    tables in their places.
//! 3. `converge`: what is left differs only in definitions. Each is read again and changed until it
//!    is as wanted.

mod alter_clauses;
mod checks;
mod connections;
mod converge;
mod drop_added;
mod edits;
mod expectation;
mod histograms;
mod installer;
mod locked_swap;
mod muted_triggers;
mod plan;
mod prepare;
mod reverter;
mod routine_grants;
mod stand_in_triggers;
mod swap;
mod table_alterer;
mod target;
mod trait_impl;
mod triggers;
mod undo_lock;

pub(super) use plan::RevertPlan;
pub(super) use reverter::Reverter;
