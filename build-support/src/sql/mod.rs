//! Cuts SQL text into statements, and reads what each does. Nothing here knows about files, and
//! nothing fails on odd input.

pub(crate) mod action;
mod attached;
pub(crate) mod block;
pub(crate) mod commits;
pub(crate) mod effects;
pub(crate) mod keywords;
pub(crate) mod query;
mod query_position;
pub(crate) mod read;
mod restatement;
mod server_wide;
pub(crate) mod split;
mod temporary;
pub(crate) mod transaction_state;
