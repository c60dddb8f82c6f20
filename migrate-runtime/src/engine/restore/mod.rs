//! The operator's backups and restores.

mod notice;
mod results;

use std::sync::Arc;

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

pub use self::results::{BackupInfo, Restoration};
use super::Engine;
use super::journal::Memory;
use super::undo::{Sources, TableWay, Way};
use crate::ErrorKind;
use crate::backend::{Rescue, Restore};
use crate::catalog::{Catalog, Object, ObjectId};
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::report::{Outcome, RescueCopy, counted};
use crate::store::{Backup, BackupKind, Draft};

impl Engine {
    /// Under the lock, so that no run is under way. One that has crashed is still half done, and the backup says so.
    pub async fn back_up_on_request(&mut self) -> Result<BackupInfo> {
        self.lock().await?;
        let history = match self.history.read(&mut *self.backend).await {
            Err(problem) if problem.kind == ErrorKind::ForeignHistory => Vec::new(),
            history => history?,
        };
        let unfinished_run = self.has_unfinished_run().await;
        let (backup, _) = self
            .back_up(BackupKind::Manual, history, unfinished_run)
            .await?;
        Ok(BackupInfo {
            warnings: self.warnings.to_vec(),
            ..BackupInfo::from(&backup)
        })
    }

    /// A journal that cannot be read does not show that the last run ended.
    async fn has_unfinished_run(&mut self) -> bool {
        !self
            .journal
            .read(&mut *self.backend)
            .await
            .is_ok_and(|journal| journal.is_closed())
    }

