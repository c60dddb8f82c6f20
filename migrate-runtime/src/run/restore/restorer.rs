//! What the two kinds of restore share: the checks before, and the result.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::tables::restore_tables;
use super::whole::Restorer;
use crate::error::RestoreError;
use crate::model::RescueCopy;
use crate::run::copies::warn_of_gaps;
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::storage::Backup;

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

/// `backup` is verified already.
pub(crate) async fn restore(job: &mut Job, backup: Arc<Backup>) -> Result<Restoration, Stopped> {
    let dialect = backup.manifest.origin.dialect;
    if dialect != job.target.dialect() {
        return Err(Stopped::refused(RestoreError::OtherDialect {
            backup: dialect,
            database: job.target.dialect(),
        }));
    }
    if backup.manifest.tables.as_ref().is_some_and(Vec::is_empty) {
        return Err(Stopped::refused(RestoreError::NoFullBackup));
    }
    let wanted = backup.catalog().map_err(Stopped::refused)?;
    job.lock().await.map_err(Stopped::refused)?;
    job.activity.backup = Some(backup.path().into());
    job.announce("restoring");
    match &backup.manifest.tables {
        None => {
            Restorer::prepare(job, &backup, &wanted)
                .await
                .map_err(Stopped::refused)?
                .restore()
                .await?
        }
        Some(tables) => restore_tables(job, &backup, &wanted, tables).await?,
    }
    warn_of_gaps(&job.warnings, &backup, "the backup");
    Ok(Restoration {
        restored: backup.path().into(),
        rescue_copies: job.activity.rescue_copies.clone(),
        warnings: job.warnings.to_vec(),
    })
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
        for warning in &self.warnings {
            write!(formatter, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}
