//! Recording which rows a stage changes, so that undo can take back those and no others.

use std::collections::BTreeSet;

use migrate_plan::Name;

use crate::db::{ChangeDrafts, Freshness};
use crate::error::Result;
use crate::format::{Captured, ChangedRows, CopyId};
use crate::model::{Catalog, ObservedChanges};
use crate::planning::checkpoint_group::CheckpointGroup;
use crate::planning::stage::Stage;
use crate::planning::undo_plan::present_name;
use crate::run::copies;
use crate::run::job::Job;
use crate::run::keys::TablesByKey;
use crate::storage::{Backup, StageCopy};
use crate::support::fault;
use crate::support::wording::unprotected_writes;

const BATCH_OBSTACLE: &str = "a batch lets the application write between its rounds";

/// How the changes to each table that a stage can rewrite are going to be found.
#[derive(Default)]
pub(super) struct RowCapture {
    tracked: Vec<Name>,
    held: Vec<Name>,
    /// The tables whose rows are all in their partitions.
    rowless: Vec<Name>,
    /// Why writers are not kept off the held tables after all.
    obstacle: Option<String>,
}

/// The stage whose rows are captured, and where its copies go.
#[derive(Clone, Copy)]
pub(super) struct CapturedStage<'a> {
    pub backup: &'a Backup,
    /// Counts the run's stages from 1.
    pub number: usize,
    pub group: &'a CheckpointGroup,
    pub stage: &'a Stage<'a>,
}

impl RowCapture {
    /// Tracks the tables that the backend can, if it `may_track`. The others are to be held.
    pub async fn plan(
        job: &mut Job,
        group: &CheckpointGroup,
        stage: &Stage<'_>,
        may_track: bool,
    ) -> Result<Self> {
        let backend = job.target.backend()?;
        let before = &group.before;
        let tables = TablesByKey::of(backend, before, group.write_set.rewritten())?;
        let mut tracked = Vec::new();
        if may_track && stage.atomic && !tables.keyed.is_empty() {
            tracked = backend
                .track(before, &tables.keyed, &stage.outline())
                .await?;
        }
        let mut held = [tables.keyed, tables.keyless].concat();
        held.retain(|table| !tracked.contains(table));
        held.sort();
        Ok(Self {
            tracked,
            held,
            rowless: tables.rowless,
            obstacle: None,
        })
    }

    pub fn tracks_any(&self) -> bool {
        !self.tracked.is_empty()
    }

    pub fn tracks_all(&self) -> bool {
        self.tracks_any() && self.held.is_empty()
    }

    pub fn holds(&self, table: &Name) -> bool {
        self.held.contains(table)
    }

    /// Whether undo may look for `table` in the snapshot. It remakes a partitioned or virtual
    /// table from the copy that has its held parts, although that table has no rows of its own.
    pub fn needs_snapshot_of(&self, table: &Name) -> bool {
        self.holds(table) || (!self.held.is_empty() && self.rowless.contains(table))
    }

    /// Keeps writers off the held tables, and warns where that cannot be done.
    pub async fn hold_writers(
        &mut self,
        job: &mut Job,
        before: &Catalog,
        stage: &Stage<'_>,
    ) -> Result<()> {
        if self.held.is_empty() {
            return Ok(());
        }
        self.obstacle = obstacle_to_holding(job, before, &self.held, stage).await?;
        if let Some(obstacle) = &self.obstacle {
            job.warnings.add(unprotected_writes(&self.held, obstacle));
        }
        if !stage.has_batch() {
            let backend = job.target.backend()?;
            backend.hold_writers(&self.held, &stage.outline()).await?;
        }
        Ok(())
    }

