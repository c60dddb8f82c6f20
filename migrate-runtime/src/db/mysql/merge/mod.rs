//! Undo by rows: staging tables beside the application's, and the SQL that joins them.
//!
//! Staging tables are real tables, because MySQL opens a temporary one only once in a statement.
//! Inside an undo every statement runs in the session that holds the write lock.

mod column;
mod column_type;
mod copies;
mod in_place;
mod shape;
mod staging_table;
mod statements;
mod syntax;
mod trait_impl;
