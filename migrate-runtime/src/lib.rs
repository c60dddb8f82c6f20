//! SQL migrations for [sqlx] that are checked by `cargo build`, back up first, and undo a failed run.
//!
//! ```
//! # #[cfg(feature = "sqlite")] mod example {
//! use migrate_runtime::{Migrations, Outcome, embed_migrations};
//!
//! // The folder's path starts from that of `Cargo.toml`.
//! static MIGRATIONS: Migrations = embed_migrations!("doc/migrations");
//!
//! pub async fn start() -> Result<(), Box<dyn std::error::Error>> {
//!     MIGRATIONS.handle_flags().await;
//!     let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
//!     assert_eq!(MIGRATIONS.run(&pool).await?.applied, ["0001_create_book.sql"]);
//!     assert_eq!(MIGRATIONS.run(&pool).await?.outcome, Outcome::UpToDate);
//!     Ok(())
//! }
//! # }
//! # #[cfg(feature = "sqlite")]
//! # tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(example::start())?;
//! # Ok::<_, Box<dyn std::error::Error>>(())
//! ```
//!
//! With `build_support::watch` on the same folder in `build.rs`, adding a file rebuilds the program too.
//!
//! | Feature | Adds |
//! |---|---|
//! | `sqlite`, `postgres`, `mysql` | that database's driver, backend and build-time parser; `mysql` covers MariaDB |
//! | `rustls` | TLS to servers |
//! | `mysql-rsa` | logging in to Oracle's MySQL without TLS |
//! | `sqlite-regexp` | `REGEXP` on the SQLite pools that [`connect`] and the flags open |
//! | `clap` | `MigrateArgs`, the flags as a struct to flatten into the application's own |
//! | `progress-bars` | bars in place of plain lines when the flags are used on a terminal |
// Some shared helpers serve only one or two backends. The build with all three shows what is really unused.
#![cfg_attr(
    not(all(feature = "sqlite", feature = "postgres", feature = "mysql")),
    allow(dead_code, unused_imports)
)]
#![cfg_attr(
    not(any(feature = "sqlite", feature = "postgres", feature = "mysql")),
    allow(unreachable_code, unused_variables)
)]

mod backend;
mod catalog;
mod command;
mod database;
mod dsn;
mod engine;
mod error;
mod error_kind;
mod fault;
mod login;
mod migrations;
#[cfg(feature = "mysql")]
mod mysql;
mod near_miss;
#[cfg(feature = "postgres")]
mod postgres;
mod problem;
mod progress;
mod report;
mod runner;
#[cfg(any(feature = "mysql", feature = "postgres"))]
mod server_pool;
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
mod store;
mod task;
mod warnings;

pub use migrate_macros::embed_migrations;

#[cfg(feature = "clap")]
pub use crate::command::MigrateArgs;
pub use crate::database::{Database, connect, connect_within};
pub use crate::engine::preview::{
    Blocks, Preview, SnapshotPreview, StagePreview, StatementPreview,
};
pub use crate::engine::rehearse::Rehearsal;
pub use crate::engine::restore::{BackupInfo, Restoration};
pub use crate::engine::status::{MigrationState, MigrationStatus, Status};
pub use crate::error::Error;
pub use crate::error_kind::{ErrorKind, classify};
pub use crate::migrations::Migrations;
pub use crate::report::{
    Failure, Outcome, RecoveryState, RecoveryStep, Report, RescueCopy, Snapshot, Timing, Undone,
    UndoneBy,
};
pub use crate::runner::Runner;
pub use crate::store::BackupKind;

/// For `cargo-migrate`, which pins this crate's exact version. Not part of the interface.
#[doc(hidden)]
pub mod __cli {
    pub use migrate_plan::Plan;

    pub use crate::command::{Action, Command, wants_colour};
    pub use crate::report::counted;

    pub fn dialect_of(dsn: &str) -> Option<migrate_plan::Dialect> {
        crate::database::dialect_of(dsn).ok()
    }
}
