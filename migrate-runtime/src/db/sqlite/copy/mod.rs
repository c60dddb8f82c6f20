//! Backups, snapshots and rescue copies. Each is one compressed database file.

mod dumper;
mod integrity;
mod rows;
mod unpacked;

pub(super) use dumper::{Dumper, Integrity};
pub(super) use rows::{copy_rows, rows_match};
pub(super) use unpacked::{UnpackedCopies, UnpackedCopy};
