//! A run that has not ended, as its journal tells it.

use std::collections::HashSet;
use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use migrate_plan::Name;

use crate::format::{
    Captured, CatalogDelta, Checkpoint, CheckpointUndone, Entry, Journal, Merged, RunRecord,
};
use crate::model::{
    Catalog, Executed, ObjectId, ObservedChanges, RecoveryState, RescueCopy, UndoneBy, folded,
};

/// After this long, the application has probably written much that a restore would move to a rescue
/// copy.
const STALE_AFTER: TimeDelta = TimeDelta::minutes(15);

pub(crate) struct UnfinishedRun {
    pub record: RunRecord,
    /// The checkpoints that are not undone yet, first to last.
    remaining: Vec<OpenCheckpoint>,
    /// The catalog from before the last of them.
    pub catalog: Catalog,
    /// Every name that a table from before the run has had, in lower case.
    older_tables: HashSet<Name>,
    /// The files of each checkpoint that is undone, and how it was.
    pub undone: Vec<(Range<usize>, UndoneBy)>,
    /// What undoing those left different, for good.
    differences: Vec<String>,
    /// What undoing the last of them could not put back yet.
    pub deferred: Vec<(ObjectId, String)>,
    pub rescue_copies: Vec<RescueCopy>,
    last_active: DateTime<Utc>,
    pub operator_was_told: bool,
}

/// A checkpoint that is not undone yet.
pub(crate) struct OpenCheckpoint {
    pub checkpoint: Box<Checkpoint>,
    pub observed: Option<ObservedChanges>,
    pub captured: Option<Captured>,
    /// What earlier attempts at undoing it worked out, first to last.
    pub merged: Vec<Merged>,
    /// The tables whose rows one of them has taken back already.
    pub edited: Vec<Name>,
    /// Leads from its catalog to that of the checkpoint before.
    step_back: CatalogDelta,
}

impl UnfinishedRun {
    /// `None` if the journal is closed.
    pub fn from_journal(journal: Journal) -> Option<Self> {
        let mut run = Self::without_entries(journal.run()?.clone());
        for timed in journal.entries {
            // A later start that could not finish the undo does not show that the run was alive.
            let is_own_work = matches!(
                timed.entry,
                Entry::Run(_) | Entry::Checkpoint(_) | Entry::Executed(_) | Entry::Observed(_)
            );
            if is_own_work {
                run.last_active = timed.at;
            }
            run.take_in(timed.entry);
        }
        Some(run)
    }

    /// A run of which nothing more is known.
    pub fn without_entries(record: RunRecord) -> Self {
        Self {
            last_active: record.started_at,
            record,
            remaining: Vec::new(),
            catalog: Catalog::default(),
            older_tables: HashSet::new(),
            undone: Vec::new(),
            differences: Vec::new(),
            deferred: Vec::new(),
            rescue_copies: Vec::new(),
            operator_was_told: false,
        }
    }

    fn take_in(&mut self, entry: Entry) {
        match (entry, self.remaining.last_mut()) {
            (Entry::Checkpoint(checkpoint), _) => self.add_checkpoint(checkpoint),
            (Entry::Executed(executed), Some(last)) => last.checkpoint.executed = executed,
            (Entry::Observed(observed), Some(last)) => {
                last.observed.get_or_insert_default().extend(observed)
            }
            (Entry::Captured(captured), Some(last)) => last.captured = Some(captured),
            (Entry::Merged(merged), Some(last)) => last.merged.push(merged),
            (Entry::Edited(tables), Some(last)) => last.edited.extend(tables),
            (Entry::Rescued(copy), _) => self.rescue_copies.push(copy),
            (Entry::Undone(undone), _) => self.mark_undone(undone),
            (Entry::Differs(differences), _) => self.differences.extend(differences),
            (Entry::NeedsOperator, _) => self.operator_was_told = true,
            (Entry::Run(_), _) | (_, None) => {}
        }
    }

