//! Going back to one checkpoint, and checking that it worked.

use std::collections::BTreeMap;

use migrate_plan::{Name, ObjectKind};

use super::merge::{self, Adjustment, ConflictLedger, MergedRows, StagedMerge, Stager};
use super::rescue::Rescuer;
use super::revert::{Reverter, tables_to_hold};
use super::sources::{MOVED_BACKUPS, RowSources, is_lost};
use super::stage_copies::StageCopies;
use crate::db::Freshness;
use crate::error::{JournalError, Result};
use crate::format::{CheckpointUndone, Entry, Orphans};
use crate::model::{Catalog, Conflict, Direction, UndoneBy};
use crate::planning::attribution::{Evidence, describe, with_changed_parts};
use crate::planning::undo_plan::UndoPlan;
use crate::planning::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::run::keys::is_rowless;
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
    /// Nothing was touched, and the undo is still open. It has to be begun again with this.
    Adjust(Adjustment),
}

pub(super) struct CheckpointUndo<'a> {
    pub job: &'a mut Job,
    pub run: &'a UnfinishedRun,
    /// The run's last checkpoint that is not undone.
    pub open: &'a OpenCheckpoint,
    pub rescue_copies: &'a mut RescueCopies,
    pub conflicts: &'a mut ConflictLedger,
    pub adjustments: &'a [Adjustment],
    pub may_reload: bool,
}

/// All that is found out before writers are held.
struct Preparation {
    plan: UndoPlan,
    copies: StageCopies,
    merge: StagedMerge,
    sources: RowSources,
    /// The rows that break a foreign key through no fault of the undo's.
    excused_orphans: Vec<Orphans>,
}

