//! Folders for unfinished work, which never outlive it for long.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use super::disk;
use crate::error::{Result, RunError};

const FOLDER_PREFIX: &str = ".migrate-partial-";
const IN_USE_FILE: &str = "in-use";

/// A private folder that is removed on drop, or after a crash by the next run.
pub(crate) struct Scratch {
    pub(super) path: PathBuf,
    /// Locked for as long as the folder is in use, which tells it from one that a dead process left.
    in_use: Option<File>,
}

impl Scratch {
    pub fn create(parent: &Path) -> Result<Self> {
        static CREATED: AtomicU64 = AtomicU64::new(0);
        let (time, count) = (
            chrono::Utc::now().timestamp_micros(),
            CREATED.fetch_add(1, Ordering::Relaxed),
        );
        let path = parent.join(format!(
            "{FOLDER_PREFIX}{time}-{}-{count}",
            std::process::id()
        ));
        disk::create_private_folders(&path)?;
        let mut scratch = Self { path, in_use: None };
        // The marker gets its name only once it is locked, so nobody can take it for abandoned in between.
        let unnamed = scratch.path.join("locking");
        let marker = scratch.in_use.insert(disk::create_private_file(&unnamed)?);
        if marker.lock().is_ok() {
            std::fs::rename(&unnamed, scratch.path.join(IN_USE_FILE))
        } else {
            std::fs::remove_file(&unnamed)
        }
        .map_err(|error| RunError::storage("write to", &scratch.path, error))?;
        Ok(scratch)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Creates an empty private file in the folder.
    pub fn file(&self, name: &str) -> Result<(PathBuf, File)> {
        let path = self.path.join(name);
        disk::create_private_file(&path).map(|file| (path, file))
    }

    /// Moves the folder to `wanted`, or beside it if that name is taken.
    pub(super) fn rename_to(mut self, wanted: &Path) -> Result<PathBuf> {
        let mut target = wanted.to_owned();
        for number in 2.. {
            if !target.exists() {
                break;
            }
            target = PathBuf::from(format!("{}-{number}", wanted.display()));
        }
        disk::sync_folder(&self.path)?;
        if cfg!(windows) {
            // Windows does not move a folder that holds an open file.
            self.in_use = None;
        }
        std::fs::rename(&self.path, &target)
            .map_err(|error| RunError::storage("create", &target, error))?;
        let _ = std::fs::remove_file(target.join(IN_USE_FILE));
        disk::sync_folder(target.parent().unwrap_or(&target))?;
        Ok(target)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.in_use = None;
        let _ = std::fs::remove_dir_all(&self.path);
    }
}

pub(super) fn is_scratch(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.to_string_lossy().starts_with(FOLDER_PREFIX))
}

/// Removes what dead processes left half written.
pub(super) fn remove_abandoned(root: &Path) {
    const UNMARKED_GRACE: std::time::Duration = std::time::Duration::from_secs(24 * 60 * 60);
    let folders = std::fs::read_dir(root)
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| is_scratch(&entry.path()));
    for folder in folders {
        let age = || folder.metadata().ok()?.modified().ok()?.elapsed().ok();
        let abandoned = match File::open(folder.path().join(IN_USE_FILE)) {
            Ok(marker) => marker.try_lock().is_ok(),
            Err(_) => age().is_some_and(|age| age > UNMARKED_GRACE),
        };
        if abandoned {
            let _ = std::fs::remove_dir_all(folder.path());
        }
    }
}
