//! Finding the rows that a stage's open transaction has changed, while the application writes.
//!
//! The session sees them as they are now, and the control connection as they were. Those two also
//! differ in what the application writes meanwhile, but not in a row that the session has locked. So
//! a difference that remains under the session's lock is the transaction's own.
//!
//! `scan` looks for differences in a whole table. For a stage with one write, `forecast` reads
//! beforehand where they will be, and `proof` shows by the server's counts that there are no others.

mod change_files;
mod forecast;
mod proof;
mod scan;
mod selection;
mod table;
mod tracking;
mod trait_impl;
mod views;

pub(super) use tracking::Tracking;
