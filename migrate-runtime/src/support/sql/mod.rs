//! Writing SQL for a server, and showing it to people.

mod display;
mod quote;
mod words;

pub(crate) use display::{summary, without_password};
pub(crate) use quote::{identifier, literal, qualified};
pub(crate) use words::has_column;
