//! Where one file has to commit, and which of its statements run inside a transaction.

mod boundary;
mod file;
mod held_span;
mod mixed_file;
mod rebuild;
mod unit;

pub(super) use file::segments;
