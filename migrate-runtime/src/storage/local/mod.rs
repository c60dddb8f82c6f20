//! Keeping copies in a folder of the file system.

mod container;
mod folder;
mod git;
mod ignore_pattern;
mod location;

pub(crate) use folder::default_folder_warning;
pub(super) use folder::{LocalFolder, find_copy_folder, stored_copy_at};
pub(crate) use location::folder_is_named;
