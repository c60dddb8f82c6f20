//! Local files and folders that only their owner can read.

use std::fs::{DirBuilder, File, OpenOptions};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use super::error::StorageError;
use crate::error::Result;

pub(super) fn create_private_folders(path: &Path) -> Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    let created = builder.recursive(true).create(path);
    Ok(created.map_err(|error| StorageError::io("create the folder", path, error))?)
}

pub(super) fn create_private_file(path: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    options.mode(0o600);
    let created = options.write(true).create_new(true).open(path);
    Ok(created.map_err(|error| StorageError::io("create", path, error))?)
}

/// Makes a folder's entries durable. Windows has no such call, and needs none.
pub(super) fn sync_folder(path: &Path) -> Result<()> {
    if cfg!(unix) {
        File::open(path)
            .and_then(|folder| folder.sync_all())
            .map_err(|error| StorageError::io("sync", path, error))?;
    }
    Ok(())
}
