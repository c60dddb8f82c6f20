//! Replacing the whole database with a backup.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use migrate_plan::ObjectKind;

use super::excluded::ExcludedTables;
use super::marker::PostedMarker;
use super::tables::warn_of_orphans;
use crate::db::{Freshness, Rescue, Restore};
use crate::error::{ErrorKind, RestoreError, Result, RunError, StartOverError};
use crate::format::{BackupKind, RetryState};
use crate::model::{Catalog, Object, ObjectId, RescueCopy};
use crate::run::copies::{self, WholeCopy};
use crate::run::job::Job;
use crate::run::outcome::{Handover, Stopped};
use crate::storage::{Backup, Draft};
use crate::support::progress::Event;
use crate::support::wording::table_label;

pub(super) struct Restorer<'a> {
    job: &'a mut Job,
    backup: &'a Arc<Backup>,
    /// The backup's catalog.
    wanted: Catalog,
    /// `None` if the backup has the rows of all tables.
    excluded: Option<ExcludedTables>,
    /// The count of failed attempts, which outlives a restore.
    retry_state: RetryState,
    /// `None` if the database is empty.
    rescue: Option<WholeRescue>,
    /// `None` if the restore is one transaction.
    marker: Option<PostedMarker>,
}

impl<'a> Restorer<'a> {
    pub async fn prepare(
        job: &'a mut Job,
        backup: &'a Arc<Backup>,
        wanted: &'a Catalog,
    ) -> Result<Self> {
        // A database may need its restore because it is damaged, so none of these reads has to
        // succeed.
        let journal = job.target.read_journal().await.ok();
        let history = job.target.read_history().await.unwrap_or_default();
        let present = job.target.backend()?.catalog(Freshness::Fresh).await;
        let (present, excluded) = if backup.manifest.excluded.is_empty() {
            (present.ok(), None)
        } else {
            let present = present.map_err(|error| {
                error
                    .during("the tables that the backup leaves out cannot be kept")
                    .help("restore it into an empty database")
            })?;
            let excluded = ExcludedTables::of(backup, wanted, &present);
            (Some(present), Some(excluded))
        };
        let wanted = excluded.as_ref().map_or(wanted, |it| &it.wanted).clone();

        let mut rescue = None;
        if !present.as_ref().is_some_and(Catalog::is_empty) {
            let copy = WholeCopy {
                kind: BackupKind::Rescue,
                precedes: None,
                history,
                has_unfinished_run: !journal.as_ref().is_some_and(|journal| journal.is_closed()),
            };
            rescue = Some(WholeRescue {
                draft: Some(copies::draft_whole(
                    job,
                    &copies::writable_store(job)?,
                    copy,
                )?),
                kept: None,
                tables: present
                    .iter()
                    .flat_map(Catalog::tables)
                    .map(|(name, _)| table_label(name))
                    .collect(),
            });
        }
        let mut marker = None;
        if let Some(present) = &present
            && job
                .target
                .backend()?
                .restores_in_pieces(present, &wanted)
                .await?
        {
            marker = Some(PostedMarker::post(job, backup.path(), present).await?);
        }
        let retry_state = journal
            .map(|journal| journal.retry_state)
            .unwrap_or_default();
        Ok(Self {
            job,
            backup,
            wanted,
            excluded,
            retry_state,
            rescue,
            marker,
        })
    }

    /// For a `wanted` with only built-in objects. Those may change as the rest goes, so they are
    /// not compared.
    pub async fn clear(mut self) -> Result<(), Stopped> {
        let now = self.replace().await?;
        let left = now
            .objects()
            .filter(|it| !it.built_in && !it.has_other_owner);
        let left: Vec<_> = left.map(|object| object.id.to_string()).collect();
        if left.is_empty() {
            return Ok(());
        }
        Err(Stopped::needs_operator(StartOverError::NotEmptied(left)))
    }

    pub async fn restore(mut self) -> Result<(), Stopped> {
        let now = self.replace().await?;
        self.compare_with_backup(&now)?;
        self.settle_journal(&now)
            .await
            .map_err(Stopped::needs_operator)?;
        if let Some(excluded) = &self.excluded {
            excluded.report(&self.job.warnings);
            let mut tables = excluded.tables.clone();
            tables.extend(self.backup.manifest.excluded.iter().cloned());
            let checked = warn_of_orphans(self.job, &now, &tables).await;
            checked.map_err(Stopped::needs_operator)?;
        }
        Ok(())
    }

    /// Returns the catalog afterwards.
    async fn replace(&mut self) -> Result<Catalog, Stopped> {
        let files = &self.backup.manifest.files;
        let bytes = files.iter().map(|file| file.uncompressed_bytes).sum();
        self.job.options.progress.emit(Event::ExpectBytes(bytes));
        let loaded = self.load().await;
        self.report_rescue_copy();
        if let Err(error) = loaded {
            let error = error.during("the restore failed");
            return Err(if self.is_as_before(&error).await {
                Stopped::refused(error)
            } else {
                Stopped::needs_operator(error)
            });
        }
        self.read_catalog().await.map_err(Stopped::needs_operator)
    }

