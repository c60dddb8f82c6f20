//! An unfinished run, as its journal tells it.

use std::collections::HashSet;
use std::ops::Range;

use chrono::{DateTime, Utc};
use migrate_plan::Name;

use crate::backend::Witness;
use crate::catalog::{Catalog, Delta, ObjectId};
use crate::engine::journal::{Checkpoint, Contents, Entry, RunRecord, Undoing};
use crate::engine::reach::folded;
use crate::report::{RescueCopy, UndoneBy};

pub(super) struct Trail {
    pub run: RunRecord,
    /// The checkpoints that are not undone yet, first to last.
    standing: Vec<Standing>,
    /// The catalog from before the last of them.
    pub catalog: Catalog,
    /// Every name that a table from before the run has had, folded.
    older_tables: HashSet<Name>,
    /// The files of each checkpoint that is undone, and how it was.
    pub undone: Vec<(Range<usize>, UndoneBy)>,
    /// What undoing those left different.
    pub differences: Vec<String>,
    /// As [`Undoing::owed`], from the last of them.
    pub owed: Vec<(ObjectId, String)>,
    pub rescued: Vec<RescueCopy>,
    pub last_active: DateTime<Utc>,
    pub operator_was_told: bool,
}

pub(super) struct Standing {
    pub checkpoint: Box<Checkpoint>,
    pub witness: Option<Witness>,
    /// From its catalog to that of the checkpoint before.
    step_back: Delta,
}

impl Trail {
    /// `None` if the journal is closed.
    pub fn new(journal: Contents) -> Option<Self> {
        let mut trail = Self::bare(journal.run()?.clone());
        for timed in journal.entries {
            // Only the run's own work shows that it was alive; a later start that could not finish the undo does not.
            if matches!(
                timed.entry,
                Entry::Run(_) | Entry::Checkpoint(_) | Entry::Reached(_) | Entry::Witnessed(_)
            ) {
                trail.last_active = timed.at;
            }
            match (timed.entry, trail.standing.last_mut()) {
                (Entry::Checkpoint(checkpoint), _) => {
                    let step_back = checkpoint.catalog.apply(&mut trail.catalog);
                    if trail.standing.is_empty() {
                        trail
                            .older_tables
                            .extend(trail.catalog.tables().map(|(name, _)| folded(name)));
                    }
                    for (name, touched) in &checkpoint.footprint.tables {
                        if trail.older_tables.contains(&folded(name)) {
                            trail
                                .older_tables
                                .extend(touched.later_names.iter().map(folded));
                        }
                    }
                    trail.standing.push(Standing {
                        checkpoint,
                        witness: None,
                        step_back,
                    });
                }
                (Entry::Reached(position), Some(last)) => last.checkpoint.reached = position,
                (Entry::Witnessed(seen), Some(last)) => {
                    let witness = last.witness.get_or_insert_default();
                    witness.written.extend(seen.written);
                    witness.altered.extend(seen.altered);
                    witness.objects.extend(seen.objects);
                }
                (Entry::Rescued(copy), _) => trail.rescued.push(copy),
                (Entry::Undone(undoing), _) => trail.mark_undone(undoing),
                (Entry::Differs(differences), _) => trail.differences.extend(differences),
                (Entry::Stuck, _) => trail.operator_was_told = true,
                (Entry::Run(_) | Entry::Reached(_) | Entry::Witnessed(_), _) => {}
            }
        }
        Some(trail)
    }

    /// A run of which nothing more is known.
    pub fn bare(run: RunRecord) -> Self {
        Self {
            last_active: run.started_at,
            run,
            standing: Vec::new(),
            catalog: Catalog::default(),
            older_tables: HashSet::new(),
            undone: Vec::new(),
            differences: Vec::new(),
            owed: Vec::new(),
            rescued: Vec::new(),
            operator_was_told: false,
        }
    }

    pub fn last(&self) -> Option<&Standing> {
        self.standing.last()
    }

    pub fn is_down_to_one(&self) -> bool {
        self.standing.len() == 1
    }

    /// Whether the run made `table`, and undoing the earlier checkpoints, which needs no copy, will drop it.
    pub fn will_drop(&self, table: &Name) -> bool {
        let is_older = |table: &Name| self.older_tables.contains(&folded(table));
        let mut earlier = self
            .standing
            .iter()
            .rev()
            .skip(1)
            .map(|standing| &standing.checkpoint.footprint);
        !is_older(table)
            && earlier.all(|footprint| {
                footprint.unknown_at.is_none() && !footprint.rewritten().any(is_older)
            })
    }

    /// Takes in how far the failed stage really got, if its checkpoint, the run's `number`th, is the last that stands.
    /// Returns whether that is news.
    pub fn narrow(&mut self, number: usize, reached: usize) -> bool {
        let is_last = self.standing.len() == number;
        let last = self
            .standing
            .last_mut()
            .filter(|last| is_last && reached < last.checkpoint.reached);
        last.map(|last| last.checkpoint.reached = reached).is_some()
    }

    pub fn mark_undone(&mut self, undoing: Undoing) {
        if let Some(last) = self.standing.pop() {
            last.step_back.apply(&mut self.catalog);
            self.undone.push((last.checkpoint.files, undoing.by));
            self.differences.extend(undoing.differences);
            self.owed = undoing.owed;
        }
    }
}
