//! The operator's backups and restores.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};
use serde::Serialize;

use super::Engine;
use super::undo::{Sources, TableWay, Way};
use crate::ErrorKind;
use crate::backend::Rescue;
use crate::catalog::Catalog;
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::report::{Outcome, RescueCopy, counted, size};
use crate::store::{Backup, BackupKind, Draft};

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

impl Engine {
    /// Under the lock, so that the backup never shows a run half done.
    pub async fn back_up_on_request(&mut self) -> Result<BackupInfo> {
        self.lock().await?;
        let history = match self.history.read(&mut *self.backend).await {
            Err(problem) if problem.kind == ErrorKind::ForeignHistory => Vec::new(),
            history => history?,
        };
        Ok(BackupInfo::from(&self.back_up(BackupKind::Manual, history).await?.0))
    }

    /// `backup` is verified already.
    pub async fn restore(&mut self, backup: Arc<Backup>) -> Result<Restoration> {
        let origin = &backup.manifest.origin;
        if origin.dialect != self.dialect {
            let message = format!("the backup is of a {} database, and this one is {}", origin.dialect, self.dialect);
            return Err(Problem::new(ErrorKind::BadBackup, message).help("restore it into a database of its own sort"));
        }
        let wanted = backup.catalog()?;
        self.lock().await?;
        self.report.backup = Some(backup.path().into());
        self.options.progress.emit(Event::Phase("restoring"));
        match &backup.manifest.tables {
            None => self.restore_whole(&backup, &wanted).await?,
            Some(tables) => {
                let restored = self.restore_tables(&backup, &wanted, tables).await;
                if restored.is_err() {
                    self.backend.rollback().await?;
                }
                restored?;
            }
        }
        self.report.outcome = Outcome::Applied;
        let (rescue_copies, warnings) = (self.report.rescue_copies.clone(), self.report.warnings.clone());
        Ok(Restoration { restored: backup.path().into(), rescue_copies, warnings })
    }

    async fn restore_whole(&mut self, backup: &Backup, wanted: &Catalog) -> Result<()> {
        // None of these may keep a damaged database from being restored.
        let memory = self.journal.read(&mut *self.backend).await.map(|journal| journal.memory).unwrap_or_default();
        let history = self.history.read(&mut *self.backend).await.unwrap_or_default();
        let present = self.backend.catalog(true).await.ok();
        let mut rescue = None;
        if present.as_ref().is_none_or(|present| !present.is_empty()) {
            let draft = self.store()?.draft(BackupKind::Rescue, self.origin(history))?;
            rescue = Some(WholeRescue {
                draft: Some(draft.allowing_omissions(self.options.allow_incomplete_backup)),
                kept: None,
            });
        }
        self.options
            .progress
            .emit(Event::ExpectBytes(backup.manifest.files.iter().map(|file| file.uncompressed_bytes).sum()));
        let restored = self.backend.restore(backup, rescue.as_mut().map(|rescue| rescue as &mut dyn Rescue)).await;
        let could_begin = rescue.as_ref().is_none_or(|rescue| rescue.kept.is_some());
        if let Some(kept) = rescue.and_then(|rescue| rescue.kept) {
            let tables = present.iter().flat_map(Catalog::tables).map(|(name, _)| self.label(name)).collect();
            self.report_rescue(&RescueCopy { tables, path: kept.path().into() });
        }
        // A restore is one transaction, unless it is on MySQL or says otherwise; a lost connection hides its end.
        if restored.as_ref().err().is_none_or(|problem| {
            could_begin
                && (self.dialect == Dialect::MySql
                    || matches!(problem.kind, ErrorKind::Connection | ErrorKind::Interrupted))
        }) {
            self.report.outcome = Outcome::NeedsOperator;
        }
        restored.map_err(|problem| problem.during("the restore failed"))?;

        let now = self.backend.catalog(true).await?;
        let differences = wanted.differences(&now);
        let is_missing = |id: &&crate::catalog::ObjectId| {
            now.get(id).is_none() && wanted.get(id).is_some_and(|object| object.table.is_some())
        };
        self.report.differences = differences.iter().filter(is_missing).map(|id| format!("{id} is missing")).collect();
        if !self.report.differences.is_empty() {
            return Err(Problem::new(ErrorKind::Other, "the database does not hold all that the backup does"));
        }
        // Another account or another release of the server words some definitions differently.
        for id in differences.iter().take(20) {
            self.warn(format!("{id} is not exactly as the backup describes it"));
        }
        if memory.restores > 0 || memory.rescues > 0 {
            self.create_books(&now).await?;
            let restored = self.journal.read(&mut *self.backend).await?.memory;
            self.record(&self.journal.remember(&super::journal::Memory { adopted: restored.adopted, ..memory })?)
                .await?;
        }
        Ok(())
    }

