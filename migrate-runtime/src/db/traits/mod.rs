//! What a run asks of a database, one trait for each job. Every decision is the caller's.
//!
//! Each backend implements a trait in the module of the same name.

mod admin;
mod backend;
mod capture;
mod catalog;
mod dump;
mod load;
mod lock;
mod merge;
mod query;
mod revert;
mod session;

pub(crate) use admin::Admin;
pub(crate) use backend::Backend;
pub(crate) use capture::{Capture, CapturedTables, ChangeDrafts};
pub(crate) use catalog::{Freshness, ReadCatalog};
pub(crate) use dump::Dump;
pub(crate) use load::{Load, Rescue, Restore};
pub(crate) use lock::Lock;
pub(crate) use merge::{
    JoinedWrite, Merge, MergeSyntax, RelationUse, RowSelection, STAGING_ROW, StagingTable, Value,
};
pub(crate) use query::Query;
pub(crate) use revert::{MergedTable, Reloads, Reversal, Revert, RowEdits, Rows, TableReversal};
pub(crate) use session::Session;
