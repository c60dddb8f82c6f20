//! A copy from the claim on its name to the writing of its manifest.

use std::io::{self, Cursor, Read, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use object_store::PutMode;

use super::client::{Client, Request, if_found};
use super::markers::{CopyKeys, unique_token};
use crate::error::Result;
use crate::format::{CopyId, MANIFEST_FILE};
use crate::storage::checksum::read_back_differs;
use crate::storage::error::StorageError;
use crate::storage::place::{NewCopy, NewFile};
use crate::support::fault;

const CLAIM_RENEWAL: Duration = Duration::from_secs(5 * 60);

/// What an unpublished copy shares with the files that are being written for it.
pub(super) struct Unpublished {
    pub client: Client,
    pub keys: CopyKeys,
    /// It waits here until the copy is published.
    pub manifest: OnceLock<Bytes>,
    given_up: AtomicBool,
}

impl Unpublished {
    pub fn is_given_up(&self) -> bool {
        self.given_up.load(Ordering::SeqCst)
    }
}

/// The sole right to write a copy of this name.
pub(super) struct Claim {
    pub copy: Arc<Unpublished>,
    id: CopyId,
    path: PathBuf,
    token: Bytes,
    renewal: Option<Request<()>>,
    is_published: bool,
}

impl Claim {
    /// `None` if the name is taken, by a finished copy or an unfinished one.
    pub fn take(
        client: &Client,
        keys: CopyKeys,
        id: CopyId,
        path: PathBuf,
    ) -> io::Result<Option<Self>> {
        let has_files = || io::Result::Ok(!client.list(&keys.folder)?.objects.is_empty());
        let token = Bytes::from(unique_token());
        if has_files()? || !write_claim(client, &keys, &token)? {
            return Ok(None);
        }
        // Another process may have published a copy, and ended its claim, since the first look.
        if has_files()? {
            client.delete(vec![keys.claim()])?;
            return Ok(None);
        }
        Ok(Some(Self {
            renewal: Some(client.keep_fresh(&keys.claim(), token.clone(), CLAIM_RENEWAL)),
            copy: Arc::new(Unpublished {
                client: client.clone(),
                keys,
                manifest: OnceLock::new(),
                given_up: AtomicBool::new(false),
            }),
            id,
            path,
            token,
            is_published: false,
        }))
    }

    fn write_manifest(&self) -> io::Result<()> {
        let Unpublished { client, keys, .. } = &*self.copy;
        let Some(manifest) = self.copy.manifest.get() else {
            return Err(io::Error::other("it has no manifest"));
        };
        if if_found(client.get(&keys.claim()))?.as_ref() != Some(&self.token) {
            let lost = "another process has taken it for abandoned, or has taken its name";
            return Err(io::Error::other(lost));
        }
        let key = keys.file(MANIFEST_FILE);
        client.put(&key, manifest.clone(), PutMode::Overwrite)?;
        if client.get(&key)? != manifest {
            client.delete(vec![key])?;
            return Err(read_back_differs());
        }
        Ok(())
    }
}

/// Says whether the claim is now this token's.
fn write_claim(client: &Client, keys: &CopyKeys, token: &Bytes) -> io::Result<bool> {
    let key = keys.claim();
    match client.put(&key, token.clone(), PutMode::Create) {
        Ok(()) => Ok(true),
        // It may be ours, from an attempt whose answer was lost.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Ok(if_found(client.get(&key))?.as_ref() == Some(token))
        }
        // With no conditional writes, the loser of a race learns of it when it publishes.
        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
            if client.exists(&key)? {
                return Ok(false);
            }
            client.put(&key, token.clone(), PutMode::Overwrite)?;
            Ok(true)
        }
        Err(error) => Err(error),
    }
}

impl NewCopy for Claim {
    fn working_id(&self) -> CopyId {
        self.id.clone()
    }

    fn publish(mut self: Box<Self>) -> Result<CopyId> {
        self.write_manifest()
            .map_err(|error| StorageError::io("publish", &self.path, error))?;
        self.is_published = true;
        fault::point("bucket-published");
        Ok(self.id.clone())
    }
}

/// Whatever fails here is left to a later run, which finds the claim.
impl Drop for Claim {
    fn drop(&mut self) {
        self.renewal = None;
        let (client, keys) = (self.copy.client.for_tidying(), &self.copy.keys);
        if self.is_published {
            let _ = client.delete(vec![keys.claim()]);
        } else if (client.get(&keys.claim())).is_ok_and(|token| token == self.token) {
            self.copy.given_up.store(true, Ordering::SeqCst);
            let _ = keys.discard(&client);
        }
    }
}

/// The manifest of an unpublished copy, which is only kept in memory.
pub(super) struct WithheldManifest {
    copy: Arc<Unpublished>,
    /// Its position is the reader's.
    bytes: Cursor<Vec<u8>>,
}

impl WithheldManifest {
    pub fn new(copy: Arc<Unpublished>) -> Self {
        let bytes = Cursor::default();
        Self { copy, bytes }
    }
}

impl NewFile for WithheldManifest {
    fn sync(&mut self) -> io::Result<()> {
        let manifest = Bytes::copy_from_slice(self.bytes.get_ref());
        let kept = self.copy.manifest.set(manifest);
        kept.map_err(|_| io::ErrorKind::AlreadyExists.into())
    }
}

impl Write for WithheldManifest {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.get_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for WithheldManifest {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}
