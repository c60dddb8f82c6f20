//! The PostgreSQL backend. `docs/postgres.md` says what it promises.
//!
//! Imports point down this list:
//!
//! - `query`, `lock`, `catalog`, `session`, `capture`, `merge`, `dump`, `load` and `revert`
//!   implement the traits.
//! - `backend` holds the state that they share.
//! - `converge` brings the database to a catalog, for an undo or a restore. `diff` finds the
//!   statements for that, and `loader` loads the rows. `restore` settles how much of a backup is
//!   the account's to put back.
//! - `stage`, `file_session`, `tracking`, `staging`, `undo_transaction`, `counters` and
//!   `introspect` each keep one part of the state.
//! - `client` knows which transaction is open on the `connection`. `ddl` describes objects, and
//!   `shape` a table's rows.

pub(super) mod admin;
mod advisory_locks;
mod backend;
mod baseline;
mod capture;
mod catalog;
mod client;
mod connection;
mod converge;
mod counters;
mod ddl;
mod diff;
mod dsn;
mod dump;
mod error;
mod file_session;
mod history_schema;
mod introspect;
mod large_objects;
mod load;
mod loader;
mod locale;
mod lock;
mod lock_budget;
mod merge;
mod missing_rights;
mod pin;
mod policies;
mod pooler;
mod query;
mod quote;
mod read_scope;
mod restore;
mod retries;
mod revert;
mod roles;
mod rows;
mod session;
mod shape;
mod stage;
mod staging;
mod tracking;
mod transaction_scoped;
mod undo_transaction;
mod version;
mod write_lock;

pub(crate) use backend::open;
pub(crate) use dsn::connect;
