//! The SQLite backend.
//!
//! Everything runs on one of the application's own connections, with its functions and collations.
//! That connection is never closed, because it may be all that keeps a database in memory alive.
//!
//! `query`, `lock`, `catalog`, `session`, `capture`, `dump`, `load`, `merge` and `revert` each
//! implement the trait of that name for the struct in `backend`. The other modules hold the types
//! that do the work.

pub(super) mod admin;
mod backend;
mod blank;
mod capture;
mod catalog;
mod connection;
mod connector;
mod copy;
mod counters;
mod database_file;
mod dsn;
mod dump;
mod error;
mod file_settings;
mod later_writes;
mod load;
mod lock;
mod lock_file;
mod merge;
mod merge_syntax;
mod pool;
mod pragma;
mod query;
mod quote;
mod raw;
mod reversal;
mod revert;
mod reverter;
mod schema;
mod scratch;
mod script;
mod session;
mod shape;
mod staging;
mod temporary_triggers;
mod tracking;
mod write_lock;

pub(crate) use backend::open;
pub(super) use dsn::anchored;
pub(crate) use pool::connect;
