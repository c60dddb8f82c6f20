//! A copy that is being written. It counts only once it is read back, synced and published.

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use migrate_plan::Name;

use super::backup::{Backup, read_manifest};
use super::checksum::{Hashed, read_back_differs};
use super::encryption::{EncryptedFile, Key};
use super::error::StorageError;
use super::names::{file_name, file_number};
use super::place::{NewCopy, NewFile, Place};
use super::scratch::Scratch;
use super::stored_copy::StoredCopy;
use super::table_catalog;
use super::writer::FileWriter;
use crate::error::Result;
use crate::format::{
    BackupKind, CATALOG_FILE, Content, CopyId, ENCRYPTED_CATALOG_FILE, ENCRYPTED_MANIFEST_FILE,
    FileEntry, MANIFEST_FILE, Manifest, SUMS_FILE, version,
};
use crate::model::{Catalog, ObjectId};
use crate::support::fault;
use crate::support::progress::Progress;
use crate::support::task::{Task, blocking};

/// How many finished files may be syncing while the next is written.
const MOST_UNSYNCED: usize = 4;

/// Dropping it before [`Self::finish`] removes what it has written.
pub(crate) struct Draft {
    unpublished: Box<dyn NewCopy>,
    copy: StoredCopy,
    manifest: Manifest,
    key: Option<Key>,
    files_started: usize,
    syncing: VecDeque<Task<Result<FileEntry>>>,
    may_omit: bool,
    /// The objects whose `detail` is not stored.
    withheld: Vec<ObjectId>,
    progress: Progress,
}

impl Draft {
    pub(super) fn new(
        place: Arc<dyn Place>,
        id: CopyId,
        mut manifest: Manifest,
        key: Option<Key>,
        progress: Progress,
    ) -> Result<Self> {
        if let Some(key) = &key {
            manifest.format_version = version::ENCRYPTED_MANIFEST;
            manifest.encrypted_to = key.recipient_labels();
        }
        let unpublished = place.begin(id)?;
        Ok(Self {
            copy: StoredCopy::new(place, unpublished.working_id()),
            unpublished,
            manifest,
            key,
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

    /// Has the backend write `tables` without their rows.
    pub fn excluding(mut self, tables: BTreeSet<Name>) -> Self {
        let describe = |table| format!("the rows of table `{table}` (`backup_exclude` names it)");
        self.manifest.omitted.extend(tables.iter().map(describe));
        self.manifest.excluded = tables;
        self
    }

    #[cfg_attr(
        not(any(feature = "postgres", feature = "mysql", feature = "sqlite")),
        expect(dead_code)
    )]
    pub fn excluded(&self) -> &BTreeSet<Name> {
        &self.manifest.excluded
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
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn note(&mut self, key: impl Into<String>, value: impl Into<String>) {
        self.manifest.facts.insert(key.into(), value.into());
    }

    /// Whether the user has accepted a copy that is not complete.
    #[cfg_attr(not(feature = "mysql"), expect(dead_code))]
    pub fn may_omit(&self) -> bool {
        self.may_omit
    }

    /// Declares what cannot be captured. That is an error unless the user has accepted it.
    pub fn omit(&mut self, objects: Vec<String>) -> Result<()> {
        if !objects.is_empty() && !self.may_omit {
            return Err(StorageError::Incomplete(objects).into());
        }
        self.manifest.omitted.extend(objects);
        Ok(())
    }

    /// Declares what is captured only in part. That stops a backup made on request, as
    /// [`Self::omit`] does. Any other backup only records it, because a run that could change these
    /// objects is refused by itself.
    #[cfg_attr(
        not(any(feature = "postgres", feature = "mysql", feature = "sqlite")),
        expect(dead_code)
    )]
    pub fn omit_in_part(&mut self, objects: Vec<String>) -> Result<()> {
        if self.manifest.kind == BackupKind::Manual {
            return self.omit(objects);
        }
        self.manifest.omitted.extend(objects);
        Ok(())
    }

    /// Declares what is not the application's to back up, which stops no backup.
    #[cfg_attr(not(any(feature = "postgres", feature = "mysql")), expect(dead_code))]
    pub fn leave_out(&mut self, objects: Vec<String>) {
        self.manifest.omitted.extend(objects);
    }

