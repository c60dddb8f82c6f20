//! Reading every object of the database, with the statements that make it and what it depends on.
//!
//! Whatever can change apart from its table is an object of its own: a default, a constraint, a
//! partition's bound. That keeps the dependencies free of cycles, and lets an undo change one
//! without touching the table's rows.

mod builder;
mod catalog_row;
mod extension_members;
mod links;
mod other_owners;
mod query;
mod reader;
mod stamp;
mod timescale;

pub(super) use reader::CatalogReader;