    /// `backup` is verified already.
    pub async fn restore(&mut self, backup: Arc<Backup>) -> Result<Restoration> {
        let origin = &backup.manifest.origin;
        if origin.dialect != self.dialect {
            let message = format!(
                "the backup is of a {} database, and this one is {}",
                origin.dialect, self.dialect
            );
            return Err(Problem::new(ErrorKind::BadBackup, message)
                .help("restore it into a database of its own sort"));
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
        self.warn_of_gaps(&backup, "the backup");
        let (rescue_copies, warnings) = (self.report.rescue_copies.clone(), self.warnings.to_vec());
        Ok(Restoration {
            restored: backup.path().into(),
            rescue_copies,
            warnings,
        })
    }

    async fn restore_whole(&mut self, backup: &Backup, wanted: &Catalog) -> Result<()> {
        // None of these may keep a damaged database from being restored.
        let memory = self
            .journal
            .read(&mut *self.backend)
            .await
            .map(|journal| journal.memory)
            .unwrap_or_default();
        let history = self
            .history
            .read(&mut *self.backend)
            .await
            .unwrap_or_default();
        let present = self.backend.catalog(true).await.ok();
        let mut rescue = None;
        if present.as_ref().is_none_or(|present| !present.is_empty()) {
            let unfinished_run = self.has_unfinished_run().await;
            let draft = self
                .store()?
                .draft(BackupKind::Rescue, self.origin(history))?
                .during_unfinished_run(unfinished_run);
            let draft = Some(draft.allowing_omissions(self.options.allow_incomplete_backup));
            rescue = Some(WholeRescue { draft, kept: None });
        }
        let mut notice = None;
        if let Some(present) = &present
            && self.backend.restores_in_pieces(present, wanted).await?
        {
            notice = Some(self.post_notice(backup.path(), present).await?);
        }
        let tables = present
            .iter()
            .flat_map(Catalog::tables)
            .map(|(name, _)| self.label(name))
            .collect();
        drop(present);

        let bytes = backup
            .manifest
            .files
            .iter()
            .map(|file| file.uncompressed_bytes)
            .sum();
        self.options.progress.emit(Event::ExpectBytes(bytes));
        let saving = rescue.as_mut().map(|rescue| rescue as &mut dyn Rescue);
        let restored = match notice {
            Some(_) => self.restore_the_journal_last(backup, wanted, saving).await,
            None => {
                self.backend
                    .restore(
                        &Restore {
                            backup,
                            wanted,
                            spares: &|_| false,
                        },
                        saving,
                    )
                    .await
            }
        };
        let could_begin = match &rescue {
            Some(rescue) => rescue.kept.is_some(),
            None => restored.is_ok() || notice.is_none() || !self.holds_only_the_journal().await,
        };
        if let Some(kept) = rescue.and_then(|rescue| rescue.kept) {
            self.warn_of_gaps(&kept, "the rescue copy");
            self.report_rescue(&RescueCopy {
                tables,
                path: kept.path().into(),
            });
        }
        // A lost connection hides how a transaction ended.
        let is_untouched = restored.as_ref().is_err_and(|problem| {
            !could_begin
                || notice.is_none()
                    && !matches!(problem.kind, ErrorKind::Connection | ErrorKind::Interrupted)
        });
        let is_as_before = match notice {
            Some(notice) if is_untouched => self.withdraw_notice(notice).await.is_ok(),
            _ => is_untouched,
        };
        if !is_as_before {
            self.report.outcome = Outcome::NeedsOperator;
        }
        restored.map_err(|problem| problem.during("the restore failed"))?;
        // The database has changed, so a failure from here on must not read as a refusal.
        self.report.outcome = Outcome::NeedsOperator;
        let now = self.compare_with_backup(wanted).await?;
        self.carry_over(memory, &now).await
    }

    async fn holds_only_the_journal(&mut self) -> bool {
        let journal = self.site.local(self.dialect, &self.journal.table);
        let is_nothing = |object: &Object| object.built_in || object.owner() == Some(&journal);
        self.backend
            .catalog(true)
            .await
            .is_ok_and(|now| now.objects().all(is_nothing))
    }

    /// The journal holds the notice.
    async fn restore_the_journal_last(
        &mut self,
        backup: &Backup,
        wanted: &Catalog,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        let (site, journal) = (
            self.site.clone(),
            self.site.local(self.dialect, &self.journal.table),
        );
        let is_its_schema = |id: &ObjectId| {
            id.kind == ObjectKind::Schema && journal.schema.as_ref() == Some(&id.name.name)
        };
        let is_last = |object: &Object| {
            object
                .owner()
                .is_some_and(|owner| site.is_same_table(owner, &journal))
                || is_its_schema(&object.id) && wanted.get(&object.id).is_none()
        };
        let (mut first, mut last) = (wanted.clone(), wanted.clone());
        first.retain(|object| !is_last(object));
        last.retain(is_last);
        self.backend
            .restore(
                &Restore {
                    backup,
                    wanted: &first,
                    spares: &is_last,
                },
                rescue,
            )
            .await?;
        self.backend
            .restore(
                &Restore {
                    backup,
                    wanted: &last,
                    spares: &|object| !is_last(object),
                },
                None,
            )
            .await
    }

    /// Returns the catalog as it is now.
    async fn compare_with_backup(&mut self, wanted: &Catalog) -> Result<Catalog> {
        let now = self.backend.catalog(true).await?;
        let differences = wanted.differences(&now);
        let is_missing = |id: &&ObjectId| id.kind == ObjectKind::Table && now.get(id).is_none();
        self.report.differences = differences
            .iter()
            .filter(is_missing)
            .map(|id| format!("{id} is missing"))
            .collect();
        if !self.report.differences.is_empty() {
            return Err(Problem::new(
                ErrorKind::Other,
                "the database does not hold all that the backup does",
            ));
        }
        // Another account or another release of the server words some definitions differently.
        for id in &differences {
            self.warn(if now.get(id).is_none() {
                format!("{id} of the backup could not be restored")
            } else {
                format!("{id} is not exactly as the backup describes it")
            });
        }
        Ok(now)
    }

    /// The count of failed attempts outlives a restore. A notice does not, though a rescue copy holds one.
    async fn carry_over(&mut self, memory: Memory, now: &Catalog) -> Result<()> {
        let restored = self
            .journal
            .read(&mut *self.backend)
            .await
            .unwrap_or_default();
        let mut statements = Vec::from_iter(restored.restore.map(|_| self.journal.close_restore()));
        if memory.restores > 0 || memory.rescues > 0 {
            self.create_books(now).await?;
            statements.extend(self.journal.remember(&Memory {
                adopted: restored.memory.adopted,
                ..memory
            })?);
        }
        if statements.is_empty() {
            Ok(())
        } else {
            self.record(&statements).await
        }
    }

    /// A snapshot or a rescue copy replaces only its own tables.
    async fn restore_tables(
        &mut self,
        backup: &Arc<Backup>,
        copied: &Catalog,
        tables: &[Name],
    ) -> Result<()> {
        let now = self.catalog(true).await?;
        let mut wanted = now.clone();
        wanted.retain(|object| object.owner().is_none_or(|owner| !tables.contains(owner)));
        copied
            .objects()
            .for_each(|object| wanted.insert(object.clone()));
        let reload = |table: &Name| TableWay {
            before: table.clone(),
            now: now.table(table).map(|_| table.clone()),
            kept: None,
            redefined: true,
        };
        let way = Way {
            objects: wanted.differences(&now),
            tables: tables.iter().map(reload).collect(),
            created: Vec::new(),
        };
        let mut notice = None;
        if self.backend.restores_in_pieces(copied, copied).await? {
            notice = Some(self.post_notice(backup.path(), &now).await?);
            self.report.outcome = Outcome::NeedsOperator;
        }
        self.backend
            .begin_undo(
                &way.losses(&now)
                    .into_iter()
                    .map(|(table, _)| table)
                    .collect::<Vec<_>>(),
            )
            .await?;
        self.report.differences = self
            .go_back(
                &way,
                &wanted,
                &now,
                &Sources::snapshot(backup.clone()),
                false,
            )
            .await?;
        if !self.report.differences.is_empty() {
            return Err(Problem::new(
                ErrorKind::Other,
                "the restored rows are not those of the copy",
            ));
        }
        for orphans in self
            .count_orphans(&wanted, tables)
            .await?
            .into_iter()
            .filter(|orphans| orphans.rows > 0)
        {
            self.warn(format!(
                "`{}` has {} pointing to no row of `{}`",
                orphans.table,
                counted(orphans.rows as usize, "row"),
                orphans.parent
            ));
        }
        self.backend.commit().await?;
        match notice {
            Some(notice) => self.withdraw_notice(notice).await,
            None => Ok(()),
        }
    }
}

struct WholeRescue {
    draft: Option<Draft>,
    kept: Option<Backup>,
}

#[async_trait]
impl Rescue for WholeRescue {
    fn draft(&mut self) -> &mut Draft {
        self.draft
            .as_mut()
            .expect("a backend writes the rescue copy before it keeps it")
    }

    async fn keep(&mut self, catalog: &Catalog) -> Result<()> {
        if let Some(draft) = self.draft.take() {
            self.kept = Some(draft.finish(catalog).await?);
        }
        Ok(())
    }
}
