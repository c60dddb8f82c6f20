//! Keeping copies in a folder of the file system.

mod container;
mod folder;
mod location;

pub(super) use folder::{LocalFolder, find_copy_folder, stored_copy_at};
