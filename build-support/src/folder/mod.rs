//! What a migration folder holds: its settings, its migrations' files, and its lock file.

pub(crate) mod config;
pub(crate) mod discover;
pub(crate) mod entry;
pub(crate) mod file_name;
pub(crate) mod listing;
pub(crate) mod lock_file;
mod lookalikes;
mod order;
