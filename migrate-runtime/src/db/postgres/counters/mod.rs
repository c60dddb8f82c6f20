//! The values of sequences. They stand outside transactions, and none may end up behind its table.
//!
//! A counter's key is its sequence's name as SQL, and its value the last two arguments of `setval`.

mod file;
mod raise;
mod read;

pub(super) use file::{load_file, write_file};
pub(super) use raise::CounterGuard;
pub(super) use read::{Sequences, counters, freeze};
