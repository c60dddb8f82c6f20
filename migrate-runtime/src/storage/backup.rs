//! A finished backup, opened for reading. Nothing in it is trusted before it is checked.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use migrate_plan::Name;

use super::{FileReader, Scratch, disk, stream};
use crate::error::{ErrorKind, Result, RunError};
use crate::format::version::MANIFEST as NEWEST_VERSION;
use crate::format::{CATALOG_FILE, MANIFEST_FILE, SUMS_FILE};
use crate::format::{CopyId, FileEntry, Manifest};
use crate::model::Catalog;
use crate::support::progress::Progress;
use crate::support::task::blocking;

pub(crate) struct Backup {
    path: PathBuf,
    pub manifest: Manifest,
    file_by_table: HashMap<Name, usize>,
    progress: Progress,
}

impl Backup {
    pub(super) fn new(path: PathBuf, manifest: Manifest, progress: Progress) -> Self {
        let tables = manifest
            .files
            .iter()
            .enumerate()
            .filter_map(|(at, file)| Some((file.content.table.clone()?, at)));
        Self {
            path,
            file_by_table: tables.collect(),
            manifest,
            progress,
        }
    }

    /// Reads and checks the manifest. [`Self::verify`] checks the rest.
    pub fn open(path: &Path, progress: &Progress) -> Result<Self> {
        let folder = if path.ends_with(MANIFEST_FILE) {
            path.parent().unwrap_or(path)
        } else {
            path
        };
        let folder = folder.canonicalize().map_err(|error| {
            RunError::new(
                ErrorKind::BadBackup,
                format!("there is no backup at {}: {error}", path.display()),
            )
            .help("`cargo migrate backups` lists the backups")
        })?;
        let bytes = read_member(&folder, MANIFEST_FILE)?;

        #[derive(serde::Deserialize)]
        struct Versioned {
            format_version: u64,
        }
        let unreadable = |error| {
            damaged(
                &folder,
                format_args!("{MANIFEST_FILE} cannot be read: {error}"),
            )
        };
        let Versioned { format_version } = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if format_version > NEWEST_VERSION.into() {
            let message = format!(
                "the backup {} has format version {format_version}, newer than the {NEWEST_VERSION} this release reads",
                folder.display()
            );
            return Err(RunError::new(ErrorKind::NewerFormat, message)
                .help("use the release that wrote it, or a later one"));
        }
        check_sum(&folder, MANIFEST_FILE, &bytes)?;
        let manifest = serde_json::from_slice(&bytes).map_err(unreadable)?;
        Ok(Self::new(folder, manifest, progress.clone()))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn id(&self) -> CopyId {
        CopyId::of(&self.path)
    }

    /// Reads every file to its end, and compares it with the manifest.
    pub async fn verify(&self) -> Result<()> {
        self.verify_files(self.manifest.files.clone()).await
    }

    /// As [`Self::verify`], for the files that the rows of `tables` can be in.
    pub async fn verify_tables(&self, tables: &[&Name]) -> Result<()> {
        let own = tables.iter().filter_map(|table| self.file_of(table));
        let shared = self
            .manifest
            .files
            .iter()
            .filter(|file| file.content.table.is_none());
        self.verify_files(own.chain(shared).cloned().collect())
            .await
    }

    async fn verify_files(&self, files: Vec<FileEntry>) -> Result<()> {
        let folder = self.path.clone();
        blocking(move || {
            files
                .iter()
                .try_for_each(|file| stream::verify(&member(&folder, &file.name)?, file))
        })
        .await
    }

    /// The objects it holds.
    pub fn catalog(&self) -> Result<Catalog> {
        let bytes = read_member(&self.path, CATALOG_FILE)?;
        check_sum(&self.path, CATALOG_FILE, &bytes)?;
        serde_json::from_slice(&bytes).map_err(|error| {
            damaged(
                &self.path,
                format_args!("{CATALOG_FILE} cannot be read: {error}"),
            )
        })
    }

    /// The file that holds the rows of `table` and of no other.
    pub fn file_of(&self, table: &Name) -> Option<&FileEntry> {
        self.manifest.files.get(*self.file_by_table.get(table)?)
    }

    pub fn read(&self, file: &FileEntry) -> Result<FileReader> {
        FileReader::open(member(&self.path, &file.name)?, self.progress.clone())
    }

    /// A private folder to unpack into: in the backup directory, or if that is read-only among the temporary files.
    pub fn scratch(&self) -> Result<Scratch> {
        let depth = if self.manifest.kind == crate::format::BackupKind::Snapshot {
            2
        } else {
            1
        };
        let root = self.path.ancestors().nth(depth).unwrap_or(&self.path);
        Scratch::create(root).or_else(|_| Scratch::create(&std::env::temp_dir()))
    }
}

/// The path of a plain file directly in `folder`. Neither a name nor a link may lead out of it.
pub(super) fn member(folder: &Path, name: &str) -> Result<PathBuf> {
    if name.starts_with('.')
        || !name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    {
        return Err(damaged(
            folder,
            format_args!("its manifest names {name:?}, which is no file inside the folder"),
        ));
    }
    let path = folder.join(name);
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_file() => Ok(path),
        Ok(_) => Err(damaged(folder, format_args!("{name} is not a plain file"))),
        Err(error) => Err(damaged(folder, format_args!("{name}: {error}"))),
    }
}

fn read_member(folder: &Path, name: &str) -> Result<Vec<u8>> {
    let path = member(folder, name)?;
    std::fs::read(&path).map_err(|error| RunError::storage("read", &path, error))
}

fn check_sum(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let expected = format!("{}  {name}", disk::sha256(bytes));
    if String::from_utf8_lossy(&read_member(folder, SUMS_FILE)?)
        .lines()
        .any(|line| line == expected)
    {
        return Ok(());
    }
    Err(damaged(
        folder,
        format_args!("{name} does not match its checksum in {SUMS_FILE}"),
    ))
}

fn damaged(folder: &Path, why: impl Display) -> RunError {
    RunError::new(
        ErrorKind::BadBackup,
        format!("{} is not an intact backup: {why}", folder.display()),
    )
    .help("use another backup; `cargo migrate backups` lists them")
}
