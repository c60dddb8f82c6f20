//! Going back to one checkpoint, and checking that it worked.

use migrate_plan::{Name, ObjectKind};

use super::revert::{Reverter, begin_undo};
use super::sources::RowSources;
use crate::db::Freshness;
use crate::error::{JournalError, Result};
use crate::format::{CheckpointUndone, Entry};
use crate::model::{Catalog, Direction, ObjectId, UndoneBy};
use crate::planning::attribution::{Evidence, describe, with_changed_parts};
use crate::planning::undo_plan::UndoPlan;
use crate::planning::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::run::proof::{count_orphans, new_orphans};
use crate::run::target::ApplicationCatalog;
use crate::support::fault;
use crate::support::wording::table_label;

pub(super) enum Step {
    Undone {
        result: CheckpointUndone,
        catalog_after: ApplicationCatalog,
    },
    /// Nothing was touched.
    Impossible { reasons: Vec<String> },
}

pub(super) struct CheckpointUndo<'a> {
    pub job: &'a mut Job,
    pub run: &'a UnfinishedRun,
    /// The run's last checkpoint that is not undone.
    pub open: &'a OpenCheckpoint,
    pub rescue_copies: &'a mut RescueCopies,
    pub may_restore: bool,
}

impl CheckpointUndo<'_> {
    /// `known` is the present catalog, if the step before has just read it.
    pub async fn go_back(mut self, known: Option<ApplicationCatalog>) -> Result<Step> {
        let before = &self.run.catalog;
        let now = match known {
            Some(known) => known,
            None => self.job.target.read_catalog(Freshness::Fresh).await?,
        };
        let evidence = Evidence::of(self.run, self.open, now.has_other_sets);
        let mut plan = UndoPlan::between(before, &now.objects, &evidence);
        let doubts_every_table = evidence.doubts_every_table(before);

        let sources = RowSources::open(
            &self.job.options,
            &self.run.record,
            self.open.checkpoint.snapshot.as_ref(),
            &plan,
            doubts_every_table,
        )
        .await;
        // A table that the run made needs no copy, if undoing an earlier checkpoint drops it
        // anyway.
        plan.tables.retain(|table| {
            table.redefined
                || sources.of(&table.before, before).is_some()
                || !self.run.will_drop(&table.before)
        });
        let reasons = sources.explain_missing(&plan, before);
        if !reasons.is_empty() {
            return Ok(Step::Impossible { reasons });
        }

        fault::point("before-undo");
        begin_undo(&mut self.job.target, &plan, &now.objects).await?;
        let mut reverter = Reverter {
            job: self.job,
            before,
            sources: &sources,
        };
        reverter.spare_unchanged_tables(&mut plan).await?;
        let reloaded: Vec<_> = plan.reloads().map(|table| table.before.clone()).collect();
        if !reloaded.is_empty() && !self.may_restore {
            let tables = reloaded.iter().map(table_label).collect();
            return Err(JournalError::StaleRun { tables }.into());
        }
        if let Some(copy) = reverter
            .rescue(&plan, &now.objects, self.rescue_copies)
            .await?
        {
            reverter
                .job
                .target
                .append_to_journal(Entry::Rescued(copy))
                .await?;
        }
        let mut differences = reverter.revert(&plan, &now.objects).await?;

        let after = if plan.is_empty() {
            now
        } else {
            self.read_catalog_after().await?
        };
        let deferred = self.compare_objects(&evidence, &after.objects, &mut differences);
        if differences.is_empty() {
            differences = self
                .compare_rows(&reloaded, &sources, doubts_every_table)
                .await?;
        }
        let by = if reloaded.is_empty() {
            UndoneBy::Inverse
        } else if evidence.ran_unknown_statement
            || reloaded
                .iter()
                .any(|table| sources.comes_from_backup(table, before))
        {
            UndoneBy::Backup
        } else {
            UndoneBy::Snapshot
        };
        let result = CheckpointUndone {
            by,
            differences,
            deferred,
        };
        self.commit(&result).await?;
        Ok(Step::Undone {
            result,
            catalog_after: after,
        })
    }

    async fn read_catalog_after(&mut self) -> Result<ApplicationCatalog> {
        // The last step reads afresh: a stale cache could hide a difference from the proof.
        let freshness = if self.run.has_one_checkpoint_left() {
            Freshness::Fresh
        } else {
            Freshness::Cached
        };
        self.job.target.read_catalog(freshness).await
    }

    /// Adds what differs for good to `differences`, and returns what an earlier checkpoint may
    /// still put right.
    fn compare_objects(
        &self,
        evidence: &Evidence<'_>,
        after: &Catalog,
        differences: &mut Vec<String>,
    ) -> Vec<(ObjectId, String)> {
        let before = &self.run.catalog;
        let mut deferred = Vec::new();
        for id in evidence.differences(before, after) {
            let difference = describe(&id, before, after);
            if id.kind == ObjectKind::Table {
                differences.push(difference);
            } else {
                deferred.push((id, difference));
            }
        }
        for id in with_changed_parts(before, after) {
            differences.push(format!("objects that belong to {id} are not as before"));
        }
        let checkpoint = &self.open.checkpoint;
        for (name, position) in &checkpoint.write_set.elsewhere {
            if checkpoint.executed.includes(*position) {
                differences.push(format!(
                    "`{name}` is in another database, which undo does not reach"
                ));
            }
        }
        deferred
    }

    /// Checks what the `reloaded` tables, which were compared as they were loaded, do not show by
    /// themselves.
    async fn compare_rows(
        &mut self,
        reloaded: &[Name],
        sources: &RowSources,
        doubts_every_table: bool,
    ) -> Result<Vec<String>> {
        let before = &self.run.catalog;
        // If every table has its rows from before, so has every foreign key.
        if doubts_every_table {
            let mut reverter = Reverter {
                job: self.job,
                before,
                sources,
            };
            return reverter.compare_other_tables(reloaded).await;
        }
        let orphans = count_orphans(&mut self.job.target, before, reloaded).await?;
        Ok(new_orphans(&self.open.checkpoint.orphans, &orphans))
    }

    /// Puts the history back, and commits that with the undo and its entry in the journal.
    async fn commit(&mut self, result: &CheckpointUndone) -> Result<()> {
        let target = &mut self.job.target;
        let record = &self.run.record;
        let rows = record
            .files
            .get(self.open.checkpoint.files.clone())
            .unwrap_or_default();
        let mut statements = target.history.delete(rows);
        if record.direction == Direction::Down {
            statements.extend(target.history.insert(rows));
        }
        statements.extend(target.journal.append(Entry::Undone(result.clone()))?);
        target.record(&statements).await?;
        target.backend()?.commit().await?;
        fault::point("after-undo");
        Ok(())
    }
}
