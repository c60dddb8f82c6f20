//! A copy cannot be written, found or trusted.

use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};

use super::url::BucketUrl;
use crate::error::{Diagnosis, ErrorKind};
use crate::format::SUMS_FILE;
use crate::format::version::ENCRYPTED_MANIFEST as NEWEST_VERSION;

const STORE_VARIABLES: &str = "the AWS_*, GOOGLE_* or AZURE_* variables";
const CHECK_THE_BUCKET: &str = "check that the store can be reached, that the bucket exists, and \
    that the credentials in the environment may list, read, write and delete there";
const FOLDER_OPTIONS: &str = "--backup-dir, MIGRATE_BACKUP_DIR or `Runner::backup_dir`";
const HOW_TO_LIST: &str = "`cargo migrate backups`, `--migrate-backups` or `Runner::backups`";

#[derive(Debug, thiserror::Error)]
pub(crate) enum StorageError {
    #[error("cannot {action} {}: {error}", path.display())]
    Io {
        action: &'static str,
        path: PathBuf,
        error: io::Error,
    },
    #[error("cannot write {}: {error}", path.display())]
    RowsNotWritten { path: PathBuf, error: io::Error },
    #[error("this account has no home directory to keep backups in")]
    NoHomeDirectory(etcetera::HomeDirError),
    #[error("the backup folder's path, {}, is not UTF-8", .0.display())]
    FolderNotUtf8(PathBuf),
    /// Only the scheme is shown, because the rest of a URL may hold a password.
    #[error("the backup folder is a URL ({scheme}://…), of a kind that backups cannot go to")]
    FolderIsUrl { scheme: String },
    #[error("the place for backups is a URL ({scheme}://…) with {flaw}")]
    InvalidBucketUrl {
        scheme: &'static str,
        flaw: &'static str,
    },
    #[cfg(not(feature = "object-store"))]
    #[error("{0} is a URL in object storage, which this program was built without")]
    NoObjectStore(String),
    #[cfg(feature = "object-store")]
    #[error("cannot use {url}: {error}")]
    BucketSettings { url: String, error: io::Error },
    #[error(
        "the backup folder {} is inside the git worktree {}, \
         where the data could be committed or cleaned away",
        folder.display(),
        worktree.display()
    )]
    FolderInWorktree { folder: PathBuf, worktree: PathBuf },
    #[error("the backup would be incomplete; it cannot capture:\n  {}", .0.join("\n  "))]
    Incomplete(Vec<String>),
    #[error("there is no backup at {}: {error}", path.display())]
    NoBackup { path: PathBuf, error: io::Error },
    #[error(
        "the backup {} has format version {version}, \
         newer than the {NEWEST_VERSION} this release reads",
        path.display()
    )]
    NewerFormat { path: PathBuf, version: u64 },
    #[error("{} is not an intact backup: {damage}", path.display())]
    DamagedCopy { path: PathBuf, damage: Damage },
    #[error("{} is damaged: {error}", path.display())]
    UnreadableFile { path: PathBuf, error: io::Error },
    #[error(
        "{} is damaged: it has {bytes} bytes with checksum {sha256}, \
         but the manifest says {expected_bytes} bytes with checksum {expected_sha256}",
        path.display()
    )]
    ChangedFile {
        path: PathBuf,
        bytes: u64,
        sha256: String,
        expected_bytes: u64,
        expected_sha256: String,
    },
}

/// What is wrong with one file of a copy.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Damage {
    #[error("its manifest names {0:?}, which is no file inside the folder")]
    ForeignName(String),
    #[error("{0} is not a plain file")]
    NotPlainFile(String),
    #[error("{file}: {error}")]
    Missing { file: String, error: io::Error },
    #[error("{0} does not match its checksum in {SUMS_FILE}")]
    WrongChecksum(&'static str),
    #[error("{file} cannot be read: {error}")]
    InvalidJson {
        file: &'static str,
        error: serde_json::Error,
    },
}

impl StorageError {
    /// A file operation that failed; `action` reads as in "cannot {action} {path}".
    pub fn io(action: &'static str, path: &Path, error: io::Error) -> Self {
        Self::Io {
            action,
            path: path.to_owned(),
            error,
        }
    }
}

impl Diagnosis for StorageError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Io { .. }
            | Self::RowsNotWritten { .. }
            | Self::NoHomeDirectory(_)
            | Self::FolderNotUtf8(_)
            | Self::FolderInWorktree { .. } => ErrorKind::Storage,
            Self::FolderIsUrl { .. } | Self::InvalidBucketUrl { .. } => ErrorKind::Usage,
            #[cfg(not(feature = "object-store"))]
            Self::NoObjectStore(_) => ErrorKind::Usage,
            #[cfg(feature = "object-store")]
            Self::BucketSettings { .. } => ErrorKind::Usage,
            Self::Incomplete(_) => ErrorKind::Unsupported,
            Self::NewerFormat { .. } => ErrorKind::NewerFormat,
            Self::NoBackup { .. }
            | Self::DamagedCopy { .. }
            | Self::UnreadableFile { .. }
            | Self::ChangedFile { .. } => ErrorKind::BadBackup,
        }
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            Self::Io { path, .. } | Self::RowsNotWritten { path, .. }
                if matches!(BucketUrl::parse(path), Ok(Some(_))) =>
            {
                CHECK_THE_BUCKET.into()
            }
            Self::Io { .. } | Self::UnreadableFile { .. } | Self::ChangedFile { .. } => {
                return None;
            }
            Self::RowsNotWritten { .. } => {
                "make room there, or name another folder with --backup-dir".into()
            }
            Self::NoHomeDirectory(_) => format!("name a folder with {FOLDER_OPTIONS}"),
            Self::FolderNotUtf8(_) => format!("name another with {FOLDER_OPTIONS}"),
            Self::FolderIsUrl { .. } => {
                format!(
                    "give a folder's path, or an s3://, gs:// or az:// URL, in {FOLDER_OPTIONS}"
                )
            }
            Self::InvalidBucketUrl { scheme, .. } => format!(
                "write it as {scheme}://bucket/prefix; \
                 credentials and the endpoint come from {STORE_VARIABLES}"
            ),
            #[cfg(not(feature = "object-store"))]
            Self::NoObjectStore(_) => {
                "turn on the `object-store` feature of migrate-runtime, or use `cargo migrate`"
                    .into()
            }
            #[cfg(feature = "object-store")]
            Self::BucketSettings { .. } => format!("correct {STORE_VARIABLES}"),
            Self::FolderInWorktree { .. } => {
                format!("list it in .gitignore, or name a folder outside with {FOLDER_OPTIONS}")
            }
            Self::Incomplete(_) => {
                "to go on without these, set `allow_incomplete_backup = true` in migrate.toml, \
                 pass --allow-incomplete-backup, or call `Runner::allow_incomplete_backup`"
                    .into()
            }
            Self::NoBackup { .. } => format!("{HOW_TO_LIST} lists the backups"),
            Self::NewerFormat { .. } => "use the release that wrote it, or a later one".into(),
            Self::DamagedCopy { .. } => {
                format!("use another backup; {HOW_TO_LIST} lists them")
            }
        })
    }

    fn into_source(self) -> Option<Box<dyn Error + Send + Sync>> {
        match self {
            Self::Io { error, .. } | Self::RowsNotWritten { error, .. } => Some(error.into()),
            Self::NoHomeDirectory(error) => Some(error.into()),
            _ => None,
        }
    }
}
