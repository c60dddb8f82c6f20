//! The migration lock: a locked file beside the database. SQLite's own locks end with each transaction.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use crate::error::{ErrorKind, Result, RunError};

/// Only this process can reach a database in memory.
static IN_MEMORY: Mutex<()> = Mutex::const_new(());

pub(super) enum Lock {
    File {
        path: PathBuf,
        _held: File,
    },
    InProcess {
        _held: MutexGuard<'static, ()>,
    },
    /// The folder is read-only, so nobody can migrate there: SQLite could not make its journal.
    Needless,
}

impl Lock {
    pub async fn take(database: Option<&Path>, timeout: Duration) -> Result<Self> {
        let waiting = async {
            let Some(database) = database else {
                return Ok(Self::InProcess {
                    _held: IN_MEMORY.lock().await,
                });
            };
            let mut path = database.as_os_str().to_owned();
            path.push("-migrate-lock");
            let path = PathBuf::from(path);
            loop {
                match Self::try_take(&path)
                    .map_err(|error| RunError::storage("lock", &path, error))?
                {
                    Some(lock) => return Ok(lock),
                    None => tokio::time::sleep(Duration::from_millis(20)).await,
                }
            }
        };
        tokio::time::timeout(timeout, waiting)
            .await
            .unwrap_or_else(|_| {
                let message =
                    format!("another run still holds the migration lock after {timeout:?}");
                Err(RunError::new(ErrorKind::LockTimeout, message)
                    .help("let it finish, and run again"))
            })
    }

    fn try_take(path: &Path) -> io::Result<Option<Self>> {
        let file = match OpenOptions::new()
            .append(true)
            .read(true)
            .create(true)
            .open(path)
        {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem
                ) =>
            {
                match File::open(path) {
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {
                        return Ok(Some(Self::Needless));
                    }
                    opened => opened?,
                }
            }
            opened => opened?,
        };
        match file.try_lock() {
            Ok(()) => Ok(is_still_at(&file, path).then(|| Self::File {
                path: path.to_owned(),
                _held: file,
            })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

/// The last holder removes the file, so a lock on the one that was opened may be worth nothing.
#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(held), Ok(named)) if (held.dev(), held.ino()) == (named.dev(), named.ino()))
}

#[cfg(not(unix))]
fn is_still_at(_file: &File, _path: &Path) -> bool {
    true
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Self::File { path, .. } = self
            && cfg!(unix)
        {
            let _ = std::fs::remove_file(path);
        }
    }
}
