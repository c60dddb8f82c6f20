//! A finished copy, opened for reading. Nothing in it is trusted before it is checked.

use std::collections::HashMap;
use std::io::{self, Read};
use std::path::Path;

use migrate_plan::Name;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::checksum::sha256;
use super::codec;
use super::encryption::{Key, KeyError, KeySetting};
use super::error::{Damage, StorageError};
use super::locate::{find_copy_folder, stored_copy_at};
use super::reader::FileReader;
use super::scratch::Scratch;
use super::stored_copy::StoredCopy;
use crate::error::Result;
use crate::format::{
    BackupKind, CATALOG_FILE, CopyId, ENCRYPTED_CATALOG_FILE, ENCRYPTED_MANIFEST_FILE, FileEntry,
    MANIFEST_FILE, Manifest, SUMS_FILE, version,
};
use crate::model::Catalog;
use crate::support::progress::Progress;
use crate::support::task::blocking;

/// A backup, a snapshot or a rescue copy.
pub(crate) struct Backup {
    pub(super) copy: StoredCopy,
    /// That of an encrypted copy is only an outline until it is [unlocked](Self::unlocked).
    pub manifest: Manifest,
    /// The command's key, even if this copy is not encrypted: what is made from it must be.
    pub(super) key: Option<Key>,
    /// Positions in the manifest's files.
    file_by_table: HashMap<Name, usize>,
    progress: Progress,
}

impl Backup {
    pub(super) fn new(
        copy: StoredCopy,
        manifest: Manifest,
        key: Option<Key>,
        progress: Progress,
    ) -> Self {
        let mut file_by_table = HashMap::new();
        for (position, file) in manifest.files.iter().enumerate() {
            if let Some(table) = &file.content.table {
                file_by_table.insert(table.clone(), position);
            }
        }
        Self {
            copy,
            manifest,
            key,
            file_by_table,
            progress,
        }
    }

    /// Opens the copy at `path`, and checks its manifest. [`Self::verify`] checks the rest.
    pub fn open(path: &Path, key: &KeySetting, progress: &Progress) -> Result<Self> {
        let folder = find_copy_folder(path)?;
        let mut backup = Self::load(stored_copy_at(&folder, 1)?, progress)?;
        if backup.manifest.kind == BackupKind::Snapshot {
            // A snapshot is inside its run's backup, so the backup folder is one level further up.
            backup.copy = stored_copy_at(&folder, 2)?;
        }
        backup.unlocked(key)
    }

    pub(super) fn load(copy: StoredCopy, progress: &Progress) -> Result<Self> {
        let manifest = read_manifest(&copy)?;
        Ok(Self::new(copy, manifest, None, progress.clone()))
    }

    /// Refuses a key that does not open it.
    pub(super) fn unlocked(mut self, key: &KeySetting) -> Result<Self> {
        key.check_opens(&self.label(), &self.manifest.encrypted_to)?;
        self.key = key.key()?.cloned();
        if self.manifest.is_encrypted() {
            return self.with_whole_manifest(self.key.clone());
        }
        Ok(self)
    }

    /// This encrypted copy as `key` shows it.
    pub(super) fn with_whole_manifest(&self, key: Option<Key>) -> Result<Self> {
        let manifest = read_description(&self.copy, ENCRYPTED_MANIFEST_FILE, key.as_ref())?;
        Ok(Self::new(
            self.copy.clone(),
            manifest,
            key,
            self.progress.clone(),
        ))
    }

    /// The key that its files are read with, if they are encrypted.
    pub(super) fn key_of_files(&self) -> Result<Option<&Key>> {
        if !self.manifest.is_encrypted() {
            return Ok(None);
        }
        let missing = || KeyError::Missing {
            what: self.label(),
            needed: self.manifest.encrypted_to.clone(),
        };
        Ok(Some(self.key.as_ref().ok_or_else(missing)?))
    }

    fn label(&self) -> String {
        format!("the backup {}", self.path().display())
    }

    pub fn path(&self) -> &Path {
        self.copy.path()
    }

    pub fn id(&self) -> CopyId {
        CopyId::of(self.path())
    }

    /// Reads every file to its end, and compares it with the manifest.
    pub async fn verify(&self) -> Result<()> {
        self.verify_files(self.manifest.files.clone()).await
    }