    fn add_checkpoint(&mut self, checkpoint: Box<Checkpoint>) {
        let step_back = checkpoint.catalog.apply(&mut self.catalog);
        if self.remaining.is_empty() {
            self.older_tables
                .extend(self.catalog.tables().map(|(name, _)| folded(name)));
        }
        for (name, impact) in &checkpoint.write_set.tables {
            if self.is_older(name) {
                self.older_tables
                    .extend(impact.later_names.iter().map(folded));
            }
        }
        self.remaining.push(OpenCheckpoint {
            checkpoint,
            observed: None,
            captured: None,
            merged: Vec::new(),
            edited: Vec::new(),
            step_back,
        });
    }

    /// The checkpoint to undo next.
    pub fn last_checkpoint(&self) -> Option<&OpenCheckpoint> {
        self.remaining.last()
    }

    pub fn has_one_checkpoint_left(&self) -> bool {
        self.remaining.len() == 1
    }

    /// How many of the run's files, counted from its first, are under a checkpoint that is not
    /// undone.
    pub fn files_not_undone(&self) -> usize {
        self.remaining
            .last()
            .map_or(0, |last| last.checkpoint.files.end)
    }

    /// What the checkpoints that are undone have left different.
    pub fn differences(&self) -> Vec<String> {
        let deferred = self.deferred.iter().map(|(_, text)| text);
        self.differences.iter().chain(deferred).cloned().collect()
    }

    pub fn restored_tables(&self) -> bool {
        self.undone.iter().any(|(_, by)| *by >= UndoneBy::Snapshot)
    }

    /// Whether it has been dead for so long that restoring a table needs an operator's word.
    pub fn is_stale(&self, now: DateTime<Utc>) -> bool {
        now - self.last_active >= STALE_AFTER
    }

    /// Whether the run made `table`, and undoing the earlier checkpoints, which needs no copy, will
    /// drop it.
    pub fn will_drop(&self, table: &Name) -> bool {
        let needs_no_copy = |open: &OpenCheckpoint| {
            let write_set = &open.checkpoint.write_set;
            write_set.unknown_at.is_none() && !write_set.rewritten().any(|name| self.is_older(name))
        };
        !self.is_older(table) && self.remaining.iter().rev().skip(1).all(needs_no_copy)
    }

    fn is_older(&self, table: &Name) -> bool {
        self.older_tables.contains(&folded(table))
    }

    /// Takes in how far the failed stage really got, if its checkpoint, the run's `number`th, is
    /// the last that is not undone. Returns whether the journal had assumed more.
    pub fn narrow(&mut self, number: usize, executed: Executed) -> bool {
        let is_last = self.remaining.len() == number;
        match self.remaining.last_mut() {
            Some(last) if is_last && executed < last.checkpoint.executed => {
                last.checkpoint.executed = executed;
                true
            }
            _ => false,
        }
    }

    pub fn mark_undone(&mut self, undone: CheckpointUndone) {
        if let Some(last) = self.remaining.pop() {
            last.step_back.apply(&mut self.catalog);
            self.undone.push((last.checkpoint.files, undone.by));
            self.differences.extend(undone.differences);
            self.deferred = undone.deferred;
        }
    }

    /// The state that the run's `file`th file is left in. `recorded` is how many of its files the
    /// history shows as done, if that could be read.
    pub fn recovery_state(&self, file: usize, recorded: Option<usize>) -> RecoveryState {
        let Some(recorded) = recorded else {
            return RecoveryState::Partial;
        };
        if file < recorded {
            return RecoveryState::Completed;
        }
        let may_have_been_cut_short = file == recorded && file < self.files_not_undone();
        let was_undone = self.undone.iter().any(|(files, _)| files.contains(&file));
        let undo_left_differences = was_undone && !self.differences.is_empty();
        if may_have_been_cut_short || undo_left_differences {
            RecoveryState::Partial
        } else {
            RecoveryState::NotStarted
        }
    }
}
