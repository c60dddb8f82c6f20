//! Files and folders that only their owner can read.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::Write;
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::problem::{Problem, Result};

pub(super) fn create_private_folders(path: &Path) -> Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.recursive(true).create(path).map_err(|error| Problem::storage("create the folder", path, error))
}

pub(super) fn create_private_file(path: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    options.mode(0o600);
    options.write(true).create_new(true).open(path).map_err(|error| Problem::storage("create", path, error))
}

pub(super) fn write_synced(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = create_private_file(path)?;
    file.write_all(bytes).and_then(|()| file.sync_all()).map_err(|error| Problem::storage("write", path, error))
}

/// Makes a folder's entries durable. Windows has no such call, and needs none.
pub(super) fn sync_folder(path: &Path) -> Result<()> {
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(|error| Problem::storage("sync", path, error))?;
    }
    Ok(())
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    crate::sql::hex(&Sha256::digest(bytes))
}

/// A short part of a file name that hints at `name`, and means nothing to a path or a shell.
pub(super) fn safe_file_name(name: &str) -> String {
    let safe = name.chars().take(48).map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '_' });
    safe.collect()
}