    /// Keeps an object's `detail` out of the stored catalog, because it holds values that the copy
    /// keeps encrypted.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn withhold_detail(&mut self, id: ObjectId) {
        self.withheld.push(id);
    }

    /// Starts the next file, `NNNNN-label.extension.zst`. Files load in the order they were
    /// started.
    pub fn create_file(&mut self, label: &str, extension: &str) -> FileWriter {
        self.files_started += 1;
        let name = file_name(self.files_started, label, extension);
        FileWriter::create(
            self.copy.clone(),
            name,
            self.key.clone(),
            self.progress.clone(),
        )
    }

    pub async fn add(&mut self, file: FileWriter, content: Content) -> Result<()> {
        self.syncing.push_back(file.finish(content).await?);
        self.await_syncing(MOST_UNSYNCED).await
    }

    /// See [`StoredCopy::scratch_for_rows`].
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub fn scratch_for_rows(&self, elsewhere: Option<&Path>) -> Result<Scratch> {
        self.copy.scratch_for_rows(self.key.as_ref(), elsewhere)
    }

    /// Writes the manifest and `catalog`, and publishes the copy.
    pub async fn finish(mut self, catalog: &Catalog) -> Result<Backup> {
        self.await_syncing(0).await?;
        let files = &mut self.manifest.files;
        files.sort_by_key(|file| file_number(&file.name));
        let catalog = self.catalog_to_store(catalog);
        blocking(move || self.publish(&catalog)).await
    }

    /// Waits until at most `left` files are still syncing.
    async fn await_syncing(&mut self, left: usize) -> Result<()> {
        while self.syncing.len() > left
            && let Some(mut task) = self.syncing.pop_front()
        {
            self.manifest.files.push(task.result().await?);
        }
        Ok(())
    }

    fn catalog_to_store(&self, catalog: &Catalog) -> Catalog {
        let mut catalog = catalog.clone();
        for id in &self.withheld {
            if let Some(mut object) = catalog.get(id).cloned() {
                object.detail = serde_json::Value::Null;
                catalog.insert(object);
            }
        }
        match &self.manifest.tables {
            Some(tables) => table_catalog::of_tables(&catalog, tables),
            None => catalog,
        }
    }

    fn publish(self, catalog: &Catalog) -> Result<Backup> {
        self.write_descriptions(catalog)?;
        // A copy whose manifest we could not read later must not count now.
        read_manifest(&self.copy)?;
        fault::point("backup-written");
        let published = StoredCopy::new(self.copy.place, self.unpublished.publish()?);
        Ok(Backup::new(
            published,
            self.manifest,
            self.key,
            self.progress,
        ))
    }

    fn write_descriptions(&self, catalog: &Catalog) -> Result<()> {
        let manifest: &Fill = &|file| Ok(serde_json::to_writer_pretty(file, &self.manifest)?);
        let outline: &Fill = &|file| {
            Ok(serde_json::to_writer_pretty(
                file,
                &self.manifest.outline(),
            )?)
        };
        let catalog: &Fill = &|file| Ok(serde_json::to_writer(file, catalog)?);
        let descriptions = match self.key.as_ref() {
            None => vec![
                (MANIFEST_FILE, None, manifest),
                (CATALOG_FILE, None, catalog),
            ],
            key => vec![
                (MANIFEST_FILE, None, outline),
                (ENCRYPTED_MANIFEST_FILE, key, manifest),
                (ENCRYPTED_CATALOG_FILE, key, catalog),
            ],
        };
        let mut sums = String::new();
        for (name, key, fill) in descriptions {
            sums += &format!("{}  {name}\n", self.write_description(name, key, fill)?);
        }
        self.write_description(SUMS_FILE, None, &|file| {
            file.write_all(sums.as_bytes())?;
            for entry in &self.manifest.files {
                writeln!(file, "{}  {}", entry.sha256, entry.name)?;
            }
            Ok(())
        })?;
        Ok(())
    }

    /// Creates an uncompressed file with what `fill` writes, and returns its SHA-256.
    fn write_description(&self, name: &str, key: Option<&Key>, fill: &Fill<'_>) -> Result<String> {
        let mut file = self.copy.create(name)?;
        let written = match key {
            Some(key) => write_encrypted(file, key, fill),
            None => write_and_read_back(file.as_mut(), fill),
        };
        written
            .map_err(|error| StorageError::io("write", &self.copy.path().join(name), error).into())
    }
}

type Fill<'a> = dyn Fn(&mut BufWriter<&mut dyn Write>) -> io::Result<()> + 'a;

fn write_buffered(file: &mut dyn Write, fill: &Fill<'_>) -> io::Result<()> {
    let mut writer = BufWriter::new(file);
    fill(&mut writer)?;
    writer.into_inner()?;
    Ok(())
}

fn write_encrypted(file: Box<dyn NewFile>, key: &Key, fill: &Fill<'_>) -> io::Result<String> {
    let mut file = EncryptedFile::new(file, key).map(Box::new)?;
    write_buffered(&mut file, fill)?;
    let (stored, _) = file.finish()?;
    Ok(stored.sha256)
}

fn write_and_read_back(file: &mut dyn NewFile, fill: &Fill<'_>) -> io::Result<String> {
    let mut writer = Hashed::new(&mut *file);
    write_buffered(&mut writer, fill)?;
    let written = writer.finish();
    file.sync()?;
    let mut reader = Hashed::new(file);
    io::copy(&mut reader, &mut io::sink())?;
    if reader.finish() != written {
        return Err(read_back_differs());
    }
    Ok(written.sha256)
}
