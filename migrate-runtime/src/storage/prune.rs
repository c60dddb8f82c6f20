//! Keeping the backup directory bounded.

use std::path::PathBuf;

use super::{Backup, Store};
use crate::error::{Result, RunError};
use crate::format::BackupKind;
use crate::format::MANIFEST_FILE;

const AUTOMATIC_BACKUPS_KEPT: usize = 10;

impl Store {
    /// Removes the oldest automatic backups of the same database and history table as `newest`.
    /// The caller holds that history's lock and its journal is closed, so no unfinished run needs one of them.
    pub fn prune(&self, newest: &Backup) -> Result<()> {
        let ours = &newest.manifest.origin;
        let mut backups = self.list()?;
        backups.retain(|backup| {
            let origin = &backup.manifest.origin;
            backup.manifest.kind == BackupKind::Automatic
                && (&origin.identity, &origin.history_table)
                    == (&ours.identity, &ours.history_table)
                && backup.path() != newest.path()
                && has_its_given_name(backup)
        });
        while backups.len() >= AUTOMATIC_BACKUPS_KEPT {
            // Backups with one history come from attempts at the same run: the first attempt's is the one to keep.
            let mut attempts = (0..backups.len())
                .filter(|&at| backups[at].manifest.origin.history == ours.history);
            let first_attempt = attempts.next();
            let oldest_other = usize::from(first_attempt == Some(0));
            let surplus = attempts.next().unwrap_or(oldest_other);
            remove(&backups.remove(surplus))?;
        }
        Ok(())
    }
}

impl Backup {
    /// Returns one of the `earlier` copies in place of this rescue copy if it holds the very same, as in a crash loop.
    pub fn or_its_twin(self, earlier: &[Self]) -> Result<PathBuf> {
        let ours = &self.manifest;
        let twin = earlier.iter().find(|other| {
            let theirs = &other.manifest;
            (theirs.kind, &theirs.origin.identity) == (ours.kind, &ours.origin.identity)
                && (&theirs.tables, &theirs.files) == (&ours.tables, &ours.files)
                && theirs
                    .files
                    .iter()
                    .all(|file| super::stream::verify(&other.path().join(&file.name), file).is_ok())
        });
        match twin {
            Some(twin) => remove(&self).map(|()| twin.path().into()),
            None => Ok(self.path().into()),
        }
    }
}

/// A backup that somebody renamed or copied is theirs.
fn has_its_given_name(backup: &Backup) -> bool {
    let name = backup
        .path()
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let rest = name.strip_prefix(&super::disk::folder_name(&backup.manifest));
    rest.is_some_and(|rest| {
        rest.is_empty()
            || rest
                .strip_prefix('-')
                .is_some_and(|count| count.parse::<u8>().is_ok())
    })
}

/// Removes what the manifest lists, and the snapshots. Whatever else is in the folder stays, and so does the folder.
pub(super) fn remove(backup: &Backup) -> Result<()> {
    let folder = backup.path();
    let inner = std::fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in inner.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir())) {
        match Backup::open(&entry.path(), &Default::default()) {
            Ok(snapshot) if snapshot.manifest.kind == BackupKind::Snapshot => remove(&snapshot)?,
            _ => {}
        }
    }
    // The manifest goes first, so that a half-removed backup is never offered.
    let names = [
        MANIFEST_FILE,
        crate::format::CATALOG_FILE,
        crate::format::SUMS_FILE,
    ];
    for name in names
        .into_iter()
        .chain(backup.manifest.files.iter().map(|file| file.name.as_str()))
    {
        if let Ok(path) = super::backup::member(folder, name) {
            std::fs::remove_file(&path)
                .map_err(|error| RunError::storage("remove", &path, error))?;
        }
    }
    let _ = std::fs::remove_dir(folder);
    Ok(())
}
