//! The migration lock is a locked file beside the database, because SQLite's own locks end with
//! each transaction.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use super::error::SqliteError;
use crate::error::Result;
use crate::storage::StorageError;

/// The lock for every database in memory, which only this process can open.
static IN_MEMORY: Mutex<()> = Mutex::const_new(());

/// Dropping it releases the lock.
pub(super) enum MigrationLock {
    File {
        path: PathBuf,
        _locked: File,
    },
    InProcess {
        _guard: MutexGuard<'static, ()>,
    },
    /// The folder is read-only, so nobody can migrate there: SQLite could not make its journal.
    Needless,
}

impl MigrationLock {
    /// `database` is `None` for one in memory.
    pub async fn take(database: Option<&Path>, timeout: Duration) -> Result<Self> {
        match tokio::time::timeout(timeout, Self::wait_for(database)).await {
            Ok(taken) => taken,
            Err(_) => Err(SqliteError::LockTimeout(timeout).into()),
        }
    }

    async fn wait_for(database: Option<&Path>) -> Result<Self> {
        let Some(database) = database else {
            let _guard = IN_MEMORY.lock().await;
            return Ok(Self::InProcess { _guard });
        };
        let mut path = database.to_owned();
        path.as_mut_os_string().push("-migrate-lock");
        loop {
            match Self::try_take(&path) {
                Ok(Some(lock)) => return Ok(lock),
                Ok(None) => tokio::time::sleep(Duration::from_millis(20)).await,
                Err(error) => return Err(StorageError::io("lock", &path, error).into()),
            }
        }
    }

    fn try_take(path: &Path) -> io::Result<Option<Self>> {
        let Some(file) = open_lock_file(path)? else {
            return Ok(Some(Self::Needless));
        };
        match file.try_lock() {
            Ok(()) if is_still_at(&file, path) => Ok(Some(Self::File {
                path: path.to_owned(),
                _locked: file,
            })),
            Ok(()) | Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for MigrationLock {
    fn drop(&mut self) {
        if let Self::File { path, .. } = self
            && cfg!(unix)
        {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// `None` if the file does not exist and cannot be created. Another account's file is opened for
/// reading, which is enough to lock it.
fn open_lock_file(path: &Path) -> io::Result<Option<File>> {
    let mut options = OpenOptions::new();
    let error = match options.append(true).read(true).create(true).open(path) {
        Ok(file) => return Ok(Some(file)),
        Err(error) => error,
    };
    let may_not_write = matches!(
        error.kind(),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem
    );
    if !may_not_write {
        return Err(error);
    }
    match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some),
    }
}

/// The last holder removes the file, so a lock on the one that was opened may be worth nothing.
#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let (Ok(opened), Ok(named)) = (file.metadata(), path.metadata()) else {
        return false;
    };
    opened.dev() == named.dev() && opened.ino() == named.ino()
}

#[cfg(not(unix))]
fn is_still_at(_file: &File, _path: &Path) -> bool {
    true
}
