//! A backup that is being written. It counts only once it is read back, synced and renamed into place.

use std::collections::{HashSet, VecDeque};
use std::io::Write;
use std::path::{Path, PathBuf};

use migrate_plan::Name;

use super::{Backup, FileWriter, Scratch, disk};
use crate::error::{ErrorKind, Result, RunError};
use crate::format::{CATALOG_FILE, MANIFEST_FILE, SUMS_FILE};
use crate::format::{Content, FileEntry, Manifest};
use crate::model::{Catalog, ObjectId};
use crate::support::fault;
use crate::support::progress::Progress;
use crate::support::task::{Task, blocking};

/// How many finished files may be syncing while the next is written.
const MOST_UNSYNCED: usize = 4;

pub(crate) struct Draft {
    folder: Scratch,
    target: PathBuf,
    manifest: Manifest,
    files_started: usize,
    syncing: VecDeque<Task<Result<FileEntry>>>,
    may_omit: bool,
    withheld: Vec<ObjectId>,
    progress: Progress,
}

impl Draft {
    pub(super) fn new(
        root: &Path,
        target: PathBuf,
        manifest: Manifest,
        progress: Progress,
    ) -> Result<Self> {
        let folder = Scratch::create(root)?;
        Ok(Self {
            folder,
            target,
            manifest,
            files_started: 0,
            syncing: VecDeque::new(),
            may_omit: false,
            withheld: Vec::new(),
            progress,
        })
    }

    pub fn limited_to(mut self, tables: &[Name]) -> Self {
        self.manifest.tables = Some(tables.to_vec());
        self
    }

    pub fn allowing_omissions(mut self, allowed: bool) -> Self {
        self.may_omit = allowed;
        self
    }

    /// Says whether the database is in the middle of a run or a restore.
    pub fn during_unfinished_run(mut self, unfinished: bool) -> Self {
        self.manifest.unfinished_run = unfinished;
        self
    }

    /// Stores a fact of the backend's in the manifest.
    pub fn note(&mut self, key: impl Into<String>, value: impl Into<String>) {
        self.manifest.facts.insert(key.into(), value.into());
    }

    /// Whether the user has accepted a copy that is not complete.
    pub fn may_omit(&self) -> bool {
        self.may_omit
    }

    /// Declares what cannot be captured. That is an error unless the user has accepted it.
    pub fn omit(&mut self, objects: Vec<String>) -> Result<()> {
        if !objects.is_empty() && !self.may_omit {
            let message = format!(
                "the backup would be incomplete; it cannot capture:\n  {}",
                objects.join("\n  ")
            );
            return Err(RunError::new(ErrorKind::Unsupported, message).help(
                "to go on without these, set `allow_incomplete_backup = true` in migrate.toml, \
                 pass --allow-incomplete-backup, or call `Runner::allow_incomplete_backup`",
            ));
        }
        self.manifest.omitted.extend(objects);
        Ok(())
    }

    /// Declares what is captured only in part. That stops a backup made on request, as [`Self::omit`] does. Any
    /// other backup only records it, because a run that could change these objects is refused by itself.
    pub fn omit_in_part(&mut self, objects: Vec<String>) -> Result<()> {
        if self.manifest.kind == crate::format::BackupKind::Manual {
            return self.omit(objects);
        }
        self.manifest.omitted.extend(objects);
        Ok(())
    }

    /// Keeps an object's `detail` out of the stored catalog, because it holds values that the copy keeps encrypted.
    pub fn withhold_detail(&mut self, id: ObjectId) {
        self.withheld.push(id);
    }

    /// Starts the next file, `NNNNN-label.extension.zst`. Files load in the order they were started.
    pub fn create_file(&mut self, label: &str, extension: &str) -> FileWriter {
        self.files_started += 1;
        let name = format!(
            "{:05}-{}.{extension}.zst",
            self.files_started,
            disk::safe_file_name(label)
        );
        FileWriter::create(self.folder.path.join(name), self.progress.clone())
    }

    pub async fn add(&mut self, file: FileWriter, content: Content) -> Result<()> {
        self.syncing.push_back(file.finish(content).await?);
        self.await_syncing(MOST_UNSYNCED).await
    }

    /// A private folder on the same disk, for work that is not part of the backup.
    pub fn scratch(&self) -> Result<Scratch> {
        Scratch::create(self.folder.path.parent().unwrap_or(&self.folder.path))
    }

    async fn await_syncing(&mut self, left: usize) -> Result<()> {
        while self.syncing.len() > left
            && let Some(mut task) = self.syncing.pop_front()
        {
            self.manifest.files.push(task.result().await?);
        }
        Ok(())
    }

    /// Writes the manifest and `catalog`, and renames the folder into place.
    pub async fn finish(mut self, catalog: &Catalog) -> Result<Backup> {
        self.await_syncing(0).await?;
        let Self {
            folder,
            target,
            mut manifest,
            progress,
            withheld,
            ..
        } = self;
        manifest.files.sort_by_key(ordinal);
        let mut catalog = catalog.clone();
        for id in &withheld {
            if let Some(mut object) = catalog.get(id).cloned() {
                object.detail = serde_json::Value::Null;
                catalog.insert(object);
            }
        }
        if let Some(tables) = &manifest.tables {
            let tables: HashSet<_> = tables.iter().collect();
            catalog.retain(|object| object.owner().is_some_and(|owner| tables.contains(owner)));
        }
        blocking(move || {
            write_descriptions(&folder.path, &manifest, &catalog)?;
            Backup::open(&folder.path, &progress)?;
            fault::point("backup-written");
            let target = folder.rename_to(&target)?;
            Ok(Backup::new(target, manifest, progress))
        })
        .await
    }
}

fn ordinal(file: &FileEntry) -> Option<usize> {
    file.name.split('-').next()?.parse().ok()
}

fn write_descriptions(folder: &Path, manifest: &Manifest, catalog: &Catalog) -> Result<()> {
    let manifest_sum = disk::write_checked(&folder.join(MANIFEST_FILE), &|file| {
        Ok(serde_json::to_writer_pretty(file, manifest)?)
    })?;
    let catalog_sum = disk::write_checked(&folder.join(CATALOG_FILE), &|file| {
        Ok(serde_json::to_writer(file, catalog)?)
    })?;
    let sums = disk::write_checked(&folder.join(SUMS_FILE), &|file| {
        writeln!(
            file,
            "{manifest_sum}  {MANIFEST_FILE}\n{catalog_sum}  {CATALOG_FILE}"
        )?;
        manifest
            .files
            .iter()
            .try_for_each(|entry| writeln!(file, "{}  {}", entry.sha256, entry.name))
    });
    sums.map(drop)
}
