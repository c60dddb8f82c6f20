//! The migration plan as plain data: what the build hands to the runtime.
//!
//! This crate is an implementation detail of `build-support` and `migrate-runtime`, which pin its
//! exact version. It has no stable interface of its own, and does no I/O.

mod dialect;
mod effect;
mod facts;
pub mod glob;
mod name;
mod plan;
pub mod sql;
mod statement;
mod version;

pub use dialect::Dialect;
pub use effect::{Change, Effect, ObjectKind, Write};
pub use facts::{CopyDirection, Fact, Facts, IsolationLevel, Pragma, Verb};
pub use name::Name;
pub use plan::{
    Check, DEFAULT_HISTORY_TABLE, Migration, Plan, Recovery, Script, Scripts, Settings,
};
pub use statement::{Blocks, Lock, Statement, StatementKind};
pub use version::{Version, VersionedName};
