//! Taking backups, snapshots and rescue copies.

use migrate_plan::Name;

use super::Engine;
use super::history::Applied;
use crate::catalog::Catalog;
use crate::fault;
use crate::problem::Result;
use crate::progress::Event;
use crate::report::{RescueCopy, Snapshot};
use crate::store::{Backup, BackupKind, Origin, Store};

impl Engine {
    /// The backup directory, checked and ready for writing.
    pub(super) fn store(&mut self) -> Result<Store> {
        let store = Store::locate(
            self.options.backup_dir.as_deref(),
            self.options.progress.clone(),
        )?;
        if let Some(warning) = store.prepare()? {
            self.warn(warning);
        }
        Ok(store)
    }

    pub(super) fn origin(&self, history: Vec<Applied>) -> Origin {
        Origin {
            dialect: self.dialect,
            database: self.site.database.clone(),
            identity: self.site.identity.clone(),
            server_version: self.site.server_version.clone(),
            collation: self.site.collation.clone(),
            history_table: self.site.local(self.dialect, &self.history.table),
            history,
        }
    }

    /// Backs up the whole database, and returns the catalog that the backup holds.
    pub(super) async fn back_up(
        &mut self,
        kind: BackupKind,
        history: Vec<Applied>,
        unfinished_run: bool,
    ) -> Result<(Backup, Catalog)> {
        let store = self.store()?;
        self.options.progress.emit(Event::Phase("backing up"));
        self.expect_bytes().await;
        fault::point("before-backup");
        let mut draft = store
            .draft(kind, self.origin(history))?
            .allowing_omissions(self.options.allow_incomplete_backup)
            .during_unfinished_run(unfinished_run);
        let dumped = self.stop.abandoning(self.backend.back_up(&mut draft)).await;
        let catalog = dumped.map_err(|problem| problem.during("the backup failed"))?;
        let backup = draft
            .finish(&catalog)
            .await
            .map_err(|problem| problem.during("the backup failed"))?;
        fault::point("after-backup");
        self.options.progress.emit(Event::Saved {
            what: "backup",
            path: backup.path(),
        });
        self.warn_of_gaps(&backup, "the backup");
        if kind == BackupKind::Automatic
            && let Err(problem) = store.prune(&backup)
        {
            self.warn(format!("old backups were not pruned: {}", problem.message));
        }
        Ok((backup, catalog))
    }

    /// Says in what way `copy`, here called `name`, is not a whole and settled database.
    pub(super) fn warn_of_gaps(&self, copy: &Backup, name: &str) {
        for omitted in &copy.manifest.omitted {
            self.warn(format!("{name} leaves out {omitted}"));
        }
        if copy.manifest.unfinished_run {
            self.warn(format!("{name} holds half of an unfinished run or restore; undoing that needs the copies it made, so keep them too"));
        }
    }

    /// Gives a progress bar its end. Only a terminal has a use for the extra query.
    async fn expect_bytes(&mut self) {
        if self.options.progress.draws_bars()
            && let Ok(sizes) = self.backend.table_sizes().await
        {
            self.options
                .progress
                .emit(Event::ExpectBytes(sizes.values().sum()));
        }
    }

    pub(super) async fn snapshot(
        &mut self,
        run: &Backup,
        stage: usize,
        catalog: &Catalog,
        tables: &[Name],
    ) -> Result<Backup> {
        self.options
            .progress
            .emit(Event::Phase("taking a snapshot"));
        fault::point("before-snapshot");
        let store = Store::locate(run.path().parent(), self.options.progress.clone())?;
        let mut draft = store
            .draft_snapshot(run, stage, self.origin(Vec::new()))?
            .limited_to(tables);
        self.backend
            .copy_tables(catalog, tables, &mut draft)
            .await?;
        let snapshot = draft.finish(catalog).await?;
        fault::point("after-snapshot");
        let entries = tables.iter().map(|table| Snapshot {
            table: self.label(table),
            path: snapshot.path().into(),
        });
        self.report.snapshots.extend(entries.collect::<Vec<_>>());
        Ok(snapshot)
    }

    pub(super) async fn rescue(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
    ) -> Result<RescueCopy> {
        let store = self.store()?;
        self.options
            .progress
            .emit(Event::Phase("saving a rescue copy"));
        fault::point("before-rescue");
        if self.earlier_rescues.is_none() {
            let copies = store.list()?.into_iter();
            self.earlier_rescues = Some(
                copies
                    .filter(|copy| copy.manifest.kind == BackupKind::Rescue)
                    .collect(),
            );
        }
        let mut draft = store
            .draft(BackupKind::Rescue, self.origin(Vec::new()))?
            .limited_to(tables);
        self.backend
            .copy_tables(catalog, tables, &mut draft)
            .await?;
        let written = draft.finish(catalog).await?;
        let path = written.path().to_owned();
        let saved = written.or_its_twin(self.earlier_rescues.as_deref().unwrap_or_default())?;
        self.saved_new_rescue |= saved == path;
        fault::point("after-rescue");
        self.options.progress.emit(Event::Saved {
            what: "rescue copy",
            path: &saved,
        });
        let copy = RescueCopy {
            tables: tables.iter().map(|table| self.label(table)).collect(),
            path: saved,
        };
        self.report_rescue(&copy);
        Ok(copy)
    }

    pub(super) fn report_rescue(&mut self, copy: &RescueCopy) {
        if self
            .report
            .rescue_copies
            .iter()
            .all(|known| known.path != copy.path)
        {
            self.report.rescue_copies.push(copy.clone());
        }
    }
}
