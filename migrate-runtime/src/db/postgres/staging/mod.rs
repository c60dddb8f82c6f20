//! The tables in which an undo merges rows, and the settings that its queries run under.

mod scope;
mod tables;

pub(super) use tables::Staging;
