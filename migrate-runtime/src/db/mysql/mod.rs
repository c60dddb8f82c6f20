//! The MySQL and MariaDB backend.
//!
//! A run has two connections. The control connection holds the migration lock, and does our own
//! work under our own settings. The session runs the files, or keeps writers out during an undo.
//! Neither goes back to the pool. A stage under `LOCK TABLES` has a third, for its second copy.
//! On a Galera cluster no table is locked, and a third holds the cluster's lock.
//!
//! `query`, `lock`, `catalog`, `session`, `capture`, `dump`, `load`, `merge` and `revert` implement
//! the traits of those names for the struct in `backend`, which is made of the other modules' types.

pub(super) mod admin;
mod backend;
mod capture;
mod catalog;
mod cluster_lock;
mod connection;
mod counters;
mod dsn;
mod dump;
mod error;
mod error_codes;
mod file_session;
mod grants;
mod load;
mod lock;
mod merge;
mod merge_state;
mod migration_lock;
mod query;
mod quote;
mod restore_scope;
mod revert;
mod row_loader;
mod schema;
mod server;
mod session;
mod session_manager;
mod session_settings;
mod staging;
mod tokens;
mod topology;
mod undo_checks;
mod undo_state;
mod version;
mod write_lock;

pub(crate) use backend::open;
pub(crate) use dsn::connect;
