//! The files of one copy, wherever it lives.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::encryption::Key;
use super::error::{Damage, StorageError};
use super::names::is_safe_file_name;
use super::place::{NewFile, Place};
use super::scratch::Scratch;
use crate::error::Result;
use crate::format::CopyId;

/// A copy's place and id. It lets no file name from a manifest lead out of the copy.
#[derive(Clone)]
pub(super) struct StoredCopy {
    pub place: Arc<dyn Place>,
    pub id: CopyId,
    path: PathBuf,
}

impl StoredCopy {
    pub fn new(place: Arc<dyn Place>, id: CopyId) -> Self {
        let path = place.path_of(&id);
        Self { place, id, path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn create(&self, file: &str) -> Result<Box<dyn NewFile>> {
        self.place.create(&self.id, file)
    }

    pub fn read(&self, file: &str) -> Result<Box<dyn Read + Send>, StorageError> {
        if !is_safe_file_name(file) {
            return Err(self.damaged(Damage::ForeignName(file.to_owned())));
        }
        self.place.read(&self.id, file)
    }

    pub fn read_to_end(&self, file: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read(file)?
            .read_to_end(&mut bytes)
            .map_err(|error| StorageError::io("read", &self.path.join(file), error))?;
        Ok(bytes)
    }

    pub fn remove(&self, mut files: Vec<&str>) -> Result<()> {
        files.retain(|file| is_safe_file_name(file));
        self.place.remove(&self.id, &files)
    }

    /// A private folder for rows in the clear. It is in the backup folder if that is local and may
    /// hold them, or else in `elsewhere`, or else in the temporary folder.
    pub fn scratch_for_rows(&self, key: Option<&Key>, elsewhere: Option<&Path>) -> Result<Scratch> {
        if key.is_none()
            && !self.place.is_remote()
            && let Ok(scratch) = self.place.scratch()
        {
            return Ok(scratch);
        }
        match elsewhere.map(Scratch::create) {
            Some(Ok(scratch)) => Ok(scratch),
            _ => Scratch::temporary(),
        }
    }

    pub fn damaged(&self, damage: Damage) -> StorageError {
        StorageError::DamagedCopy {
            path: self.path.clone(),
            damage,
        }
    }
}
