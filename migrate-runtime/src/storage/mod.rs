//! Backups, snapshots and rescue copies on disk. `docs/backups.md` describes the format.

mod backup;
mod digest;
mod disk;
mod draft;

mod location;

mod prune;
mod scratch;
mod stream;

use std::path::{Path, PathBuf};

pub(crate) use backup::Backup;
pub(crate) use digest::RowDigest;
pub(crate) use draft::Draft;

use crate::format::{BackupKind, CopyId, Manifest, Origin, SNAPSHOT_PREFIX};
pub(crate) use scratch::Scratch;
pub(crate) use stream::{FileReader, FileWriter};

use crate::error::{Result, RunError};
use crate::support::progress::Progress;

/// The backup directory.
#[derive(Clone)]
pub(crate) struct Store {
    root: PathBuf,
    progress: Progress,
}

impl Store {
    /// Finds the directory, and creates nothing.
    pub fn locate(configured: Option<&Path>, progress: Progress) -> Result<Self> {
        Ok(Self {
            root: location::resolve(configured)?,
            progress,
        })
    }

    /// Makes the directory ready for writing, and returns a warning if it may not outlive a container.
    pub fn prepare(&self) -> Result<Option<String>> {
        location::refuse_git_worktree(&self.root)?;
        disk::create_private_folders(&self.root).map_err(suggest_another_folder)?;
        scratch::remove_abandoned(&self.root);
        Scratch::create(&self.root).map_err(suggest_another_folder)?;
        Ok(location::container_warning(&self.root))
    }

    /// Starts a backup or a rescue copy, in a folder named for the database and the time.
    pub fn draft(&self, kind: BackupKind, origin: Origin) -> Result<Draft> {
        let manifest = Manifest::new(kind, origin);
        let target = self.root.join(disk::folder_name(&manifest));
        Draft::new(&self.root, target, manifest, self.progress.clone())
            .map_err(suggest_another_folder)
    }

    /// Starts a snapshot inside its run's backup, so that they are pruned together.
    pub fn draft_snapshot(&self, backup: &Backup, stage: usize, origin: Origin) -> Result<Draft> {
        let target = backup.path().join(format!("{}{stage:04}", SNAPSHOT_PREFIX));
        Draft::new(
            &self.root,
            target,
            Manifest::new(BackupKind::Snapshot, origin),
            self.progress.clone(),
        )
    }

    /// The backups and rescue copies whose manifests can be read, oldest first.
    pub fn list(&self) -> Result<Vec<Backup>> {
        let entries = match std::fs::read_dir(&self.root) {
            Ok(entries) => entries,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
            Err(error) => return Err(RunError::storage("list", &self.root, error)),
        };
        let folders = entries
            .flatten()
            .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        let finished = folders.filter(|entry| !scratch::is_scratch(&entry.path()));
        let mut backups: Vec<_> = finished
            .filter_map(|entry| Backup::open(&entry.path(), &self.progress).ok())
            .collect();
        backups.sort_by_key(|backup| backup.manifest.created_at);
        Ok(backups)
    }

    /// Where the copy `id` is, or would be, in this directory.
    pub fn path_of(&self, id: &CopyId) -> PathBuf {
        id.under(&self.root)
    }

    /// Opens a backup by its path, or by its folder's name in this directory.
    pub fn open(&self, path: &Path) -> Result<Backup> {
        let inside = self.root.join(path);
        Backup::open(
            if path.exists() || !inside.exists() {
                path
            } else {
                &inside
            },
            &self.progress,
        )
    }
}

fn suggest_another_folder(problem: RunError) -> RunError {
    problem.help(
        "name a folder that this account can write to, with --backup-dir or MIGRATE_BACKUP_DIR",
    )
}
