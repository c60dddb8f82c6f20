//! A run that has not ended, as its journal tells it.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use migrate_plan::Name;

use crate::format::{
    Captured, CatalogDelta, Checkpoint, CheckpointUndone, CopyId, Entry, Journal, Merged, RunRecord,
};
use crate::model::{
    Catalog, Conflict, Executed, ObjectId, ObservedChanges, RecoveryState, RescueCopy, UndoneBy,
    WriteSet, folded,
};
use crate::support::sql::has_column;

/// After this long, the application has probably written much that a restore would move to a rescue
/// copy.
const STALE_AFTER: TimeDelta = TimeDelta::minutes(15);

pub(crate) struct UnfinishedRun {
    pub record: RunRecord,
    /// The checkpoints that are not undone yet, first to last.
    remaining: Vec<OpenCheckpoint>,
    /// The catalog from before the last of them.
    pub catalog: Catalog,
    /// Every name that a table from before the run has had, with every name that one of its
    /// columns from then has had, all in lower case.
    older_tables: HashMap<Name, HashSet<String>>,
    /// The tables that the checkpoints which are undone could rewrite, each with the new rows of
    /// the last that has some.
    rewritten_later: HashMap<Name, Option<CopyId>>,
    /// The files of each checkpoint that is undone, and how it was.
    pub undone: Vec<(Range<usize>, UndoneBy)>,
    /// What undoing those left different, for good.
    differences: Vec<String>,
    /// What undoing the last of them could not put back yet.
    pub deferred: Vec<(ObjectId, String)>,
    pub rescue_copies: Vec<RescueCopy>,
    pub conflicts: Vec<Conflict>,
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
            older_tables: HashMap::new(),
            rewritten_later: HashMap::new(),
            undone: Vec::new(),
            differences: Vec::new(),
            deferred: Vec::new(),
            rescue_copies: Vec::new(),
            conflicts: Vec::new(),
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
            for (name, table) in self.catalog.tables() {
                let columns = table.columns.iter().map(|column| column.to_lowercase());
                self.older_tables
                    .entry(folded(name))
                    .or_default()
                    .extend(columns);
            }
        }
        for (name, impact) in &checkpoint.write_set.tables {
            let Some(columns) = self.older_tables.get_mut(&folded(name)) else {
                continue;
            };
            for (original, later) in &impact.later_columns {
                if columns.contains(&original.to_lowercase()) {
                    columns.insert(later.to_lowercase());
                }
            }
            let columns = columns.clone();
            for later in &impact.later_names {
                let known = self.older_tables.entry(folded(later)).or_default();
                known.extend(columns.iter().cloned());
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

    pub fn checkpoints_left(&self) -> usize {
        self.remaining.len()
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
        self.older_tables.contains_key(&folded(table))
    }

    /// Whether an earlier stage added `column` to `table`, which is older, so that undoing that
    /// drops it.
    pub fn has_added(&self, table: &Name, column: &str) -> bool {
        let Some(older_columns) = self.older_tables.get(&folded(table)) else {
            return false;
        };
        let is_known = |write_set: &WriteSet| write_set.unknown_at.is_none();
        !older_columns.contains(&column.to_lowercase()) && self.earlier_stages().all(is_known)
    }

    /// Whether undo may leave the values of such a column as they are. Under a foreign key they
    /// may keep a parent, and the undo of an earlier write would take them for the application's.
    pub fn is_doomed(&self, table: &Name, column: &str) -> bool {
        let keys = self.catalog.table(table).map(|table| &table.foreign_keys);
        let mut keys = keys.into_iter().flatten();
        let may_have_written = |write_set: &WriteSet| {
            let mut impacts = write_set.tables.values();
            write_set.rewritten().any(|name| name == table)
                || impacts.any(|impact| !impact.later_names.is_empty())
        };
        self.has_added(table, column)
            && !keys.any(|key| has_column(&key.columns, column))
            && !self.earlier_stages().any(may_have_written)
    }

    /// What the stages before the last open one can change. A batch counts as one stage.
    fn earlier_stages(&self) -> impl Iterator<Item = &WriteSet> {
        let checkpoints = self.remaining.iter().rev().map(|open| &open.checkpoint);
        let stages = checkpoints.filter(|checkpoint| !checkpoint.is_later_round);
        stages.skip(1).map(|checkpoint| &checkpoint.write_set)
    }

    pub fn was_rewritten_later(&self, table: &Name) -> bool {
        self.rewritten_later.contains_key(table)
    }

    /// The rows of `table` as the last stage that changed some left them.
    pub fn later_new_rows(&self, table: &Name) -> Option<&CopyId> {
        self.rewritten_later.get(table)?.as_ref()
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
            let changed = last.captured.and_then(|captured| captured.changed);
            for table in last.checkpoint.write_set.rewritten() {
                let new_rows = self.rewritten_later.entry(table.clone()).or_default();
                if let Some(changed) = &changed
                    && changed.tables.contains(table)
                {
                    new_rows.get_or_insert_with(|| changed.new_rows.clone());
                }
            }
            self.undone.push((last.checkpoint.files, undone.by));
            self.conflicts.extend(undone.conflicts);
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