impl CheckpointUndo<'_> {
    /// `known` is the present catalog, if the step before has just read it. The caller drops the
    /// staging tables.
    pub async fn go_back(mut self, known: Option<ApplicationCatalog>) -> Result<Step> {
        let now = match known {
            Some(known) => known,
            None => self.job.target.read_catalog(Freshness::Fresh).await?,
        };
        let evidence = Evidence::of(self.run, self.open, now.has_other_sets);
        let mut prepared = match self.prepare(&evidence, &now.objects).await? {
            Ok(prepared) => prepared,
            Err(reasons) => return Ok(Step::Impossible { reasons }),
        };

        self.begin(&mut prepared, &now.objects).await?;
        let backend = self.job.target.backend()?;
        if let Some(adjustment) = merge::settle(backend, &prepared.merge).await? {
            return Ok(Step::Adjust(adjustment));
        }
        let Preparation {
            mut plan,
            copies,
            merge,
            sources,
            excused_orphans,
        } = prepared;
        let rescuer = Rescuer {
            job: self.job,
            run: self.run,
            open: self.open,
            copies: &copies,
            now: &now.objects,
        };
        rescuer.rescue(&plan, self.rescue_copies).await?;
        let records = (&mut *self.rescue_copies, &mut *self.conflicts);
        let merged = merge::finish(self.job, self.run, &merge, &mut plan, records).await?;
        fault::point("after-merge");

        let mut result = CheckpointUndone {
            by: self.means(&plan, &merged, &sources, &evidence),
            conflicts: self.conflicts_of(&merged),
            differences: Vec::new(),
            deferred: Vec::new(),
        };
        let merged_tables: Vec<_> = merged
            .conflicts
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        let sources = sources.with_merged(merged.rebuilt);
        result.differences = self
            .reverter(&sources)
            .revert(&plan, &now.objects, merged.edits)
            .await?;
        let after = if plan.objects.is_empty() && plan.reloads().next().is_none() {
            now
        } else {
            self.read_catalog_after().await?
        };
        self.compare_objects(&evidence, &after.objects, &mut result);
        if result.differences.is_empty() {
            result.differences = self
                .compare_rows(&plan, &merged_tables, &sources, &evidence, &excused_orphans)
                .await?;
        }
        self.job.target.backend()?.reapply_later_writes().await?;
        self.commit(&result).await?;
        Ok(Step::Undone {
            result,
            catalog_after: after,
        })
    }

    /// The inner error says why the checkpoint cannot be undone at all.
    async fn prepare(
        &mut self,
        evidence: &Evidence<'_>,
        now: &Catalog,
    ) -> Result<Result<Preparation, Vec<String>>> {
        let before = &self.run.catalog;
        let checkpoint = (self.run, self.open);
        let mut plan = UndoPlan::between(before, now, evidence);
        let capabilities = self.job.target.capabilities();
        let opening =
            StageCopies::open(&self.job.options, capabilities, checkpoint, evidence, &plan);
        let copies = match opening.await {
            Ok(copies) => copies,
            Err(error) if !is_lost(&error) => return Err(error),
            Err(error) => {
                let reason = format!("the changed rows cannot be read: {error} ({MOVED_BACKUPS})");
                return Ok(Err(vec![reason]));
            }
        };
        plan.tables
            .retain(|table| table.redefined || !copies.shows_no_change(&table.before, before));
        let backend = self.job.target.backend()?;
        let merge = Stager::new(backend, checkpoint, now, &copies, self.adjustments)
            .stage(&mut plan)
            .await?;

        let sources = RowSources::open(
            &self.job.options,
            &self.run.record,
            self.open.checkpoint.snapshot.as_ref(),
            &plan,
            evidence.doubts_every_table(before),
        )
        .await?;
        // A table that the run made needs no copy, if undoing an earlier checkpoint drops it
        // anyway.
        plan.tables.retain(|table| {
            table.redefined
                || table.merged.is_some()
                || sources.of(&table.before, before).is_some()
                || !self.run.will_drop(&table.before)
        });
        let reasons = sources.explain_missing(&plan, before);
        if !reasons.is_empty() {
            return Ok(Err(reasons));
        }
        let excused_orphans = self.excused_orphans(&merge, now).await?;
        Ok(Ok(Preparation {
            plan,
            copies,
            merge,
            sources,
            excused_orphans,
        }))
    }

    /// The orphans from before the stage. An application that does not enforce a key goes on
    /// breaking it, so those of the merged tables are counted again.
    async fn excused_orphans(
        &mut self,
        merge: &StagedMerge,
        now: &Catalog,
    ) -> Result<Vec<Orphans>> {
        let mut excused = self.open.checkpoint.orphans.clone();
        excused.retain(|orphans| orphans.rows > 0);
        let merged: Vec<_> = merge.live_tables().cloned().collect();
        let tables = ends_among(&excused, &merged);
        for present in count_orphans(&mut self.job.target, now, &tables).await? {
            if let Some(earlier) = excused.iter_mut().find(|it| it.is_of_same_key(&present)) {
                earlier.rows = earlier.rows.max(present.rows);
            }
        }
        Ok(excused)
    }

    /// Opens the undo, from where on writers wait.
    async fn begin(&mut self, prepared: &mut Preparation, now: &Catalog) -> Result<()> {
        let Preparation {
            plan,
            merge,
            sources,
            ..
        } = prepared;
        fault::point("before-undo");
        let mut tables = tables_to_hold(plan, now);
        tables.extend(merge.live_tables().cloned());
        tables.sort();
        tables.dedup();
        let backend = self.job.target.backend()?;
        backend.expect_reads(&merge.reads());
        backend.begin_undo(&tables).await?;

        self.reverter(sources).spare_unchanged_tables(plan).await?;
        let mut tables = Vec::new();
        for name in plan.whole_reloads().filter_map(|table| table.now.as_ref()) {
            if !is_rowless(self.job.target.backend()?, now, name)? {
                tables.push(table_label(name));
            }
        }
        if !tables.is_empty() && !self.may_reload {
            return Err(JournalError::StaleRun { tables }.into());
        }
        Ok(())
    }

    fn reverter<'r>(&'r mut self, sources: &'r RowSources) -> Reverter<'r> {
        Reverter {
            job: self.job,
            before: &self.run.catalog,
            sources,
        }
    }

    fn means(
        &self,
        plan: &UndoPlan,
        merged: &MergedRows,
        sources: &RowSources,
        evidence: &Evidence<'_>,
    ) -> UndoneBy {
        let is_beyond_snapshot = |table: &Name| {
            evidence.ran_unknown_statement || sources.comes_from_backup(table, &self.run.catalog)
        };
        let has_merged = !merged.conflicts.is_empty() || !self.open.edited.is_empty();
        let mut reloaded = plan.whole_reloads();
        if reloaded.any(|table| is_beyond_snapshot(&table.before)) {
            UndoneBy::Backup
        } else if has_merged || plan.reloads().next().is_some() {
            UndoneBy::Snapshot
        } else {
            UndoneBy::Inverse
        }
    }

    /// Each table's conflicts, as the last attempt that merged it found them.
    fn conflicts_of(&self, merged: &MergedRows) -> Vec<Conflict> {
        let mut conflicts = BTreeMap::new();
        for (table, conflict) in self.open.merged.iter().flat_map(|merged| &merged.conflicts) {
            conflicts.insert(table, conflict);
        }
        for (table, conflict) in &merged.conflicts {
            conflicts.extend(conflict.as_ref().map(|conflict| (table, conflict)));
        }
        conflicts.retain(|_, conflict| conflict.rows > 0);
        conflicts.into_values().cloned().collect()
    }

    async fn read_catalog_after(&mut self) -> Result<ApplicationCatalog> {
        // The last step reads afresh: a stale cache could hide a difference from the proof.
        let freshness = if self.run.checkpoints_left() == 1 {
            Freshness::Fresh
        } else {
            Freshness::Cached
        };
        self.job.target.read_catalog(freshness).await
    }

    /// Adds to `result` what differs for good, and what an earlier checkpoint may still put right.
    fn compare_objects(
        &self,
        evidence: &Evidence<'_>,
        after: &Catalog,
        result: &mut CheckpointUndone,
    ) {
        let before = &self.run.catalog;
        let differences = &mut result.differences;
        for id in evidence.differences(before, after) {
            let difference = describe(&id, before, after);
            if id.kind == ObjectKind::Table {
                differences.push(difference);
            } else {
                result.deferred.push((id, difference));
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
    }

    /// Checks what the tables that were compared as they were written do not show by themselves.
    async fn compare_rows(
        &mut self,
        plan: &UndoPlan,
        merged: &[Name],
        sources: &RowSources,
        evidence: &Evidence<'_>,
        excused: &[Orphans],
    ) -> Result<Vec<String>> {
        let before = &self.run.catalog;
        let mut tables: Vec<_> = plan
            .whole_reloads()
            .map(|table| table.before.clone())
            .collect();
        // If every table has its rows from before, so has every foreign key.
        if evidence.doubts_every_table(before) {
            tables.extend(evidence.captured_tables().cloned());
            return self.reverter(sources).compare_other_tables(&tables).await;
        }
        // The merge has seen to each key that no row broke before.
        tables.extend(ends_among(excused, merged));
        let orphans = count_orphans(&mut self.job.target, before, &tables).await?;
        Ok(new_orphans(excused, &orphans))
    }

    /// Puts the history back, and commits that with the undo and its entry in the journal.
    async fn commit(&mut self, result: &CheckpointUndone) -> Result<()> {
        let target = &mut self.job.target;
        let record = &self.run.record;
        let rows = record.rows_of(self.open.checkpoint.files.clone());
        let mut statements = target.history.delete(rows);
        if record.direction == Direction::Down {
            statements.extend(target.history.insert(rows));
        }
        statements.extend(target.journal.append(Entry::Undone(result.clone()))?);
        target.record(&statements).await?;
        target.backend()?.commit().await?;
        self.conflicts.commit();
        fault::point("after-undo");
        Ok(())
    }
}

/// Those of `tables` that are the child or the parent of one of these foreign keys.
fn ends_among(keys: &[Orphans], tables: &[Name]) -> Vec<Name> {
    let ends = keys.iter().flat_map(|key| [&key.table, &key.parent]);
    ends.filter(|table| tables.contains(table))
        .cloned()
        .collect()
}