    /// A snapshot or a rescue copy replaces only its own tables.
    async fn restore_tables(&mut self, backup: &Arc<Backup>, copied: &Catalog, tables: &[Name]) -> Result<()> {
        let now = self.catalog(true).await?;
        let mut wanted = now.clone();
        wanted.retain(|object| object.owner().is_none_or(|owner| !tables.contains(owner)));
        copied.objects().for_each(|object| wanted.insert(object.clone()));
        let reload = |table: &Name| TableWay {
            before: table.clone(),
            now: now.table(table).map(|_| table.clone()),
            kept: None,
            redefined: true,
        };
        let way =
            Way { objects: wanted.differences(&now), tables: tables.iter().map(reload).collect(), created: Vec::new() };
        self.backend.begin_undo(&way.losses(&now).into_iter().map(|(table, _)| table).collect::<Vec<_>>()).await?;
        if self.dialect == Dialect::MySql {
            self.report.outcome = Outcome::NeedsOperator;
        }
        self.report.differences = self.go_back(&way, &wanted, &now, &Sources::snapshot(backup.clone()), false).await?;
        if !self.report.differences.is_empty() {
            return Err(Problem::new(ErrorKind::Other, "the restored rows are not those of the copy"));
        }
        for orphans in self.count_orphans(&wanted, tables).await?.into_iter().filter(|orphans| orphans.rows > 0) {
            self.warn(format!(
                "`{}` has {} pointing to no row of `{}`",
                orphans.table,
                counted(orphans.rows as usize, "row"),
                orphans.parent
            ));
        }
        self.backend.commit().await
    }
}

struct WholeRescue {
    draft: Option<Draft>,
    kept: Option<Backup>,
}

#[async_trait]
impl Rescue for WholeRescue {
    fn draft(&mut self) -> &mut Draft {
        self.draft.as_mut().expect("a backend writes the rescue copy before it keeps it")
    }

    async fn keep(&mut self, catalog: &Catalog) -> Result<()> {
        if let Some(draft) = self.draft.take() {
            self.kept = Some(draft.finish(catalog).await?);
        }
        Ok(())
    }
}

impl From<&Backup> for BackupInfo {
    fn from(backup: &Backup) -> Self {
        let manifest = &backup.manifest;
        Self {
            backup: backup.path().into(),
            kind: manifest.kind,
            database: manifest.origin.database.clone(),
            created_at: manifest.created_at.to_rfc3339_opts(chrono::SecondsFormat::Secs, true),
            rows: manifest.files.iter().map(|file| file.content.rows).sum(),
            bytes: manifest.files.iter().map(|file| file.bytes).sum(),
            omitted: manifest.omitted.clone(),
        }
    }
}

impl fmt::Display for BackupInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, rows) = (format!("{:?}", self.kind).to_lowercase(), counted(self.rows as usize, "row"));
        write!(
            formatter,
            "{}  {kind:<9}  {rows:>14}  {:>9}  {}",
            self.created_at,
            size(self.bytes),
            self.backup.display()
        )
    }
}

impl fmt::Display for Restoration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Restored {}.", self.restored.display())?;
        for copy in &self.rescue_copies {
            write!(formatter, "\nWhat was there before is saved in {}.", copy.path.display())?;
        }
        self.warnings.iter().try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}
