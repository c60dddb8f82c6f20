//! SQL migrations for [sqlx] that are checked by `cargo build`, back up first, and undo a failed
//! run.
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
//! With `build_support::watch` on the same folder in `build.rs`, adding a file rebuilds the program
//! too.
//!
//! | Feature | Adds |
//! |---|---|
//! | `sqlite`, `postgres`, `mysql` | that database's driver, backend and build-time parser; `mysql` covers MariaDB |
//! | `rustls` | TLS to servers |
//! | `mysql-rsa` | logging in to Oracle's MySQL without TLS |
//! | `sqlite-regexp` | `REGEXP` on the SQLite pools that [`connect`] and the flags open |
//! | `clap` | `MigrateArgs`, the flags as a struct to flatten into the application's own |
//! | `progress-bars` | bars in place of plain lines when the flags are used on a terminal |
// With no database switched on, `Database` has no variant, and no command can get past connecting.
#![cfg_attr(
    not(any(feature = "sqlite", feature = "postgres", feature = "mysql")),
    allow(unreachable_code, unused_variables)
)]

mod api;
mod cli;
mod db;
mod error;
mod format;
mod model;
mod planning;
mod run;
mod storage;
mod support;

pub use migrate_macros::embed_migrations;

#[doc(hidden)]
pub use crate::api::EmbeddedPlan as __EmbeddedPlan;
pub use crate::api::{
    Error, Failure, Migrations, Outcome, Report, Runner, connect, connect_within,
};
#[cfg(feature = "clap")]
pub use crate::cli::MigrateArgs;
pub use crate::db::Database;
pub use crate::error::{ErrorKind, classify};
pub use crate::format::BackupKind;
pub use crate::model::{
    ApplicationWrites, BackupScope, Conflict, RecoveryState, RecoveryStep, RescueCopy, Snapshot,
    Timing, Undone, UndoneBy,
};
pub use crate::run::backup::BackupInfo;
pub use crate::run::preview::{Blocks, Preview, SnapshotPreview, StagePreview, StatementPreview};
pub use crate::run::rehearse::Rehearsal;
pub use crate::run::restore::Restoration;
pub use crate::run::status::{MigrationState, MigrationStatus, Status};

/// For `cargo-migrate`, which pins this crate's exact version. Not part of the interface.
#[doc(hidden)]
pub mod __cli {
    pub use migrate_plan::Plan;

    pub use crate::cli::{Action, Command, holds_another_set, wants_colour};
    pub use crate::db::admin::anchored;
    pub use crate::support::wording::counted;

    pub fn dialect_of(dsn: &str) -> Option<migrate_plan::Dialect> {
        crate::db::database::dialect_of(dsn).ok()
    }
}
