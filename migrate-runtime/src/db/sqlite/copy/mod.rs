//! Backups, snapshots and rescue copies. Each is one compressed database file.

mod digests;
mod dumper;
mod integrity;
mod rows;
mod tables_file;
mod unpacked;

pub(super) use dumper::{Dumper, Integrity};
pub(super) use rows::{copy_rows, insert_statement, rows_match, select_rows, transfer_rows};
pub(super) use tables_file::TablesFile;
pub(super) use unpacked::{UnpackedCopies, UnpackedCopy};
