//! The records that we store, which every later release must be able to read.
//!
//! Their serde forms are the stored format, and so are those of the model types inside them. Add a
//! field only with a default, and keep a renamed one's stored name with `#[serde(rename)]`.
//! `version` says what each version means.

mod catalog_delta;
mod copy_id;
mod journal;
mod manifest;
pub(crate) mod version;

pub(crate) use catalog_delta::CatalogDelta;
pub(crate) use copy_id::{CopyId, SNAPSHOT_PREFIX};
pub(crate) use journal::{
    Captured, ChangedRows, Checkpoint, CheckpointUndone, Entry, FirstRun, Journal, Merged, Orphans,
    RestoreMarker, RetryState, RunRecord, TimedEntry,
};
pub use manifest::BackupKind;
pub(crate) use manifest::{
    CATALOG_FILE, ClearFile, Content, ENCRYPTED_CATALOG_FILE, ENCRYPTED_MANIFEST_FILE, FileEntry,
    MANIFEST_FILE, Manifest, Origin, PrecededRun, SUMS_FILE,
};
