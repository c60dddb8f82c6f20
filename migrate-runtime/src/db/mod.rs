//! The three databases behind one set of traits, and the SQL that is the same for all of them.

pub(crate) mod admin;
mod connect_error;
pub(crate) mod database;
mod dialect;
pub(crate) mod dsn;
mod history_table;
mod journal_table;
mod keyword_dsn;
mod login;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
pub(crate) mod row_checks;
#[cfg(any(feature = "mysql", feature = "postgres"))]
mod server_pool;
#[cfg(feature = "sqlite")]
mod sqlite;
mod traits;

pub(crate) use connect_error::connect_failed;
pub use database::Database;
pub(crate) use history_table::HistoryTable;
pub(crate) use journal_table::JournalTable;
pub(crate) use traits::{
    Admin, Backend, ChangeDrafts, Freshness, JoinedWrite, MergeSyntax, MergedTable, RelationUse,
    Reloads, Rescue, Restore, Reversal, RowEdits, RowSelection, Rows, STAGING_ROW, StagingTable,
    TableReversal, Value,
};
