//! Local folders for unfinished work, which never outlive it for long.

use std::fs::{DirEntry, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::error::StorageError;
use super::private_files::{create_private_file, create_private_folders, sync_folder};
use crate::error::Result;
use crate::support::temporary::FOLDER_PREFIX;

const IN_USE_FILE: &str = "in-use";

/// How long a folder without an [`IN_USE_FILE`] is left alone. Not every file system can lock one.
const UNMARKED_GRACE: Duration = Duration::from_secs(24 * 60 * 60);

/// A private folder that is removed on drop, or after a crash by the next run.
pub(crate) struct Scratch {
    path: PathBuf,
    /// Locked while the folder is in use, which tells it from one that a dead process left.
    in_use: Option<File>,
}

impl Scratch {
    pub fn create(parent: &Path) -> Result<Self> {
        static CREATED: AtomicU64 = AtomicU64::new(0);
        let time = chrono::Utc::now().timestamp_micros();
        let process = std::process::id();
        let count = CREATED.fetch_add(1, Ordering::Relaxed);
        let path = parent.join(format!("{FOLDER_PREFIX}{time}-{process}-{count}"));
        create_private_folders(&path)?;
        let mut scratch = Self { path, in_use: None };
        scratch.mark_in_use()?;
        Ok(scratch)
    }

    /// A folder in the system's temporary folder, where nobody else would clean up after a crash.
    pub(super) fn temporary() -> Result<Self> {
        let parent = std::env::temp_dir();
        remove_abandoned(&parent);
        Self::create(&parent).map_err(|error| error.help("name a writable folder in TMPDIR"))
    }

    /// The marker gets its name only once it is locked, so that it never looks abandoned.
    fn mark_in_use(&mut self) -> Result<()> {
        let unnamed = self.path.join("locking");
        let marker = self.in_use.insert(create_private_file(&unnamed)?);
        let marked = if marker.lock().is_ok() {
            std::fs::rename(&unnamed, self.path.join(IN_USE_FILE))
        } else {
            std::fs::remove_file(&unnamed)
        };
        Ok(marked.map_err(|error| StorageError::io("write to", &self.path, error))?)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Creates an empty private file in the folder.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn file(&self, name: &str) -> Result<(PathBuf, File)> {
        let path = self.path.join(name);
        let file = create_private_file(&path)?;
        Ok((path, file))
    }

    /// Moves the folder to `wanted`, or beside it if that name is taken.
    pub(super) fn rename_to(mut self, wanted: &Path) -> Result<PathBuf> {
        let mut target = wanted.to_owned();
        let mut number = 1;
        while target.exists() {
            number += 1;
            target = PathBuf::from(format!("{}-{number}", wanted.display()));
        }
        sync_folder(&self.path)?;
        if cfg!(windows) {
            // Windows does not move a folder that holds an open file.
            self.in_use = None;
        }
        std::fs::rename(&self.path, &target)
            .map_err(|error| StorageError::io("create", &target, error))?;
        let _ = std::fs::remove_file(target.join(IN_USE_FILE));
        sync_folder(target.parent().unwrap_or(&target))?;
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

/// Removes what dead processes left half written in `parent`.
pub(crate) fn remove_abandoned(parent: &Path) {
    let Ok(entries) = std::fs::read_dir(parent) else {
        return;
    };
    for entry in entries.flatten() {
        if is_scratch(&entry.path()) && is_abandoned(&entry) {
            let _ = std::fs::remove_dir_all(entry.path());
        }
    }
}

fn is_abandoned(folder: &DirEntry) -> bool {
    match File::open(folder.path().join(IN_USE_FILE)) {
        Ok(marker) => marker.try_lock().is_ok(),
        Err(_) => age(folder).is_some_and(|age| age > UNMARKED_GRACE),
    }
}

fn age(folder: &DirEntry) -> Option<Duration> {
    folder.metadata().ok()?.modified().ok()?.elapsed().ok()
}
