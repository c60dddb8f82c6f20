//! What the caller chose.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::{ErrorKind, Result};
use crate::storage::Store;
use crate::support::progress::Progress;

/// The options of one command, with the folder's settings already merged in.
#[derive(Clone)]
pub(crate) struct Options {
    pub backup_dir: Option<PathBuf>,
    pub back_up: bool,
    pub allow_incomplete_backup: bool,
    pub retry: bool,
    pub keep_committed: bool,
    pub adopt: bool,
    pub lock_timeout: Duration,
    pub progress: Progress,
    /// What was noticed before the database was reached, such as a DSN parameter that is ignored.
    pub warnings: Vec<String>,
}

impl Options {
    /// Finds the backup folder, and creates nothing.
    pub fn store(&self) -> Result<Store> {
        Store::locate(self.backup_dir.as_deref(), self.progress.clone())
    }

    /// Refuses a backup folder that can never work, such as a URL, so that this is not first
    /// noticed in an undo. Other trouble with the folder matters only if it is used.
    pub fn check_backup_dir(&self) -> Result<()> {
        if !self.names_backup_dir() {
            return Ok(());
        }
        match self.store() {
            Err(error) if error.kind == ErrorKind::Usage => Err(error),
            _ => Ok(()),
        }
    }

    /// Whether the backup folder was asked for, and is not just the default.
    pub fn names_backup_dir(&self) -> bool {
        self.backup_dir.is_some() || std::env::var_os("MIGRATE_BACKUP_DIR").is_some()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            backup_dir: None,
            back_up: true,
            allow_incomplete_backup: false,
            retry: false,
            keep_committed: false,
            adopt: false,
            lock_timeout: Duration::from_secs(10 * 60),
            progress: Progress::default(),
            warnings: Vec::new(),
        }
    }
}
