//! `manifest.json`: what a backup holds, and where it came from.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use migrate_plan::{Dialect, Name};
use serde::{Deserialize, Serialize};

use crate::model::HistoryRow;

pub(crate) const MANIFEST_FILE: &str = "manifest.json";
pub(crate) const CATALOG_FILE: &str = "catalog.json";
/// This file is in the format of `sha256sum`. It covers the manifest and the catalog too.
pub(crate) const SUMS_FILE: &str = "SHA256SUMS";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format_version: u32,
    pub kind: BackupKind,
    pub created_at: DateTime<Utc>,
    #[serde(flatten)]
    pub origin: Origin,
    /// The tables it is limited to; `None` for a whole database.
    pub tables: Option<Vec<Name>>,
    /// Whether it holds only those rows of its tables that one transaction changed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_changed_rows: bool,
    /// What could not be captured, and was knowingly left out.
    pub omitted: Vec<String>,
    /// Whether it was taken while the journal showed a run or a restore that had not ended.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unfinished_run: bool,
    /// What the backend needs to know to open the copy, such as how it is encrypted.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub facts: BTreeMap<String, String>,
    /// The files of rows, in the order they load.
    pub files: Vec<FileEntry>,
}

/// Why a backup was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BackupKind {
    /// Before a run. Only these are ever pruned.
    Automatic,
    /// On request.
    Manual,
    /// Some tables, just before a stage changed them.
    Snapshot,
    /// What an undo or a restore was about to overwrite.
    Rescue,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub dialect: Dialect,
    pub database: String,
    pub identity: String,
    pub server_version: String,
    pub collation: String,
    pub history_table: Name,
    pub history: Vec<HistoryRow>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    pub name: String,
    /// The size and the SHA-256 of the file as stored.
    pub bytes: u64,
    pub sha256: String,
    pub uncompressed_bytes: u64,
    #[serde(flatten)]
    pub content: Content,
}

/// What a backend says of a file it wrote.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Content {
    /// The table whose rows it holds, if it is just one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<Name>,
    pub rows: u64,
    /// The rows' digest, where the backend compares by one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub row_digest: Option<String>,
    /// What the backend needs to know to load or compare the rows, such as their encoding.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub facts: BTreeMap<String, String>,
}

impl Manifest {
    /// The key in `facts` of the rows' digest, for a table that has no file of its own.
    pub(crate) fn digest_fact(table: &Name) -> String {
        format!("rows of {table}")
    }

    pub(crate) fn new(kind: BackupKind, origin: Origin) -> Self {
        Self {
            format_version: super::version::MANIFEST,
            kind,
            created_at: Utc::now(),
            origin,
            tables: None,
            only_changed_rows: false,
            omitted: Vec::new(),
            unfinished_run: false,
            facts: BTreeMap::new(),
            files: Vec::new(),
        }
    }
}
