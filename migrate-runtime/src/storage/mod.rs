//! Backups, snapshots and rescue copies. `docs/backups.md` describes the format.
//!
//! [`Store`] begins and finds copies, a [`Draft`] writes one and a [`Backup`] reads one. They reach
//! the files only through the trait in `place`, which `local` implements for a folder and `bucket`
//! for object storage. `codec` compresses the files, `encryption` encrypts them, and `retention`
//! decides which copies go.

mod backup;
#[cfg(feature = "object-store")]
mod bucket;
mod checksum;
mod codec;
mod digest;
mod draft;
mod encryption;
mod error;
mod local;
mod locate;
mod names;
mod parallel;
mod place;
mod private_files;
mod reader;
mod retention;
mod scratch;
mod store;
mod stored_copy;
mod table_catalog;
mod url;
mod writer;

pub(crate) use backup::Backup;
pub(crate) use digest::RowDigest;
pub(crate) use draft::Draft;
pub(crate) use encryption::KeySetting;
#[cfg(feature = "sqlite")]
pub(crate) use error::StorageError;
pub(crate) use local::{default_folder_warning, folder_is_named};
pub(crate) use names::StageCopy;
#[cfg(any(feature = "postgres", feature = "mysql"))]
pub(crate) use reader::FileReader;
#[cfg(feature = "sqlite")]
pub(crate) use scratch::{Scratch, remove_abandoned as remove_abandoned_scratch};
pub(crate) use store::Store;
#[cfg(any(feature = "postgres", feature = "mysql"))]
pub(crate) use writer::FileWriter;
