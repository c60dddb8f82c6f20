//! The backup folder, in which each copy is a folder of its own.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::container::container_warning;
use super::git::{self, Standing};
use super::location;
use crate::error::{Result, RunError};
use crate::format::{CopyId, MANIFEST_FILE};
use crate::storage::error::{Damage, StorageError};
use crate::storage::place::{NewCopy, NewFile, Place};
use crate::storage::private_files::{create_private_file, create_private_folders};
use crate::storage::scratch::{self, Scratch};
use crate::storage::stored_copy::StoredCopy;

pub(in crate::storage) struct LocalFolder {
    root: PathBuf,
    /// Whoever names a folder knows how long it lasts.
    is_named: bool,
}

impl LocalFolder {
    /// Finds the folder, and creates nothing.
    pub fn locate(configured: Option<&Path>) -> Result<Self> {
        Ok(Self {
            root: location::resolve(configured)?,
            is_named: location::folder_is_named(configured),
        })
    }

    /// Finds out what [`Place::prepare`] would, and leaves nothing behind.
    fn probe(&self) -> Result<Option<String>> {
        git::check_folder(&self.root)?;
        let mut above = self.root.ancestors();
        let existing = above.find(|path| path.symlink_metadata().is_ok());
        Scratch::create(existing.unwrap_or(&self.root)).map_err(|error| {
            let context = format_args!("the backup folder {} cannot be used", self.root.display());
            suggest_another_folder(error.during(context))
        })?;
        Ok(container_warning(&self.root))
    }

    /// The path of a plain file of the copy. A link is refused, because it could lead anywhere.
    fn plain_file(&self, id: &CopyId, file: &str) -> Result<PathBuf, StorageError> {
        let folder = self.path_of(id);
        let path = folder.join(file);
        let file = file.to_owned();
        let damage = match path.symlink_metadata() {
            Ok(metadata) if metadata.is_file() => return Ok(path),
            Ok(_) => Damage::NotPlainFile(file),
            Err(error) => Damage::Missing { file, error },
        };
        Err(StorageError::DamagedCopy {
            path: folder,
            damage,
        })
    }
}

impl Place for LocalFolder {
    fn prepare(&self) -> Result<Option<String>> {
        let standing = git::check_folder(&self.root)?;
        create_private_folders(&self.root).map_err(suggest_another_folder)?;
        if standing == Standing::AmongDotfiles {
            git::hide_folder(&self.root).map_err(suggest_another_folder)?;
        }
        scratch::remove_abandoned(&self.root);
        // Only writing shows whether this account can write.
        self.scratch().map_err(suggest_another_folder)?;
        if self.is_named {
            return Ok(None);
        }
        Ok(container_warning(&self.root))
    }

    fn path_of(&self, id: &CopyId) -> PathBuf {
        self.root.join(id.as_path())
    }

    fn contains(&self, id: &CopyId) -> Result<bool> {
        Ok(self.path_of(id).exists())
    }

    fn list(&self, parent: Option<&CopyId>) -> Result<Vec<CopyId>> {
        let folder = match parent {
            Some(parent) => self.path_of(parent),
            None => self.root.clone(),
        };
        let entries = match std::fs::read_dir(&folder) {
            Ok(entries) => entries,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            Err(error) => return Err(StorageError::io("list", &folder, error).into()),
        };
        let mut copies = Vec::new();
        for entry in entries.flatten() {
            let path = entry.path();
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            if is_folder && !scratch::is_scratch(&path) {
                copies.push(id_in(&self.root, &path));
            }
        }
        Ok(copies)
    }

    fn begin(&self, id: CopyId) -> Result<Box<dyn NewCopy>> {
        Ok(Box::new(UnpublishedFolder {
            folder: self.scratch().map_err(suggest_another_folder)?,
            target: self.path_of(&id),
            root: self.root.clone(),
        }))
    }

    fn create(&self, id: &CopyId, file: &str) -> Result<Box<dyn NewFile>> {
        let path = self.path_of(id).join(file);
        let writer = create_private_file(&path)?;
        let reader = File::open(&path).map_err(|error| StorageError::io("write", &path, error))?;
        Ok(Box::new(LocalFile { writer, reader }))
    }

    fn read(&self, id: &CopyId, file: &str) -> Result<Box<dyn Read + Send>, StorageError> {
        let path = self.plain_file(id, file)?;
        let file = File::open(&path).map_err(|error| StorageError::io("read", &path, error))?;
        Ok(Box::new(file))
    }

    fn remove(&self, id: &CopyId, files: &[&str]) -> Result<()> {
        for file in files {
            if let Ok(path) = self.plain_file(id, file) {
                std::fs::remove_file(&path)
                    .map_err(|error| StorageError::io("remove", &path, error))?;
            }
        }
        // This fails if somebody has put a file of their own there, and then the folder stays.
        let _ = std::fs::remove_dir(self.path_of(id));
        Ok(())
    }

    fn scratch(&self) -> Result<Scratch> {
        Scratch::create(&self.root)
    }
}

/// A copy is written in a scratch folder, and published by renaming that.
struct UnpublishedFolder {
    folder: Scratch,
    target: PathBuf,
    root: PathBuf,
}

impl NewCopy for UnpublishedFolder {
    fn working_id(&self) -> CopyId {
        id_in(&self.root, self.folder.path())
    }

    fn publish(self: Box<Self>) -> Result<CopyId> {
        let path = self.folder.rename_to(&self.target)?;
        Ok(id_in(&self.root, &path))
    }
}

/// One file, opened twice so that writing and reading each have their own position.
struct LocalFile {
    writer: File,
    reader: File,
}

impl NewFile for LocalFile {
    fn sync(&mut self) -> io::Result<()> {
        self.writer.sync_all()
    }
}

impl Write for LocalFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Read for LocalFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

/// For a run that needs no backup yet: what a later one would hold against the default folder.
pub(crate) fn default_folder_warning() -> Option<String> {
    match LocalFolder::locate(None).and_then(|folder| folder.probe()) {
        Ok(warning) => warning,
        Err(error) => Some(format!(
            "an empty database needs no backup, but the next run with work to do will be \
             refused: {}",
            error.with_help()
        )),
    }
}

/// The canonical folder of the copy that a user names by its folder or by its manifest.
pub(in crate::storage) fn find_copy_folder(path: &Path) -> Result<PathBuf, StorageError> {
    let folder = match path.parent() {
        Some(parent) if path.ends_with(MANIFEST_FILE) => parent,
        _ => path,
    };
    folder
        .canonicalize()
        .map_err(|error| StorageError::NoBackup {
            path: path.to_owned(),
            error,
        })
}

/// The copy in `folder`, whose backup folder is `depth` levels above it.
pub(in crate::storage) fn stored_copy_at(folder: &Path, depth: usize) -> StoredCopy {
    let root = folder.ancestors().nth(depth).unwrap_or(folder);
    let place = LocalFolder {
        root: root.to_owned(),
        is_named: true,
    };
    StoredCopy::new(Arc::new(place), id_in(root, folder))
}

fn id_in(root: &Path, folder: &Path) -> CopyId {
    CopyId::new(folder.strip_prefix(root).unwrap_or(folder))
}

fn suggest_another_folder(error: RunError) -> RunError {
    error.help(
        "name a folder that this account can write to, with --backup-dir or MIGRATE_BACKUP_DIR",
    )
}
