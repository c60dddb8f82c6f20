//! Replays statements into a model of the schema, and reports what cannot work. Where unsure, it
//! says nothing.

mod alter;
mod constraint;
mod create;
mod down;
mod drop;
mod dynamic;
mod expressions;
mod index;
pub(crate) mod locks;
mod missing;
mod names;
mod references;
mod rename;
pub(crate) mod schema;
mod state;
mod statement;
pub(crate) mod types;
mod unknown_names;

#[cfg(feature = "scaffold")]
pub(crate) use constraint::CHECKS_OFF;
pub(crate) use down::{Checkpoint, Differences};
pub(crate) use state::Replay;
