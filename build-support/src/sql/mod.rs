//! SQL text → tokens → statements → actions. Nothing here knows about files, and nothing fails on odd input.

pub(crate) mod action;
mod attached;
pub(crate) mod block;
pub(crate) mod commits;
pub(crate) mod effects;
pub(crate) mod keywords;
pub(crate) mod query;
pub(crate) mod read;
mod server_wide;
pub(crate) mod split;
mod temporary;
pub(crate) mod transaction_state;
