//! Reads a statement's tokens into actions. A reader returns `None` for what it cannot follow,
//! which becomes `Action::Unknown`.

mod alter;
mod alter_clause;
mod calls;
pub(crate) mod column;
mod create;
mod object;
mod options;
mod procedural;
mod reader;
mod session;
mod statement;
mod table_list;
mod write;

pub(crate) use statement::read;
