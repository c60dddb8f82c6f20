//! Carries out what `planning` decides, through the traits of `db`, and returns how it ended.
//!
//! Start reading at [`migrate::migrate`].

pub(crate) mod activity;
pub(crate) mod adopt;
mod apply;
pub(crate) mod backup;
mod copies;
pub(crate) mod job;
mod keys;
pub(crate) mod migrate;
pub(crate) mod options;
pub(crate) mod outcome;
mod preflight;
pub(crate) mod preview;
pub(crate) mod probe;
mod proof;
pub(crate) mod redo;
pub(crate) mod rehearse;
pub(crate) mod reset;
pub(crate) mod restore;
mod run_backup;
mod start_over;
pub(crate) mod status;
pub(crate) mod target;
mod undo;
