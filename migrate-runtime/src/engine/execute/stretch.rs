//! Which stages share a checkpoint, and what is saved for it.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use migrate_plan::{Dialect, Effect, Name};

use super::Execution;
use crate::backend::controls_transaction;
use crate::catalog::{Catalog, Delta};
use crate::engine::Engine;
use crate::engine::journal::{Checkpoint, Entry, Orphans};
use crate::engine::reach::{Footprint, Reach};
use crate::engine::stage::Stage;
use crate::problem::Result;
use crate::sql::qualified;
use crate::store::CopyId;

/// The stages under one checkpoint: a single one, or several that touch nothing which was there before them.
pub(super) struct Stretch {
    pub before: Catalog,
    pub footprint: Footprint,
    pub turning_points: BTreeSet<usize>,
    /// How many of the waiting stages belong to it.
    pub stages: usize,
    pub touches_nothing_older: bool,
    pub in_journal: bool,
    /// The position of the next statement.
    pub position: usize,
    files: Range<usize>,
    snapshot: Option<CopyId>,
    orphans: Vec<Orphans>,
}

impl Engine {
    /// The stretch that the waiting stages begin with.
    pub(super) async fn next_stretch(&mut self, execution: &mut Execution<'_>) -> Result<Stretch> {
        let is_first = execution.stages_begun == 0;
        let mut before = if is_first {
            execution.initial.clone()
        } else {
            self.catalog(false).await?
        };
        let waiting = &*execution.waiting.make_contiguous();
        if waiting[0]
            .statements()
            .any(|statement| statement.effects.contains(&Effect::RenumberRows))
        {
            self.spare_gapless_tables(&mut before).await?;
        }
        execution.index.follow(&before);
        let reach = Reach::new(&execution.index, &self.site, self.dialect, execution.plan);
        let contained = waiting
            .iter()
            .take_while(|stage| reach.is_self_contained(stage))
            .count();
        let shared = reach.footprint(&waiting[..contained]);
        // An existing table's key may name a parent that is only now being made.
        // A routine that one of these stages defines and a later one calls may do anything.
        let is_known = shared.unknown_at.is_none() || before.is_empty();
        let touches_nothing_older = contained > 0 && shared.tables.is_empty() && is_known;
        let (stages, footprint) = if touches_nothing_older {
            (contained, shared)
        } else {
            (1, reach.footprint(&waiting[..1]))
        };
        execution
            .named
            .named
            .extend(footprint.named.iter().cloned());
        let numbers = || {
            waiting[..stages]
                .iter()
                .flat_map(|stage| &stage.parts)
                .map(|part| part.number)
        };
        Ok(Stretch {
            files: numbers().min().unwrap_or(0)..numbers().max().map_or(0, |last| last + 1),
            turning_points: if touches_nothing_older {
                BTreeSet::new()
            } else {
                footprint.turning_points()
            },
            before,
            footprint,
            stages,
            touches_nothing_older,
            snapshot: None,
            orphans: Vec::new(),
            in_journal: false,
            position: 0,
        })
    }

    /// `VACUUM` numbers rows from 1, which changes nothing in a table that has no gaps.
    async fn spare_gapless_tables(&mut self, catalog: &mut Catalog) -> Result<()> {
        let loose = catalog.objects().filter(|object| {
            object
                .table
                .as_ref()
                .is_some_and(|table| table.loose_rowids)
        });
        for mut object in loose.cloned().collect::<Vec<_>>() {
            let name = qualified(self.dialect, &object.id.name);
            let gaps = format!(
                "SELECT count(*) FROM {name} HAVING min(_rowid_) <> 1 OR max(_rowid_) <> count(*)"
            );
            if let Some(table) = &mut object.table {
                table.loose_rowids = !self.backend.query(&gaps).await?.is_empty();
            }
            catalog.insert(object);
        }
        Ok(())
    }

    /// Saves what undo will need, before the stretch's first stage. An atomic stage commits its own checkpoint.
    pub(super) async fn secure(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        stage: &Stage<'_>,
    ) -> Result<()> {
        let may_need_restore = !(execution.waiting.is_empty() && stage.atomic);
        let tables = stretch.tables_to_snapshot(execution);
        let rewritten: Vec<_> = stretch.footprint.rewritten().cloned().collect();
        if may_need_restore && execution.backup.is_some() {
            // PostgreSQL may show any table as written, and has few keys that need counting.
            let any_table =
                self.dialect == Dialect::Postgres && stretch.footprint.unknown_at.is_some();
            let all = || {
                stretch
                    .before
                    .tables()
                    .map(|(name, _)| name.clone())
                    .collect()
            };
            let suspects = if any_table { all() } else { rewritten.clone() };
            stretch.orphans = self.count_orphans(&stretch.before, &suspects).await?;
        }
        if let Some(backup) = execution.backup.filter(|_| !tables.is_empty()) {
            // A batch exists to let the application write between its rounds.
            if may_need_restore
                && !rewritten.is_empty()
                && !stage.statements().any(|statement| statement.repeat)
            {
                self.backend
                    .hold_writers(&rewritten, &stage.outline())
                    .await?;
            }
            let snapshot = self
                .snapshot(backup, execution.stages_begun, &stretch.before, &tables)
                .await;
            stretch.snapshot = Some(
                snapshot
                    .map_err(|problem| problem.during("the snapshot failed"))?
                    .id(),
            );
        }
        if !stage.atomic {
            // Inside a file's own transactions, progress could be rolled back or held up, so none is written.
            let untracked = stage.statements().any(controls_transaction);
            stretch.turning_points.retain(|_| !untracked);
            // What cannot get worse before the second statement needs no entry of its own.
            let reached = stretch
                .turning_points
                .range(1..)
                .next()
                .map_or(usize::MAX, |next| *next);
            stretch.turning_points.remove(&0);
            self.note(stretch.checkpoint(execution, reached)).await?;
            stretch.mark_journalled(execution);
        }
        Ok(())
    }
}

impl Stretch {
    /// After a statement of unknown effect, each table outside the snapshot must still be as the full backup has it.
    fn tables_to_snapshot(&self, execution: &Execution<'_>) -> Vec<Name> {
        if self.footprint.unknown_at.is_none() {
            return self.footprint.tables.keys().cloned().collect();
        }
        let changed: HashSet<_> = execution
            .initial
            .differences(&self.before)
            .into_iter()
            .map(|id| id.name)
            .collect();
        let names = self.before.tables().map(|(name, _)| name);
        names
            .filter(|name| execution.named.names(name) || changed.contains(name))
            .cloned()
            .collect()
    }

    pub fn checkpoint(&self, execution: &Execution<'_>, reached: usize) -> Entry {
        Entry::Checkpoint(Box::new(Checkpoint {
            files: self.files.clone(),
            catalog: Delta::between(&execution.journalled, &self.before),
            footprint: self.footprint.clone(),
            snapshot: self.snapshot.clone(),
            orphans: self.orphans.clone(),
            reached,
        }))
    }

    pub fn mark_journalled(&mut self, execution: &mut Execution<'_>) {
        if !std::mem::replace(&mut self.in_journal, true) {
            execution.journalled = self.before.clone();
            execution.checkpoints += 1;
        }
    }
}
