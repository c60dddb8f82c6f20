//! Writing copies: a file of tables, a file of rows for each, and a file of stored programs.

mod backup;
mod collisions;
mod column;
mod consistent_read;
mod copy;
mod digest;
mod encoding;
mod insert_writer;
mod json;
mod row_file;
mod row_layout;
mod row_reader;
mod script;
mod trait_impl;

pub(super) use collisions::colliding_rows;
pub(super) use copy::copy_objects;
pub(super) use digest::{Comparison, TableDigest};
pub(super) use json::select_types;
pub(super) use row_file::RowFile;
pub(super) use row_layout::{RowLayout, RowSource};
pub(super) use row_reader::RowReader;
pub(super) use script::write_tables;
pub(super) use trait_impl::rows_match;
