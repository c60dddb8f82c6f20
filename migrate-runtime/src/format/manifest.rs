//! `manifest.json`: what a backup holds, and where it came from.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use migrate_plan::{Dialect, Name};
use serde::{Deserialize, Serialize};

use crate::model::{Direction, HistoryRow};

pub(crate) const MANIFEST_FILE: &str = "manifest.json";
pub(crate) const CATALOG_FILE: &str = "catalog.json";
/// An encrypted copy's whole manifest. Its `manifest.json` is only an [outline](Manifest::outline).
pub(crate) const ENCRYPTED_MANIFEST_FILE: &str = "manifest.json.age";
pub(crate) const ENCRYPTED_CATALOG_FILE: &str = "catalog.json.age";
/// This file is in the format of `sha256sum`. It covers the manifest and the catalog too.
pub(crate) const SUMS_FILE: &str = "SHA256SUMS";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format_version: u32,
    pub kind: BackupKind,
    pub created_at: DateTime<Utc>,
    /// The starts of the public keys that it is encrypted to, if it is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub encrypted_to: Vec<String>,
    #[serde(flatten)]
    pub origin: Origin,
    /// The tables it is limited to; `None` for a whole database.
    pub tables: Option<Vec<Name>>,
    /// Whether it holds only those rows of its tables that one transaction changed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_changed_rows: bool,
    /// What could not be captured, and was knowingly left out.
    pub omitted: Vec<String>,
    /// The tables whose rows it lacks because of `backup_exclude`.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub excluded: BTreeSet<Name>,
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
    /// The run that took it, if it is an automatic backup.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub precedes: Option<PrecededRun>,
}

/// What a run was about to do when it took its backup.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PrecededRun {
    pub direction: Direction,
    pub migrations: Vec<String>,
    /// Whether it could change none of the tables that the backup excludes.
    #[serde(default)]
    pub spares_excluded: bool,
    /// Whether its command had just emptied the database, so that the backup has only what stayed.
    #[serde(default)]
    pub follows_emptying: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    pub name: String,
    /// The size and the SHA-256 of the file as stored.
    pub bytes: u64,
    pub sha256: String,
    pub uncompressed_bytes: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clear: Option<ClearFile>,
    #[serde(flatten)]
    pub content: Content,
}

/// What an encrypted file would be in a copy that is not encrypted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ClearFile {
    pub name: String,
    pub sha256: String,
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
            encrypted_to: Vec::new(),
            origin,
            tables: None,
            only_changed_rows: false,
            omitted: Vec::new(),
            excluded: BTreeSet::new(),
            unfinished_run: false,
            facts: BTreeMap::new(),
            files: Vec::new(),
        }
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        !self.encrypted_to.is_empty()
    }

    /// What listing and pruning need, which is all that an encrypted copy shows without its key.
    /// The names of objects stay out, and so do digests, which would confirm a guess at some rows.
    pub(crate) fn outline(&self) -> Self {
        let unnamed = format!("an object that {ENCRYPTED_MANIFEST_FILE} names");
        Self {
            format_version: self.format_version,
            kind: self.kind,
            created_at: self.created_at,
            encrypted_to: self.encrypted_to.clone(),
            origin: self.origin.clone(),
            tables: self.tables.as_ref().map(|_| Vec::new()),
            only_changed_rows: self.only_changed_rows,
            omitted: vec![unnamed; self.omitted.len()],
            excluded: BTreeSet::new(),
            unfinished_run: self.unfinished_run,
            facts: BTreeMap::new(),
            files: self.files.iter().map(FileEntry::outline).collect(),
        }
    }
}

impl FileEntry {
    /// The name that says what it holds, which an encrypted file's own does not.
    pub(crate) fn clear_name(&self) -> &str {
        self.clear.as_ref().map_or(&self.name, |clear| &clear.name)
    }

    /// Whether both hold the same, although no two encryptions give the same bytes.
    pub(crate) fn holds_the_same_as(&self, other: &Self) -> bool {
        self.clear_name() == other.clear_name()
            && self.clear_sha256() == other.clear_sha256()
            && self.content == other.content
    }

    fn clear_sha256(&self) -> &str {
        let clear = self.clear.as_ref();
        clear.map_or(&self.sha256, |clear| &clear.sha256)
    }

    fn outline(&self) -> Self {
        Self {
            name: self.name.clone(),
            bytes: self.bytes,
            sha256: self.sha256.clone(),
            uncompressed_bytes: self.uncompressed_bytes,
            clear: None,
            content: Content {
                rows: self.content.rows,
                ..Content::default()
            },
        }
    }
}
