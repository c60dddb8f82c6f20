//! Whether a statement can be SQL at all. SQLite and PostgreSQL are judged by parsers of their own
//! grammars; MySQL, which has no such crate, only by what is certainly wrong. Each is built only
//! with its feature.

mod check;
mod fault;
#[cfg(feature = "mysql")]
mod mysql;
mod parser;
#[cfg(feature = "postgres")]
mod plpgsql;
#[cfg(feature = "postgres")]
mod postgres;
mod slips;
#[cfg(feature = "sqlite")]
mod sqlite;

pub(crate) use check::{Syntax, is_built_for};
pub(crate) use slips::pasted_character;
