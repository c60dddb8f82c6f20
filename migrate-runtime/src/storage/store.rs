//! Beginning and finding copies.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::backup::Backup;
use super::draft::Draft;
use super::encryption::KeySetting;
use super::locate;
use super::names::{StageCopy, copy_name, names_later_backup, stage_copy_name};
use super::parallel;
use super::place::Place;
use super::retention;
use super::stored_copy::StoredCopy;
use super::url::BucketUrl;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::{BackupKind, CopyId, MANIFEST_FILE, Manifest, Origin};
use crate::support::progress::Progress;

/// All the copies in one place.
#[derive(Clone)]
pub(crate) struct Store {
    place: Arc<dyn Place>,
    key: KeySetting,
    progress: Progress,
}

/// What a store holds at its top.
#[derive(Default)]
pub(crate) struct Listing {
    /// Oldest first.
    pub backups: Vec<Backup>,
    /// The copies that are damaged or of a later format, and what is wrong with each.
    pub unreadable: Vec<(PathBuf, RunError)>,
}

impl Listing {
    /// What is wrong with a backup that, by its name, is a later one of the same database.
    pub fn unreadable_after(self, backup: &Backup) -> Option<RunError> {
        let mut unreadable = self.unreadable.into_iter();
        let later = unreadable.find(|(path, _)| {
            let name = path.file_name().unwrap_or_default();
            names_later_backup(&name.to_string_lossy(), &backup.manifest)
        });
        later.map(|(_, error)| error)
    }
}

impl Store {
    /// Finds the place that the user has chosen, or the default one. It creates nothing.
    pub fn locate(configured: Option<&Path>, key: KeySetting, progress: Progress) -> Result<Self> {
        Ok(Self {
            place: locate::place(configured)?,
            key,
            progress,
        })
    }

    /// Makes the place ready for writing, and returns a warning if copies may not last there.
    pub fn prepare(&self) -> Result<Option<String>> {
        self.place.prepare()
    }

    /// Starts a backup or a rescue copy, named for the database and the time.
    pub fn draft(&self, kind: BackupKind, origin: Origin) -> Result<Draft> {
        let manifest = Manifest::new(kind, origin);
        let id = CopyId::new(copy_name(&manifest));
        let key = self.key.key()?.cloned();
        Draft::new(self.place.clone(), id, manifest, key, self.progress.clone())
    }

    /// Starts a copy inside its run's backup, so that they are pruned together. `backup` is that
    /// backup, or a copy inside it.
    pub fn draft_inside(
        backup: &Backup,
        stage: usize,
        copy: StageCopy,
        origin: Origin,
        progress: Progress,
    ) -> Result<Draft> {
        let mut manifest = Manifest::new(BackupKind::Snapshot, origin);
        manifest.only_changed_rows = matches!(copy, StageCopy::OldRows | StageCopy::NewRows);
        let place = backup.copy.place.clone();
        let (id, name) = (backup.copy.id.as_path(), stage_copy_name(stage, copy));
        let id = CopyId::new(match backup.manifest.kind {
            BackupKind::Snapshot => id.with_file_name(name),
            _ => id.join(name),
        });
        Draft::new(place, id, manifest, backup.key.clone(), progress)
    }

    /// The backups and rescue copies whose manifests can be read, oldest first.
    pub fn list(&self) -> Result<Vec<Backup>> {
        Ok(self.survey()?.backups)
    }

    /// As [`Self::list`], with the copies that it passes over.
    pub fn survey(&self) -> Result<Listing> {
        let loaded = parallel::try_map(&*self.place, &self.place.list(None)?, |id| {
            let copy = StoredCopy::new(self.place.clone(), id.clone());
            match Backup::load(copy.clone(), &self.progress) {
                // A store that does not answer must not make a backup look lost.
                Err(error) if error.kind == ErrorKind::Storage && self.place.is_remote() => {
                    Err(error)
                }
                Ok(backup) => Ok(Some(Ok(backup))),
                // With no manifest it is not finished, or not ours.
                Err(_) if copy.read_to_end(MANIFEST_FILE).is_err() => Ok(None),
                Err(error) => Ok(Some(Err((copy.path().to_owned(), error)))),
            }
        })?;
        let mut listing = Listing::default();
        for copy in loaded.into_iter().flatten() {
            match copy {
                Ok(backup) => listing.backups.push(backup),
                Err(unreadable) => listing.unreadable.push(unreadable),
            }
        }
        let backups = &mut listing.backups;
        backups.sort_by_key(|backup| backup.manifest.created_at);
        Ok(listing)
    }

    /// Where the copy `id` is, or would be, in this store.
    pub fn path_of(&self, id: &CopyId) -> PathBuf {
        self.place.path_of(&id.without_former_root())
    }

    /// Whether the copy `id` is known to be in this store.
    pub fn contains(&self, id: &CopyId) -> bool {
        let found = self.place.contains(&id.without_former_root());
        found.unwrap_or(false)
    }

    /// Opens a copy by its path or URL, or by its name in this store.
    pub fn open(&self, path: &Path) -> Result<Backup> {
        let id = CopyId::new(path);
        let in_store = self.place.path_of(&id);
        let may_be_name = !path.exists() && BucketUrl::parse(path)?.is_none();
        if may_be_name && self.place.contains(&id)? {
            return Backup::open(&in_store, &self.key, &self.progress);
        }
        Backup::open(path, &self.key, &self.progress)
    }

    /// If `newest` is automatic, removes the oldest such backups of the same database and history
    /// table.
    ///
    /// The caller holds that history's lock and its journal is closed, so no unfinished run needs
    /// one of them. Returns a warning if the backups have stopped being encrypted.
    pub fn prune(&self, newest: &Backup, kept: NonZeroUsize) -> Result<Option<String>> {
        let backups = self.list()?;
        let warning = retention::lapse_of_encryption(&backups, newest);
        if newest.manifest.kind == BackupKind::Automatic {
            retention::prune(backups, newest, kept)?;
        }
        Ok(warning)
    }
}
