//! Keeping copies in object storage.
//!
//! A store cannot rename a folder, so a copy's files go straight to their final keys, and the copy
//! exists from the moment its manifest does. Until then `markers` records it as unfinished.

mod client;
mod download;
mod markers;
mod objects;
mod provider;
mod transport;
mod unpublished;
mod upload;

pub(super) use objects::Bucket;
