//! Running the user's files.

mod cancel;
mod observed_changes;
mod statement;
mod trait_impl;
mod verify;
