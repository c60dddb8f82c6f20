//! Learning which rows a transaction changes, from `TEMP` triggers that only our connection has.
//!
//! SQLite's pre-update hook would need a build that most applications do not have.

mod change_log;
mod selection;
mod tracker;

pub(super) use selection::trackable_tables;
pub(super) use tracker::Tracker;
