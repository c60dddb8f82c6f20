//! Where the backup folder is, and where it must not be.

use std::path::{Component, Path, PathBuf};

use etcetera::BaseStrategy;

use crate::storage::error::StorageError;

/// The backup folder as an absolute path without symlinks. It need not exist yet.
pub(super) fn resolve(configured: Option<&Path>) -> Result<PathBuf, StorageError> {
    let path = match configured {
        Some(path) => path.to_owned(),
        None => default_folder()?,
    };
    refuse_url(&path)?;
    let absolute =
        std::path::absolute(&path).map_err(|error| StorageError::io("find", &path, error))?;
    let mut resolved = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    if resolved.to_str().is_none() {
        return Err(StorageError::FolderNotUtf8(resolved));
    }
    Ok(resolved)
}

fn default_folder() -> Result<PathBuf, StorageError> {
    if let Some(path) = std::env::var_os("MIGRATE_BACKUP_DIR")
        && !path.is_empty()
    {
        return Ok(path.into());
    }
    let strategy = etcetera::choose_base_strategy().map_err(StorageError::NoHomeDirectory)?;
    let state = strategy.state_dir().unwrap_or_else(|| strategy.data_dir());
    Ok(state.join("migrate").join("backups"))
}

/// As a path, `s3://bucket` would be a local folder named `s3:`.
fn refuse_url(path: &Path) -> Result<(), StorageError> {
    let path = path.to_string_lossy();
    let Some((scheme, _)) = path.trim_start().split_once(":/") else {
        return Ok(());
    };
    let fits_a_scheme = |letter: char| letter.is_ascii_alphanumeric() || "+-.:".contains(letter);
    // One letter is a drive on Windows.
    if scheme.len() < 2 || !scheme.chars().all(fits_a_scheme) {
        return Ok(());
    }
    Err(StorageError::FolderIsUrl {
        scheme: scheme.to_owned(),
    })
}

pub(super) fn refuse_git_worktree(folder: &Path) -> Result<(), StorageError> {
    // `.git` is a folder in a clone, and a file in a linked worktree or a submodule.
    match folder.ancestors().find(|above| above.join(".git").exists()) {
        Some(worktree) => Err(StorageError::FolderInWorktree {
            folder: folder.to_owned(),
            worktree: worktree.to_owned(),
        }),
        None => Ok(()),
    }
}
