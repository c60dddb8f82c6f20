//! From a path or a URL to the place that it names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::StorageError;
use super::local::{self, LocalFolder};
use super::place::Place;
use super::stored_copy::StoredCopy;
use super::url::BucketUrl;
use crate::error::Result;
use crate::format::{CopyId, MANIFEST_FILE};

/// The place that the user has chosen, or the default one. Nothing is created or contacted.
pub(super) fn place(configured: Option<&Path>) -> Result<Arc<dyn Place>> {
    let from_environment = std::env::var_os("MIGRATE_BACKUP_DIR").map(PathBuf::from);
    if let Some(named) = configured.or(from_environment.as_deref())
        && let Some(url) = BucketUrl::parse(named)?
    {
        return bucket(url);
    }
    Ok(Arc::new(LocalFolder::locate(configured)?))
}

/// The one spelling of the copy that a user names by its folder, its URL or its manifest.
pub(super) fn find_copy_folder(path: &Path) -> Result<PathBuf> {
    let Some(mut url) = BucketUrl::parse(path)? else {
        return Ok(local::find_copy_folder(path)?);
    };
    url.segments.pop_if(|last| last == MANIFEST_FILE);
    Ok(url.to_string().into())
}

/// The copy in `folder`, whose backup folder is `depth` levels above it.
pub(super) fn stored_copy_at(folder: &Path, depth: usize) -> Result<StoredCopy> {
    let Some(mut url) = BucketUrl::parse(folder)? else {
        return Ok(local::stored_copy_at(folder, depth));
    };
    let root_length = url.segments.len().saturating_sub(depth);
    let id = CopyId::new(url.segments.split_off(root_length).join("/"));
    Ok(StoredCopy::new(bucket(url)?, id))
}

#[cfg(feature = "object-store")]
fn bucket(url: BucketUrl) -> Result<Arc<dyn Place>> {
    match super::bucket::Bucket::new(url.clone()) {
        Ok(bucket) => Ok(Arc::new(bucket)),
        Err(error) => {
            let url = url.to_string();
            Err(StorageError::BucketSettings { url, error }.into())
        }
    }
}

#[cfg(not(feature = "object-store"))]
fn bucket(url: BucketUrl) -> Result<Arc<dyn Place>> {
    Err(StorageError::NoObjectStore(url.to_string()).into())
}
