//! Where the backup folder is.

use std::path::{Component, Path, PathBuf};

use etcetera::BaseStrategy;

use crate::storage::error::StorageError;

/// The backup folder as an absolute path without symlinks. It need not exist yet.
pub(super) fn resolve(configured: Option<&Path>) -> Result<PathBuf, StorageError> {
    let path = match configured {
        Some(path) => path.to_owned(),
        None => match named_by_variable() {
            Some(path) => path,
            None => default_folder()?,
        },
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

/// Whether the user has chosen where backups go, as an option or in the environment.
pub(crate) fn folder_is_named(configured: Option<&Path>) -> bool {
    configured.is_some() || named_by_variable().is_some()
}

fn named_by_variable() -> Option<PathBuf> {
    let path = std::env::var_os("MIGRATE_BACKUP_DIR")?;
    Some(PathBuf::from(path)).filter(|path| !path.as_os_str().is_empty())
}

/// Whether `folder` is the default one, however it was chosen, and `above` is the home directory.
pub(super) fn is_default_under_home(folder: &Path, above: &Path) -> bool {
    let is = |path: Option<PathBuf>, wanted: &Path| {
        path.is_some_and(|path| resolve(Some(&path)).is_ok_and(|path| path == wanted))
    };
    is(default_folder().ok(), folder) && is(etcetera::home_dir().ok(), above)
}

fn default_folder() -> Result<PathBuf, StorageError> {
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
