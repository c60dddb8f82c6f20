//! Saving what undo will need to come back to the state before a group of stages.

use std::collections::BTreeSet;

use migrate_plan::Name;

use super::capture::{CapturedStage, RowCapture};
use crate::error::Result;
use crate::format::{CatalogDelta, Checkpoint, CopyId, Entry, Orphans};
use crate::model::{Catalog, Executed, ObservedChanges};
use crate::planning::checkpoint_group::CheckpointGroup;
use crate::planning::stage::Stage;
use crate::run::copies;
use crate::run::job::Job;
use crate::run::proof::count_orphans;
use crate::storage::Backup;

/// A group of stages while it runs.
pub(super) struct RunningGroup {
    pub group: CheckpointGroup,
    /// The position of the next statement, counted from the group's first.
    pub position: usize,
    pub is_in_journal: bool,
    /// False once tracking has failed, so that the next attempt holds writers instead.
    pub may_track: bool,
    pub capture: RowCapture,
    /// Whether it was found that the run's last stage has to commit before its end.
    pub commits_early: bool,
    /// Whether what it changes is being captured, so that it may commit.
    is_safeguarded: bool,
    is_later_round: bool,
    snapshot: Option<CopyId>,
    orphans: Vec<Orphans>,
}

/// What to save before a group's first stage.
pub(super) struct Safeguard<'a> {
    pub backup: &'a Backup,
    pub tables: Vec<Name>,
    /// The tables that an earlier stage of the same file has a snapshot of.
    pub already_copied: &'a BTreeSet<Name>,
    /// Counts the run's stages from 1, and names the snapshot.
    pub stage_number: usize,
    /// False for a last stage that is one transaction, since a rollback is then all that undo
    /// needs.
    pub may_need_restore: bool,
}

impl RunningGroup {
    pub fn new(group: CheckpointGroup) -> Self {
        Self {
            group,
            position: 0,
            is_in_journal: false,
            may_track: true,
            capture: RowCapture::default(),
            commits_early: false,
            is_safeguarded: false,
            is_later_round: false,
            snapshot: None,
            orphans: Vec::new(),
        }
    }

    /// Counts the broken foreign keys, tracks or holds the tables that `stage` can rewrite, and
    /// takes the snapshot. Returns the tables that are in it.
    pub async fn save(
        &mut self,
        job: &mut Job,
        stage: &Stage<'_>,
        safeguard: Safeguard<'_>,
    ) -> Result<Vec<Name>> {
        let before = &self.group.before;
        self.is_safeguarded = safeguard.may_need_restore;
        if safeguard.may_need_restore {
            let tables = self
                .group
                .tables_that_may_be_reloaded(job.target.capabilities());
            self.orphans = count_orphans(&mut job.target, before, &tables).await?;
            self.capture = RowCapture::plan(job, &self.group, stage, self.may_track).await?;
        }
        // Undo needs a snapshot of this very moment only for a table that is held, or that a
        // statement of unknown effect may change.
        let effect_is_known = self.group.write_set.unknown_at.is_none();
        let is_needed = |table: &Name| !effect_is_known || self.capture.needs_snapshot_of(table);
        let mut tables = safeguard.tables;
        if !effect_is_known && safeguard.may_need_restore {
            // The backup cannot stand in for these.
            let excluded = safeguard.backup.manifest.excluded.iter();
            tables.extend(excluded.filter(|it| before.table(it).is_some()).cloned());
            tables.sort();
            tables.dedup();
        }
        let is_full_backup = safeguard.backup.manifest.tables.is_none();
        let is_wanted = |table: &Name| is_full_backup && !safeguard.already_copied.contains(table);
        tables.retain(|table| is_needed(table) || is_wanted(table));
        tables.retain(|table| !before.hides_rows_of(table));
        // Writers of the held tables need not wait while the tracked ones are copied.
        let (early, late): (Vec<_>, Vec<_>) = tables
            .iter()
            .cloned()
            .partition(|table| self.capture.tracks_any() && !is_needed(table));
        let (backup, number) = (safeguard.backup, safeguard.stage_number);
        let first = copies::snapshot(job, backup, number, before, &early).await?;
        self.capture.hold_writers(job, before, stage).await?;
        let second = copies::snapshot(job, backup, number, before, &late).await?;
        self.snapshot = second.or(first);
        Ok(tables)
    }

    /// Copies what `stage`, the run's `number`th, has changed, and returns the journal's entry for
    /// that.
    pub async fn capture_rows(
        &mut self,
        job: &mut Job,
        backup: &Backup,
        (number, stage): (usize, &Stage<'_>),
        observed: Option<&ObservedChanges>,
    ) -> Result<Option<Entry>> {
        let stage = CapturedStage {
            backup,
            number,
            group: &self.group,
            stage,
        };
        match self.capture.finish(job, stage, observed).await {
            Ok(captured) => Ok(captured.map(Entry::Captured)),
            Err(error) => {
                self.may_track = false;
                Err(error.during("the changed rows could not be copied"))
            }
        }
    }

    /// Whether a commit now would change rows in a way that nothing has recorded.
    pub fn lacks_safeguard(&self) -> bool {
        !self.is_safeguarded && self.group.write_set.rewritten().next().is_some()
    }

    /// Each round of a batch has a checkpoint of its own.
    pub fn start_next_round(&mut self) {
        self.position = 0;
        self.is_in_journal = false;
        self.is_later_round = true;
    }

    /// The group's checkpoint, after one whose catalog is `previous`.
    pub fn journal_entry(&self, previous: &Catalog, executed: Executed) -> Entry {
        Entry::Checkpoint(Box::new(Checkpoint {
            files: self.group.files.clone(),
            catalog: CatalogDelta::between(previous, &self.group.before),
            write_set: self.group.write_set.clone(),
            snapshot: self.snapshot.clone(),
            is_later_round: self.is_later_round,
            orphans: self.orphans.clone(),
            executed,
        }))
    }
}
