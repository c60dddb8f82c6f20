//! What the operator is told of a backup and of a restore.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use crate::report::{RescueCopy, counted, size};
use crate::store::{Backup, BackupKind};

/// A backup or a rescue copy on disk.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BackupInfo {
    /// Its folder.
    pub backup: PathBuf,
    /// Why it was taken.
    pub kind: BackupKind,
    /// The database's name.
    pub database: String,
    /// When it was begun, in RFC 3339.
    pub created_at: String,
    /// How many rows it holds.
    pub rows: u64,
    /// Its size on disk, without its snapshots.
    pub bytes: u64,
    /// What it knowingly leaves out.
    pub omitted: Vec<String>,
    /// Whether it was taken after a run or a restore had crashed, and so holds half of that.
    pub unfinished_run: bool,
    /// What somebody should know of a backup that was just taken. Empty in a list of backups.
    pub warnings: Vec<String>,
}

/// What a restore did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Restoration {
    /// The backup that the database now holds.
    pub restored: PathBuf,
    /// What was there before, unless nothing was.
    pub rescue_copies: Vec<RescueCopy>,
    /// Things that did not stop the restore, but that somebody should read.
    pub warnings: Vec<String>,
}

impl From<&Backup> for BackupInfo {
    fn from(backup: &Backup) -> Self {
        let manifest = &backup.manifest;
        Self {
            backup: backup.path().into(),
            kind: manifest.kind,
            database: manifest.origin.database.clone(),
            created_at: manifest
                .created_at
                .to_rfc3339_opts(chrono::SecondsFormat::Secs, true),
            rows: manifest.files.iter().map(|file| file.content.rows).sum(),
            bytes: manifest.files.iter().map(|file| file.bytes).sum(),
            omitted: manifest.omitted.clone(),
            unfinished_run: manifest.unfinished_run,
            warnings: Vec::new(),
        }
    }
}

impl fmt::Display for BackupInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, rows) = (
            format!("{:?}", self.kind).to_lowercase(),
            counted(self.rows as usize, "row"),
        );
        write!(
            formatter,
            "{}  {kind:<9}  {rows:>14}  {:>9}  {}",
            self.created_at,
            size(self.bytes),
            self.backup.display()
        )?;
        if self.unfinished_run {
            formatter.write_str("  (holds half a run)")?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}

impl fmt::Display for Restoration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Restored {}.", self.restored.display())?;
        for copy in &self.rescue_copies {
            write!(
                formatter,
                "\nWhat was there before is saved in {}.",
                copy.path.display()
            )?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}
