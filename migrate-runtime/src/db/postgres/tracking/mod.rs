//! Finding the rows that the open transaction has changed, while the application goes on writing.
//!
//! The server keeps both versions of a changed row. The transaction sees the new one, which bears
//! its id. Everybody else still sees the old one, so a second connection reads that.

mod activity;
mod eligibility;
mod observer;
mod returning;
mod row_versions;
mod tracker;
mod transaction_ids;

pub(super) use returning::ReturnedKeys;
pub(super) use tracker::Tracker;
