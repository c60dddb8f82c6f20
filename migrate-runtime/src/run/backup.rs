//! A backup on request, and what an operator is told of any backup.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use super::copies::{self, WholeCopy};
use super::job::Job;
use crate::error::{ErrorKind, Result};
use crate::format::BackupKind;
use crate::model::Direction;
use crate::storage::Backup;
use crate::support::wording::{counted, size};

/// Under the lock, so that no run is under way. One that has crashed is still half done, and the
/// backup says so.
pub(crate) async fn back_up_on_request(job: &mut Job) -> Result<BackupInfo> {
    job.lock_for_reading().await?;
    let history = match job.target.read_history().await {
        Err(error) if error.kind == ErrorKind::ForeignHistory => Vec::new(),
        history => history?,
    };
    // A journal that cannot be read does not show that the last run ended.
    let journal = job.target.read_journal().await;
    let copy = WholeCopy {
        kind: BackupKind::Manual,
        precedes: None,
        history,
        has_unfinished_run: !journal.is_ok_and(|journal| journal.is_closed()),
    };
    let (backup, _) = copies::back_up(job, copy).await?;
    Ok(BackupInfo {
        warnings: job.warnings.to_vec(),
        ..BackupInfo::from(&backup)
    })
}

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
    /// The first migration that the run after it applied, or took back.
    pub precedes: Option<String>,
    /// Whether that run went down.
    pub precedes_down: bool,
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
    /// Whether its run took no full backup, so that it holds only that run's snapshots.
    pub only_affected: bool,
    /// Whether it needs a key to be restored.
    pub encrypted: bool,
    /// What somebody should know of a backup that was just taken. Empty in a list of backups.
    pub warnings: Vec<String>,
}

impl From<&Backup> for BackupInfo {
    fn from(backup: &Backup) -> Self {
        let manifest = &backup.manifest;
        let run = manifest.origin.precedes.as_ref();
        Self {
            precedes: run.and_then(|run| run.migrations.first().cloned()),
            precedes_down: run.is_some_and(|run| run.direction == Direction::Down),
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
            only_affected: manifest.kind == BackupKind::Automatic
                && manifest.tables.as_ref().is_some_and(Vec::is_empty),
            encrypted: manifest.is_encrypted(),
            warnings: Vec::new(),
        }
    }
}

impl fmt::Display for BackupInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            BackupKind::Automatic => "automatic",
            BackupKind::Manual => "manual",
            BackupKind::Snapshot => "snapshot",
            BackupKind::Rescue => "rescue",
        };
        let rows = counted(self.rows as usize, "row");
        write!(
            formatter,
            "{}  {kind:<9}  {rows:>14}  {:>9}  {}",
            self.created_at,
            size(self.bytes),
            self.backup.display()
        )?;
        match &self.precedes {
            Some(name) if self.precedes_down => write!(formatter, "  before taking back {name}")?,
            Some(name) => write!(formatter, "  before {name}")?,
            None => {}
        }
        if self.encrypted {
            formatter.write_str("  (encrypted)")?;
        }
        if self.unfinished_run {
            formatter.write_str("  (holds half a run)")?;
        }
        if self.only_affected {
            formatter.write_str("  (holds only snapshots)")?;
        }
        for warning in &self.warnings {
            write!(formatter, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}
