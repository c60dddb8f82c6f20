//! A finished copy, opened for reading. Nothing in it is trusted before it is checked.

use std::collections::HashMap;
use std::path::Path;

use migrate_plan::Name;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::checksum::sha256;
use super::codec;
use super::error::{Damage, StorageError};
use super::locate::{find_copy_folder, stored_copy_at};
use super::reader::FileReader;
use super::scratch::Scratch;
use super::stored_copy::StoredCopy;
use crate::error::Result;
use crate::format::{
    BackupKind, CATALOG_FILE, CopyId, FileEntry, MANIFEST_FILE, Manifest, SUMS_FILE, version,
};
use crate::model::Catalog;
use crate::support::progress::Progress;
use crate::support::task::blocking;

/// A backup, a snapshot or a rescue copy.
pub(crate) struct Backup {
    pub(super) copy: StoredCopy,
    pub manifest: Manifest,
    /// Positions in the manifest's files.
    file_by_table: HashMap<Name, usize>,
    progress: Progress,
}

impl Backup {
    pub(super) fn new(copy: StoredCopy, manifest: Manifest, progress: Progress) -> Self {
        let mut file_by_table = HashMap::new();
        for (position, file) in manifest.files.iter().enumerate() {
            if let Some(table) = &file.content.table {
                file_by_table.insert(table.clone(), position);
            }
        }
        Self {
            copy,
            manifest,
            file_by_table,
            progress,
        }
    }

    /// Opens the copy at `path`, and checks its manifest. [`Self::verify`] checks the rest.
    pub fn open(path: &Path, progress: &Progress) -> Result<Self> {
        let folder = find_copy_folder(path)?;
        let mut backup = Self::load(stored_copy_at(&folder, 1)?, progress)?;
        if backup.manifest.kind == BackupKind::Snapshot {
            // A snapshot is inside its run's backup, so the backup folder is one level further up.
            backup.copy = stored_copy_at(&folder, 2)?;
        }
        Ok(backup)
    }

    pub(super) fn load(copy: StoredCopy, progress: &Progress) -> Result<Self> {
        let manifest = read_manifest(&copy)?;
        Ok(Self::new(copy, manifest, progress.clone()))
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
        blocking(move || {
            for file in &files {
                codec::verify(&copy, file)?;
            }
            Ok(())
        })
        .await
    }

    /// The objects that it holds.
    pub fn catalog(&self) -> Result<Catalog> {
        let bytes = self.copy.read_to_end(CATALOG_FILE)?;
        check_sum(&self.copy, CATALOG_FILE, &bytes)?;
        parse(&self.copy, CATALOG_FILE, &bytes)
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
        FileReader::open(&self.copy, &file.name, self.progress.clone())
    }

    /// A private folder to unpack into. It is a temporary one if the backup folder is read-only.
    pub fn scratch(&self) -> Result<Scratch> {
        let beside_the_copy = self.copy.place.scratch();
        beside_the_copy.or_else(|_| Scratch::create(&std::env::temp_dir()))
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
    if format_version > u64::from(version::MANIFEST) {
        return Err(StorageError::NewerFormat {
            path: copy.path().to_owned(),
            version: format_version,
        }
        .into());
    }
    check_sum(copy, MANIFEST_FILE, &bytes)?;
    parse(copy, MANIFEST_FILE, &bytes)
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
