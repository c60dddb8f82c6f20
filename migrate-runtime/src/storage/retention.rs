//! Which copies are removed, so that the store stays bounded.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::backup::Backup;
use super::codec;
use super::names::is_given_name;
use super::parallel;
use super::stored_copy::StoredCopy;
use crate::error::{ErrorKind, Result};
use crate::format::{
    BackupKind, CATALOG_FILE, ENCRYPTED_CATALOG_FILE, ENCRYPTED_MANIFEST_FILE, MANIFEST_FILE,
    SUMS_FILE,
};
use crate::support::progress::Progress;

/// Removes those of `backups`, which come oldest first, that `newest` makes too many.
pub(super) fn prune(mut backups: Vec<Backup>, newest: &Backup, kept: NonZeroUsize) -> Result<()> {
    backups.retain(|backup| may_give_way_to(backup, newest));
    while backups.len() >= kept.get() {
        let position = next_to_remove(&backups, newest);
        remove(&backups.remove(position))?;
    }
    Ok(())
}

/// A warning if the backup before `newest` is encrypted and `newest` is not, as happens when a
/// deploy has lost its variable.
pub(super) fn lapse_of_encryption(backups: &[Backup], newest: &Backup) -> Option<String> {
    let previous = backups.iter().rfind(|backup| {
        backup.manifest.origin.identity == newest.manifest.origin.identity
            && backup.path() != newest.path()
    })?;
    if newest.manifest.is_encrypted() || !previous.manifest.is_encrypted() {
        return None;
    }
    Some(
        "the previous backup is encrypted and this one is not, \
         because no backup key is set (MIGRATE_BACKUP_KEY)"
            .into(),
    )
}

fn may_give_way_to(backup: &Backup, newest: &Backup) -> bool {
    let origin = &backup.manifest.origin;
    let is_of_same_history = origin.identity == newest.manifest.origin.identity
        && origin.history_table == newest.manifest.origin.history_table;
    // Whoever has renamed or copied a backup means to keep it.
    let name = backup.path().file_name().unwrap_or_default();
    let has_given_name = is_given_name(&name.to_string_lossy(), &backup.manifest);
    // The copies of a run that took no full backup are no substitute for one.
    let is_of_same_scope = backup.manifest.tables.is_some() == newest.manifest.tables.is_some();
    backup.manifest.kind == BackupKind::Automatic
        && is_of_same_scope
        && is_of_same_history
        && has_given_name
        && backup.path() != newest.path()
}

/// Backups with the history of `newest` come from earlier attempts at the same run. The first
/// attempt's is the one to keep, and the repeats go before any other backup does.
fn next_to_remove(backups: &[Backup], newest: &Backup) -> usize {
    let history = &newest.manifest.origin.history;
    let attempts: Vec<_> = (0..backups.len())
        .filter(|&position| backups[position].manifest.origin.history == *history)
        .collect();
    match attempts[..] {
        [_, repeat, ..] => repeat,
        [0] if backups.len() > 1 => 1,
        _ => 0,
    }
}

impl Backup {
    /// Removes this rescue copy if one of the `earlier` copies holds the very same, as happens in a
    /// crash loop. Returns the path of the copy that stays.
    pub fn deduplicate(self, earlier: &[Self]) -> Result<PathBuf> {
        let Some(twin) = earlier.iter().find(|other| is_intact_twin(other, &self)) else {
            return Ok(self.path().into());
        };
        remove(&self)?;
        Ok(twin.path().into())
    }
}

fn is_intact_twin(earlier: &Backup, new: &Backup) -> bool {
    let manifest = &earlier.manifest;
    // A copy for other keys may become unreadable while this one would not.
    let may_be_twin = manifest.kind == new.manifest.kind
        && manifest.origin.identity == new.manifest.origin.identity
        && manifest.encrypted_to == new.manifest.encrypted_to
        && manifest.files.len() == new.manifest.files.len();
    if may_be_twin && manifest.is_encrypted() {
        let unlocked = earlier.with_whole_manifest(new.key.clone());
        return unlocked.is_ok_and(|earlier| has_intact_rows_of(&earlier, new));
    }
    may_be_twin && has_intact_rows_of(earlier, new)
}

fn has_intact_rows_of(earlier: &Backup, new: &Backup) -> bool {
    let files = &earlier.manifest.files;
    let mut pairs = files.iter().zip(&new.manifest.files);
    let is_intact = |file| codec::verify(&earlier.copy, file, earlier.key.as_ref()).is_ok();
    earlier.manifest.tables == new.manifest.tables
        && pairs.all(|(old, new)| old.holds_the_same_as(new))
        && files.iter().all(is_intact)
}

/// Removes the snapshots and what the manifest lists. Any other file in the copy stays.
fn remove(backup: &Backup) -> Result<()> {
    let StoredCopy { place, id, .. } = &backup.copy;
    parallel::try_map(&**place, &place.list(Some(id))?, |inner| {
        let copy = StoredCopy::new(place.clone(), inner.clone());
        match Backup::load(copy, &Progress::default()) {
            Ok(snapshot) if snapshot.manifest.kind == BackupKind::Snapshot => remove(&snapshot),
            // Once its backup is gone, nothing would lead to this snapshot again.
            Err(error) if error.kind == ErrorKind::Storage && place.is_remote() => Err(error),
            _ => Ok(()),
        }
    })?;
    // The manifest goes first, so that a half-removed backup is never offered.
    let mut files = vec![MANIFEST_FILE, CATALOG_FILE, SUMS_FILE];
    if backup.manifest.is_encrypted() {
        files.extend([ENCRYPTED_MANIFEST_FILE, ENCRYPTED_CATALOG_FILE]);
    }
    files.extend(backup.manifest.files.iter().map(|file| file.name.as_str()));
    backup.copy.remove(files)
}
