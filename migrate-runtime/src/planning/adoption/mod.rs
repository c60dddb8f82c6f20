//! Other tools' histories: how to recognise them, and which of our migrations they show as applied.
//!
//! With our own history empty, a run lists the database's tables, makes a `survey` of the
//! histories among them, and comes to a `decision`.

mod checksum;
mod claims;
mod decision;
mod error;
mod listed_table;
mod matching;
mod schemas;
mod signs;
mod survey;
mod tools;

pub(crate) use decision::{Decision, check_baseline, decide, warnings};
pub(crate) use error::AdoptionError;
pub(crate) use listed_table::ListedTable;
pub(crate) use survey::{
    AdoptableHistory, SiblingHistory, Survey, TableRole, UnadoptableHistory, classify,
};