    /// As [`Self::verify`], for the files that the rows of `tables` can be in.
    pub async fn verify_tables(&self, tables: &[&Name]) -> Result<()> {
        let own = tables.iter().filter_map(|table| self.file_of(table));
        let files = &self.manifest.files;
        let shared = files.iter().filter(|file| file.content.table.is_none());
        self.verify_files(own.chain(shared).cloned().collect())
            .await
    }

    async fn verify_files(&self, files: Vec<FileEntry>) -> Result<()> {
        let copy = self.copy.clone();
        let key = self.key_of_files()?.cloned();
        blocking(move || {
            for file in &files {
                codec::verify(&copy, file, key.as_ref())?;
            }
            Ok(())
        })
        .await
    }

    /// The objects that it holds.
    pub fn catalog(&self) -> Result<Catalog> {
        match self.key_of_files()? {
            None => read_description(&self.copy, CATALOG_FILE, None),
            key => read_description(&self.copy, ENCRYPTED_CATALOG_FILE, key),
        }
    }

    /// The file that holds the rows of `table` and of no other.
    pub fn file_of(&self, table: &Name) -> Option<&FileEntry> {
        self.manifest.files.get(*self.file_by_table.get(table)?)
    }

    /// Whether it is limited to some tables, and `table` is one of them.
    pub fn has_table(&self, table: &Name) -> bool {
        self.manifest
            .tables
            .iter()
            .flatten()
            .any(|name| name == table)
    }

    /// Whether the digests show that `other` has the same rows for `table`.
    pub fn has_rows_of(&self, other: &Self, table: &Name) -> bool {
        if let (Some(ours), Some(theirs)) = (self.file_of(table), other.file_of(table)) {
            return ours.content.row_digest.is_some() && ours.content == theirs.content;
        }
        let fact = Manifest::digest_fact(table);
        let ours = self.manifest.facts.get(&fact);
        ours.is_some() && ours == other.manifest.facts.get(&fact)
    }

    pub fn read(&self, file: &FileEntry) -> Result<FileReader> {
        let key = self.key_of_files()?.cloned();
        FileReader::open(&self.copy, &file.name, key, self.progress.clone())
    }

    /// See [`StoredCopy::scratch_for_rows`].
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn scratch_for_rows(&self, elsewhere: Option<&Path>) -> Result<Scratch> {
        self.copy.scratch_for_rows(self.key.as_ref(), elsewhere)
    }

    /// A private folder beside the copy. It is a temporary one if the backup folder is read-only.
    pub fn scratch(&self) -> Result<Scratch> {
        let beside_the_copy = self.copy.place.scratch();
        beside_the_copy.or_else(|_| Scratch::temporary())
    }
}

/// The version is checked first, because a later format may keep its checksums differently.
pub(super) fn read_manifest(copy: &StoredCopy) -> Result<Manifest> {
    #[derive(Deserialize)]
    struct Versioned {
        format_version: u64,
    }

    let bytes = copy.read_to_end(MANIFEST_FILE)?;
    let Versioned { format_version } = parse(copy, MANIFEST_FILE, &bytes)?;
    if format_version > u64::from(version::ENCRYPTED_MANIFEST) {
        return Err(StorageError::NewerFormat {
            path: copy.path().to_owned(),
            version: format_version,
        }
        .into());
    }
    check_sum(copy, MANIFEST_FILE, &bytes)?;
    parse(copy, MANIFEST_FILE, &bytes)
}

fn read_description<T: DeserializeOwned>(
    copy: &StoredCopy,
    file: &'static str,
    key: Option<&Key>,
) -> Result<T> {
    let mut bytes = copy.read_to_end(file)?;
    check_sum(copy, file, &bytes)?;
    if let Some(key) = key {
        let path = copy.path().join(file);
        bytes =
            decrypted(&bytes, key).map_err(|error| StorageError::UnreadableFile { path, error })?;
    }
    parse(copy, file, &bytes)
}

fn decrypted(stored: &[u8], key: &Key) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    key.decrypt(stored)?.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn parse<T: DeserializeOwned>(copy: &StoredCopy, file: &'static str, bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes)
        .map_err(|error| copy.damaged(Damage::InvalidJson { file, error }).into())
}

fn check_sum(copy: &StoredCopy, file: &'static str, bytes: &[u8]) -> Result<()> {
    let expected = format!("{}  {file}", sha256(bytes));
    let sums = copy.read_to_end(SUMS_FILE)?;
    let sums = String::from_utf8_lossy(&sums);
    if !sums.lines().any(|line| line == expected) {
        return Err(copy.damaged(Damage::WrongChecksum(file)).into());
    }
    Ok(())
}
