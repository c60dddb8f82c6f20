//! From a DSN to a pool.

mod connect;
mod parse;

pub(crate) use connect::connect;
pub(super) use connect::login;
