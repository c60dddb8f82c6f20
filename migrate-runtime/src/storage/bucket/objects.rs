//! A prefix in a bucket, under which each copy's files have the keys that a folder would give them.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use object_store::PutMode;
use object_store::path::Path as Key;

use super::client::Client;
use super::download::Download;
use super::markers::{self, CopyKeys, MARKERS_FOLDER};
use super::unpublished::{Claim, Unpublished, WithheldManifest};
use super::upload::Upload;
use crate::error::Result;
use crate::format::{CopyId, MANIFEST_FILE};
use crate::storage::error::{Damage, StorageError};
use crate::storage::place::{NewCopy, NewFile, Place};
use crate::storage::scratch::Scratch;
use crate::storage::url::BucketUrl;

pub(in crate::storage) struct Bucket {
    url: BucketUrl,
    root: Key,
    client: Client,
    /// The copies that are being written, by their folders.
    unpublished: Mutex<HashMap<Key, Weak<Unpublished>>>,
}

impl Bucket {
    /// Reads the settings from the environment, and sends nothing.
    pub fn new(url: BucketUrl) -> io::Result<Self> {
        Ok(Self {
            root: Key::parse(url.segments.join("/")).map_err(io::Error::other)?,
            client: Client::of(&url)?,
            url,
            unpublished: Mutex::default(),
        })
    }

    fn keys(&self, id: &CopyId) -> Result<CopyKeys, StorageError> {
        match Key::parse(with_slashes(id)) {
            Ok(id) => Ok(CopyKeys::new(&self.root, &id)),
            Err(error) => Err(StorageError::NoBackup {
                path: self.path_of(id),
                error: io::Error::other(error),
            }),
        }
    }

    fn unpublished(&self) -> MutexGuard<'_, HashMap<Key, Weak<Unpublished>>> {
        let copies = self.unpublished.lock();
        copies.unwrap_or_else(PoisonError::into_inner)
    }

    fn being_written(&self, keys: &CopyKeys) -> Option<Arc<Unpublished>> {
        self.unpublished().get(&keys.folder)?.upgrade()
    }

    fn failed(&self, action: &'static str, error: io::Error) -> StorageError {
        StorageError::io(action, self.url.to_string().as_ref(), error)
    }

    /// A claim lets a later run finish a removal that is cut short.
    fn remove_files(&self, keys: &CopyKeys, files: &[&str]) -> io::Result<()> {
        let Some((first, rest)) = files.split_first() else {
            return Ok(());
        };
        let client = &self.client;
        client.put(&keys.claim(), markers::unique_token(), PutMode::Overwrite)?;
        client.delete(vec![keys.file(first)])?;
        client.delete(rest.iter().map(|file| keys.file(file)).collect())?;
        client.delete(vec![keys.claim()])
    }
}

impl Place for Bucket {
    fn prepare(&self) -> Result<Option<String>> {
        let probe = markers::write_probe(&self.client, &self.root)
            .map_err(|error| self.failed("write to", error))?;
        match markers::remove_abandoned(&self.client, &self.root, probe) {
            Ok(()) => Ok(None),
            Err(error) => Ok(Some(format!(
                "what unfinished copies left in {} cannot be removed: {error}",
                self.url
            ))),
        }
    }

    fn path_of(&self, id: &CopyId) -> PathBuf {
        format!("{}/{}", self.url, with_slashes(id)).into()
    }

    fn contains(&self, id: &CopyId) -> Result<bool> {
        let Ok(keys) = self.keys(id) else {
            return Ok(false);
        };
        let found = self.client.exists(&keys.file(MANIFEST_FILE));
        Ok(found.map_err(|error| self.failed("read", error))?)
    }

    /// Unfinished copies are among them, but have no manifest to be opened by.
    fn list(&self, parent: Option<&CopyId>) -> Result<Vec<CopyId>> {
        let (folder, inside) = match parent {
            Some(id) => (self.keys(id)?.folder, with_slashes(id) + "/"),
            None => (self.root.clone(), String::new()),
        };
        let listing = self.client.list(&folder);
        let listing = listing.map_err(|error| self.failed("list", error))?;
        let names = listing.common_prefixes.iter().filter_map(Key::filename);
        Ok(names
            .filter(|name| *name != MARKERS_FOLDER)
            .map(|name| CopyId::new(format!("{inside}{name}")))
            .collect())
    }

    fn begin(&self, wanted: CopyId) -> Result<Box<dyn NewCopy>> {
        let mut id = wanted.clone();
        for number in 2..=u16::MAX {
            let (keys, path) = (self.keys(&id)?, self.path_of(&id));
            let claim = Claim::take(&self.client, keys, id, path);
            if let Some(claim) = claim.map_err(|error| self.failed("write to", error))? {
                let mut copies = self.unpublished();
                copies.retain(|_, copy| copy.strong_count() > 0);
                copies.insert(claim.copy.keys.folder.clone(), Arc::downgrade(&claim.copy));
                return Ok(Box::new(claim));
            }
            id = CopyId::new(format!("{}-{number}", with_slashes(&wanted)));
        }
        let taken = io::ErrorKind::AlreadyExists.into();
        Err(StorageError::io("create", &self.path_of(&wanted), taken).into())
    }

    fn create(&self, id: &CopyId, file: &str) -> Result<Box<dyn NewFile>> {
        let Some(copy) = self.being_written(&self.keys(id)?) else {
            let closed = io::Error::other("the copy is no longer being written");
            return Err(StorageError::io("add to", &self.path_of(id), closed).into());
        };
        if file == MANIFEST_FILE {
            return Ok(Box::new(WithheldManifest::new(copy)));
        }
        Ok(Box::new(Upload::new(copy, file)))
    }

    fn read(&self, id: &CopyId, file: &str) -> Result<Box<dyn Read + Send>, StorageError> {
        let keys = self.keys(id)?;
        if file == MANIFEST_FILE
            && let Some(copy) = self.being_written(&keys)
            && let Some(manifest) = copy.manifest.get()
        {
            return Ok(Box::new(Cursor::new(manifest.clone())));
        }
        let error = match Download::open(&self.client, &keys.file(file), 0) {
            Ok(download) => return Ok(Box::new(download)),
            Err(error) => error,
        };
        let path = self.path_of(id);
        Err(match error.kind() {
            io::ErrorKind::NotFound if file == MANIFEST_FILE => {
                StorageError::NoBackup { path, error }
            }
            io::ErrorKind::NotFound => {
                let file = file.to_owned();
                let damage = Damage::Missing { file, error };
                StorageError::DamagedCopy { path, damage }
            }
            _ => StorageError::io("read", &path.join(file), error),
        })
    }

    fn remove(&self, id: &CopyId, files: &[&str]) -> Result<()> {
        let removed = self.remove_files(&self.keys(id)?, files);
        Ok(removed.map_err(|error| StorageError::io("remove", &self.path_of(id), error))?)
    }

    fn scratch(&self) -> Result<Scratch> {
        Scratch::temporary()
    }

    fn is_remote(&self) -> bool {
        true
    }
}

fn with_slashes(id: &CopyId) -> String {
    let id = id.as_path().to_string_lossy();
    id.replace(std::path::MAIN_SEPARATOR, "/")
}