    async fn load(&mut self) -> Result<()> {
        let (backup, wanted) = (self.backup, &self.wanted);
        let no_objects = BTreeSet::new();
        let kept = self.excluded.as_ref().map_or(&no_objects, |it| &it.kept);
        let target = &mut self.job.target;
        let rescue = self.rescue.as_mut().map(|rescue| rescue as &mut dyn Rescue);
        if self.marker.is_none() {
            let all = Restore {
                backup,
                wanted,
                kept,
                spares: &|_| false,
            };
            return target.backend()?.restore(&all, rescue).await;
        }
        // The journal holds the marker, so it is replaced last. So is its schema, if the backup
        // lacks that.
        let info = target.info.clone();
        let journal = info.catalog_name(&target.journal.name);
        let goes_last = |object: &Object| {
            let is_journal = object
                .owner()
                .is_some_and(|owner| info.is_same_table(owner, &journal));
            let is_its_schema = object.id.kind == ObjectKind::Schema
                && journal.schema.as_ref() == Some(&object.id.name.name);
            is_journal || (is_its_schema && wanted.get(&object.id).is_none())
        };
        let mut first = wanted.clone();
        first.retain(|object| !goes_last(object));
        let mut last = wanted.clone();
        last.retain(goes_last);
        let backend = target.backend()?;
        backend
            .restore(
                &Restore {
                    backup,
                    wanted: &first,
                    kept,
                    spares: &goes_last,
                },
                rescue,
            )
            .await?;
        backend
            .restore(
                &Restore {
                    backup,
                    wanted: &last,
                    kept,
                    spares: &|object| !goes_last(object),
                },
                None,
            )
            .await
    }

    fn report_rescue_copy(&mut self) {
        if let Some(WholeRescue {
            kept: Some(kept),
            tables,
            ..
        }) = &self.rescue
        {
            copies::warn_of_gaps(&self.job.warnings, kept, "the rescue copy");
            self.job.activity.add_rescue_copy(RescueCopy {
                tables: tables.clone(),
                path: kept.path().into(),
                application_writes: Default::default(),
            });
        }
    }

    /// Whether the database is sure to be as it was, although the restore failed with `error`.
    async fn is_as_before(&mut self, error: &RunError) -> bool {
        // A backend overwrites nothing before the rescue copy is kept.
        let stopped_before_rescue = self
            .rescue
            .as_ref()
            .is_some_and(|rescue| rescue.kept.is_none());
        let Some(marker) = self.marker.take() else {
            // A lost connection hides how the one transaction ended.
            let end_is_unknown =
                matches!(error.kind, ErrorKind::Connection | ErrorKind::Interrupted);
            return stopped_before_rescue || !end_is_unknown;
        };
        let was_empty = self.rescue.is_none();
        let is_untouched =
            stopped_before_rescue || (was_empty && self.holds_only_the_journal().await);
        is_untouched && marker.remove(&mut self.job.target).await.is_ok()
    }

    async fn holds_only_the_journal(&mut self) -> bool {
        let target = &self.job.target;
        let journal = target.info.catalog_name(&target.journal.name);
        let is_nothing = |object: &Object| object.built_in || object.owner() == Some(&journal);
        self.read_catalog()
            .await
            .is_ok_and(|now| now.objects().all(is_nothing))
    }

    async fn read_catalog(&mut self) -> Result<Catalog> {
        self.job.target.backend()?.catalog(Freshness::Fresh).await
    }

    fn compare_with_backup(&self, now: &Catalog) -> Result<(), Stopped> {
        let differences = self.wanted.differences(now);
        let missing_tables: Vec<_> = differences
            .iter()
            .filter(|id| id.kind == ObjectKind::Table && now.get(id).is_none())
            .filter(|id| !self.wanted.has_other_owner(id))
            .map(|id| format!("{id} is missing"))
            .collect();
        if !missing_tables.is_empty() {
            let handover = Handover {
                differences: missing_tables,
                ..Handover::default()
            };
            return Err(Stopped::handed_over(RestoreError::MissingTables, handover));
        }
        // Another account or another release of the server words some definitions differently.
        for id in &differences {
            let object = now.get(id).or(self.wanted.get(id));
            let object = object.filter(|object| object.has_other_owner);
            // The warning about another role's table speaks for its parts.
            let table = object.and_then(|object| object.part_of.as_ref());
            if table.is_some_and(|table| differences.contains(&ObjectId::table(table))) {
                continue;
            }
            self.job.warnings.add(match (now.get(id), object) {
                (None, Some(_)) => format!(
                    "{id} was not restored, since it belongs to another role; that takes its \
                     owner or a superuser"
                ),
                (Some(_), Some(_)) => {
                    format!("{id} is not as in the backup, but belongs to another role")
                }
                (Some(_), None) if self.wanted.get(id).is_none() => {
                    format!("{id} is not in the backup, but stays: it is another account's, or one of those needs it")
                }
                (Some(_), None) => format!("{id} is not exactly as the backup describes it"),
                (None, None) => format!("{id} of the backup could not be restored"),
            });
        }
        Ok(())
    }

    /// Carries the count of failed attempts over, and removes a marker that came with a rescue
    /// copy's journal.
    async fn settle_journal(&mut self, now: &Catalog) -> Result<()> {
        let target = &mut self.job.target;
        let restored = target.read_journal().await.unwrap_or_default();
        let mut statements = Vec::new();
        if restored.restore.is_some() {
            statements.push(target.journal.unmark_restore());
        }
        if self.retry_state.restores > 0 || self.retry_state.rescues > 0 {
            target.create_metadata_tables(now).await?;
            let state = RetryState {
                adopted: restored.retry_state.adopted,
                first_run: restored.retry_state.first_run,
                ..self.retry_state.clone()
            };
            statements.extend(target.journal.store_retry_state(&state)?);
        }
        if statements.is_empty() {
            return Ok(());
        }
        target.record(&statements).await
    }
}

/// The copy of all that a restore is about to overwrite.
struct WholeRescue {
    /// `None` once it is kept.
    draft: Option<Draft>,
    kept: Option<Backup>,
    tables: Vec<String>,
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
