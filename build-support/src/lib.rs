//! Checks a folder of SQL migrations at build time, and turns it into the plan that
//! `embed_migrations!` embeds.
//!
//! An application needs one line of it, in the `main` of its `build.rs`:
//!
//! ```
//! build_support::watch("migrations");
//! ```
//!
//! [`watch`] is the whole interface. The hidden items serve `migrate-macros` and `cargo-migrate`,
//! which pin this crate's exact version, and may change in any release. So may the features:
//! `migrate-runtime` turns on those that an application needs.

mod check;
mod decode;
mod diagnostic;
mod echoes;
// Like every hidden item here, not covered by semantic versioning.
#[doc(hidden)]
pub mod embed;
mod folder;
#[cfg(feature = "fuzz")]
#[doc(hidden)]
pub mod fuzz;
mod limits;
mod lints;
mod planner;
mod replay;
mod review;
#[cfg(feature = "scaffold")]
mod scaffold;
mod script;
mod settings;
mod source;
mod sql;
mod suggest;
mod syntax;

pub use embed::watch;
#[cfg(feature = "scaffold")]
#[doc(hidden)]
pub use scaffold::{
    Created, Initialised, Locked, NewOptions, Numbering, Refusal, find_folder, fix,
    folder_for_init, init, init_with_table, lock, new_migration, new_migration_with, table_for,
};
#[doc(hidden)]
pub use {
    check::{Checked, check},
    diagnostic::{Diagnostic, Severity},
    migrate_plan::Dialect,
    settings::{history_table, settings},
};
