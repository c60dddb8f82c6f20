//! The record of unfinished work, by which any host can remove what a dead process left.
//!
//! ```text
//! .migrate-partial/ID/claim          the copy ID is being written or removed
//! .migrate-partial/ID/FILE.upload    the id of the multipart upload of its FILE
//! ```
//!
//! Nothing is removed that no marker names, because the bucket may hold other people's objects.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io;

use chrono::{DateTime, TimeDelta, Utc};
use object_store::PutMode;
use object_store::path::Path as Key;

use super::client::{Client, if_found};
use crate::format::{
    CATALOG_FILE, ENCRYPTED_CATALOG_FILE, ENCRYPTED_MANIFEST_FILE, MANIFEST_FILE, SUMS_FILE,
};
use crate::storage::checksum::read_back_differs;
use crate::storage::names::file_number;

pub(super) const MARKERS_FOLDER: &str = ".migrate-partial";
const CLAIM: &str = "claim";
const UPLOAD_SUFFIX: &str = ".upload";

/// A process that is alive renews its claim far more often.
const ABANDONED_AFTER: TimeDelta = TimeDelta::hours(1);

/// Where one copy's files and markers are.
#[derive(Clone)]
pub(super) struct CopyKeys {
    pub folder: Key,
    markers: Key,
}

impl CopyKeys {
    pub fn new(root: &Key, id: &Key) -> Self {
        let markers = root.clone().join(MARKERS_FOLDER);
        Self {
            folder: root.parts().chain(id.parts()).collect(),
            markers: markers.parts().chain(id.parts()).collect(),
        }
    }

    pub fn file(&self, name: &str) -> Key {
        self.folder.clone().join(name)
    }

    pub fn claim(&self) -> Key {
        self.markers.clone().join(CLAIM)
    }

    pub fn upload_marker(&self, file: &str) -> Key {
        self.markers.clone().join(format!("{file}{UPLOAD_SUFFIX}"))
    }

    /// Aborts the copy's uploads, removes its files unless it is published, and then its markers.
    pub fn discard(&self, client: &Client) -> io::Result<()> {
        let mut markers = Vec::new();
        for marker in client.list(&self.markers)?.objects {
            let name = marker.location.filename().unwrap_or_default();
            if let Some(file) = name.strip_suffix(UPLOAD_SUFFIX)
                && let Some(id) = if_found(client.get(&marker.location))?
            {
                client.abort_upload(&self.file(file), &String::from_utf8_lossy(&id))?;
            }
            markers.push(marker.location);
        }
        if !client.exists(&self.file(MANIFEST_FILE))? {
            let objects = client.list(&self.folder)?.objects.into_iter();
            let mut files: Vec<Key> = objects.map(|object| object.location).collect();
            files.retain(|file| file.filename().is_some_and(is_file_of_a_copy));
            client.delete(files)?;
        }
        client.delete(markers)
    }
}

fn is_file_of_a_copy(name: &str) -> bool {
    let is_data = file_number(name).is_some() && name.contains(".zst");
    let descriptions = [
        CATALOG_FILE,
        ENCRYPTED_CATALOG_FILE,
        ENCRYPTED_MANIFEST_FILE,
        SUMS_FILE,
    ];
    is_data || descriptions.contains(&name)
}

/// Text that no other process will come up with.
pub(super) fn unique_token() -> String {
    let random = || RandomState::new().hash_one(Utc::now());
    format!("{:016x}{:016x}", random(), random())
}

/// Writes a marker that names no copy, and reads it back. Only that shows what the account may do.
pub(super) fn write_probe(client: &Client, root: &Key) -> io::Result<Key> {
    let token = unique_token();
    let probe = CopyKeys::new(root, &Key::from(format!("probe-{token}"))).claim();
    client.put(&probe, token.clone(), PutMode::Overwrite)?;
    if client.get(&probe)? != token {
        return Err(read_back_differs());
    }
    Ok(probe)
}

/// Removes `probe`, and all work that was abandoned long before it was written. Both times are the
/// store's, so a wrong clock on this host removes nothing.
pub(super) fn remove_abandoned(client: &Client, root: &Key, probe: Key) -> io::Result<()> {
    let folder = root.clone().join(MARKERS_FOLDER);
    let markers = client.list_all(&folder)?;
    let now = markers.iter().find(|marker| marker.location == probe);
    let now = now.map(|probe| probe.last_modified);
    client.delete(vec![probe])?;
    let Some(now) = now else {
        return Ok(());
    };

    let mut last_active = HashMap::<Key, DateTime<Utc>>::new();
    for marker in &markers {
        let parts = marker.location.prefix_match(&folder);
        let mut id: Vec<_> = parts.into_iter().flatten().collect();
        id.pop();
        if !id.is_empty() {
            let time = last_active.entry(Key::from_iter(id)).or_default();
            *time = marker.last_modified.max(*time);
        }
    }
    for (id, time) in last_active {
        if now - time > ABANDONED_AFTER {
            let keys = CopyKeys::new(root, &id);
            // If its owner was only asleep, that must not publish a copy whose files are going.
            client.put(&keys.claim(), unique_token(), PutMode::Overwrite)?;
            keys.discard(client)?;
        }
    }
    Ok(())
}
