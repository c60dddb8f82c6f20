//! One file as one dialect reads it: its up and down sections, each with a header and statements.

mod allow;
mod directive;
pub(crate) mod foreign;
pub(crate) mod form;
pub(crate) mod header;
pub(crate) mod marker;
mod parse;
pub(crate) mod plan;
mod section;
pub(crate) mod side_file;
pub(crate) mod template;
pub(crate) mod transactions;
pub(crate) mod unknown_down;
mod verify;

pub(crate) use allow::UsedAllows;
pub(crate) use parse::parse;
pub(crate) use section::{File, Section, Statement};