    /// Makes the copies, after the stage's last statement and before writers go on. `None` if there
    /// is nothing to say.
    pub async fn finish(
        &self,
        job: &mut Job,
        stage: CapturedStage<'_>,
        observed: Option<&ObservedChanges>,
    ) -> Result<Option<Captured>> {
        let mut examined: BTreeSet<_> = self.tracked.iter().cloned().collect();
        if let Some(observed) = observed {
            let others = observed.written.iter().filter(|table| !self.holds(table));
            let backend = job.target.backend()?;
            examined.extend(TablesByKey::of(backend, &stage.group.before, others)?.keyed);
        }
        let filled = stage.group.new_tables_that_are_filled(stage.stage);
        if examined.is_empty() && self.held.is_empty() && filled.is_empty() {
            return Ok(None);
        }

        fault::point("before-capture");
        let mut captured = Captured {
            held: self.held.clone(),
            unchanged: self.rowless.clone(),
            ..Captured::default()
        };
        if !self.held.is_empty() || !filled.is_empty() {
            captured.after = self.copy_as_left(job, stage, &filled).await?;
        }
        if !self.held.is_empty() {
            let lapse = job.target.backend()?.lapse_in_holding();
            if let (Some(lapse), None) = (&lapse, &self.obstacle) {
                job.warnings.add(unprotected_writes(&self.held, lapse));
            }
            captured.lapse = lapse.or_else(|| self.obstacle.clone());
        }
        if !examined.is_empty() {
            let examined = Vec::from_iter(examined);
            copy_changed_rows(job, stage, &examined, &mut captured).await?;
        }
        fault::point("after-capture");
        Ok(Some(captured))
    }

    /// Copies the held tables that are still there, and the new ones among the `filled`.
    async fn copy_as_left(
        &self,
        job: &mut Job,
        stage: CapturedStage<'_>,
        filled: &BTreeSet<String>,
    ) -> Result<Option<CopyId>> {
        let CheckpointGroup {
            before, write_set, ..
        } = stage.group;
        let after = job.target.read_catalog(Freshness::Cached).await?.objects;
        let mut tables = BTreeSet::new();
        for (name, _) in after.tables() {
            if before.table(name).is_none() && filled.contains(&name.name.to_lowercase()) {
                tables.insert(name.clone());
            }
        }
        for (table, impact) in &write_set.tables {
            let Some(name) = present_name(table, impact, before, &after) else {
                continue;
            };
            if self.holds(table) {
                tables.insert(name.clone());
            } else {
                tables.remove(name);
            }
        }
        if tables.is_empty() {
            return Ok(None);
        }
        let draft = copies::draft_for_stage(job, stage.backup, stage.number, StageCopy::After)?;
        let tables = Vec::from_iter(tables);
        let copy = copies::copy_tables(&mut job.target, draft, &after, &tables).await?;
        Ok(Some(copy.id()))
    }
}

/// Why writers cannot be kept off `tables` for all of `stage`.
pub(in crate::run) async fn obstacle_to_holding(
    job: &mut Job,
    before: &Catalog,
    tables: &[Name],
    stage: &Stage<'_>,
) -> Result<Option<String>> {
    if stage.has_batch() {
        return Ok(Some(BATCH_OBSTACLE.into()));
    }
    let backend = job.target.backend()?;
    backend
        .obstacle_to_holding(before, tables, &stage.outline())
        .await
}

async fn copy_changed_rows(
    job: &mut Job,
    stage: CapturedStage<'_>,
    tables: &[Name],
    captured: &mut Captured,
) -> Result<()> {
    let before = &stage.group.before;
    let mut old_rows =
        copies::draft_for_stage(job, stage.backup, stage.number, StageCopy::OldRows)?;
    let mut new_rows =
        copies::draft_for_stage(job, stage.backup, stage.number, StageCopy::NewRows)?;
    let drafts = ChangeDrafts {
        old_rows: &mut old_rows,
        new_rows: &mut new_rows,
    };
    let backend = job.target.backend()?;
    let found = backend.copy_changed_rows(before, tables, drafts).await?;
    captured.unchanged.extend(found.unchanged);
    if found.changed.is_empty() {
        return Ok(());
    }
    // Both wait for the disk, which writers of the changed rows do with them.
    let (old_rows, new_rows) = tokio::join!(
        old_rows.limited_to(&found.changed).finish(before),
        new_rows.limited_to(&found.changed).finish(before)
    );
    captured.changed = Some(ChangedRows {
        tables: found.changed,
        old_rows: old_rows?.id(),
        new_rows: new_rows?.id(),
    });
    Ok(())
}
