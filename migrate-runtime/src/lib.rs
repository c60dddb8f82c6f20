//! Runs embedded SQL migrations.
#![allow(dead_code, unused_imports)]

mod backend;
mod catalog;
mod engine;
mod error_kind;
mod fault;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
mod problem;
mod progress;
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
mod store;

pub use error_kind::{ErrorKind, classify};
pub use store::BackupKind;
