//! What the caller chose.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use migrate_plan::Settings;

use crate::error::{ErrorKind, Result};
use crate::model::BackupScope;
use crate::storage::{KeySetting, Store, folder_is_named};
use crate::support::progress::Progress;

const BACKUPS_KEPT: NonZeroUsize = NonZeroUsize::new(10).unwrap();

/// The options of one command, with the folder's settings already merged in.
#[derive(Clone)]
pub(crate) struct Options {
    pub backup_dir: Option<PathBuf>,
    pub backup_key: KeySetting,
    pub back_up: bool,
    /// `None` leaves it to the folder's settings.
    pub backup_scope: Option<BackupScope>,
    pub backup_exclude: Vec<String>,
    pub keep_backups: NonZeroUsize,
    pub allow_incomplete_backup: bool,
    pub session_sql: Vec<String>,
    pub retry: bool,
    pub keep_committed: bool,
    pub adopt: bool,
    /// Whether a migration with no down script may be taken back by a restore.
    pub allow_restore: bool,
    pub lock_timeout: Duration,
    pub progress: Progress,
    /// What was noticed before the database was reached, such as a DSN parameter that is ignored.
    pub warnings: Vec<String>,
}

impl Options {
    /// Takes over what the folder's settings say and the caller has not.
    pub fn merge(&mut self, settings: &Settings) {
        self.allow_incomplete_backup |= settings.allow_incomplete_backup;
        self.backup_exclude.clone_from(&settings.backup_exclude);
        self.session_sql.clone_from(&settings.session_sql);
        if settings.backs_up_only_affected {
            self.backup_scope.get_or_insert(BackupScope::Affected);
        }
        if let Some(count) = settings.keep_backups {
            self.keep_backups = count;
        }
    }

    /// Finds the backup folder, and creates nothing.
    pub fn store(&self) -> Result<Store> {
        Store::locate(
            self.backup_dir.as_deref(),
            self.backup_key.clone(),
            self.progress.clone(),
        )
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
        folder_is_named(self.backup_dir.as_deref())
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            backup_dir: None,
            backup_key: KeySetting::default(),
            back_up: true,
            backup_scope: None,
            backup_exclude: Vec::new(),
            keep_backups: BACKUPS_KEPT,
            allow_incomplete_backup: false,
            session_sql: Vec::new(),
            retry: false,
            keep_committed: false,
            adopt: false,
            allow_restore: false,
            lock_timeout: Duration::from_secs(10 * 60),
            progress: Progress::default(),
            warnings: Vec::new(),
        }
    }
}
