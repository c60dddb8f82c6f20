//! Step 4: running the stages, each behind a checkpoint that undo can come back to.

mod advice;
mod file;

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use migrate_plan::{Dialect, Effect, Name, Plan};

use super::Engine;
use super::journal::{Checkpoint, Direction, Entry, Memory, Orphans};
use super::reach::{Footprint, Reach, is_server_wide};
use super::run::Work;
use super::stage::{Part, Stage, controls_transaction};
use crate::catalog::{Catalog, Delta};
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::sql::qualified;
use crate::store::Backup;
use crate::{ErrorKind, fault};

/// The pauses before each new attempt at a stage that did not get its locks.
pub(super) const LOCK_RETRY_PAUSES: [Duration; 4] =
    [Duration::from_millis(250), Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];

/// How far a run has come. Undo reads it when the run fails.
pub(super) struct Execution<'a> {
    plan: &'a Plan,
    work: &'a Work<'a>,
    backup: Option<&'a Backup>,
    /// The catalog from before the run.
    pub initial: Catalog,
    /// The catalog of the last checkpoint in the journal.
    journalled: Catalog,
    /// Every object that the stages so far name.
    pub named: Footprint,
    /// How many files have been started.
    pub started: usize,
    /// How many of them have, at least in part, gone beyond what a rollback undoes.
    pub committed: usize,
    /// After a failure outside a transaction: the position from which statements have had no effect.
    pub reached: Option<usize>,
    /// How many checkpoints have been written.
    pub checkpoints: usize,
    stages_begun: usize,
    file_started_at: Instant,
}

impl<'a> Execution<'a> {
    pub fn new(plan: &'a Plan, work: &'a Work<'a>, backup: Option<&'a Backup>, initial: Catalog) -> Self {
        Self {
            plan,
            work,
            backup,
            initial,
            journalled: Catalog::default(),
            named: Footprint::default(),
            started: 0,
            committed: 0,
            reached: None,
            checkpoints: 0,
            stages_begun: 0,
            file_started_at: Instant::now(),
        }
    }

    fn note_journalled(&mut self, stretch: &mut Stretch) {
        if !std::mem::replace(&mut stretch.in_journal, true) {
            self.journalled = stretch.before.clone();
            self.checkpoints += 1;
        }
    }

    /// Where the committed files may have changed the server itself, which no catalog or backup of a database holds.
    pub fn server_wide_statements(&self, dialect: Dialect) -> impl Iterator<Item = String> {
        self.work.files[..self.committed].iter().flat_map(move |file| {
            let statements =
                file.script.statements.iter().filter(move |statement| is_server_wide(dialect, &statement.sql));
            statements.filter_map(|statement| file.location(statement.line))
        })
    }
}

/// The stages under one checkpoint: a single one, or several that touch nothing which was there before them.
struct Stretch {
    before: Catalog,
    footprint: Footprint,
    turning_points: BTreeSet<usize>,
    files: std::ops::Range<usize>,
    snapshot: Option<std::path::PathBuf>,
    orphans: Vec<Orphans>,
    in_journal: bool,
    /// The position of the next statement.
    position: usize,
}

impl Engine {
    pub(super) async fn execute<'a>(&mut self, execution: &mut Execution<'a>, stages: Vec<Stage<'a>>) -> Result<()> {
        let mut waiting = VecDeque::from(stages);
        while !waiting.is_empty() {
            let is_first = execution.stages_begun == 0;
            let mut before = if is_first { execution.initial.clone() } else { self.catalog(false).await? };
            if waiting[0].statements().any(|statement| statement.effects.contains(&Effect::RenumberRows)) {
                self.spare_gapless_tables(&mut before).await?;
            }
            let reach = Reach::new(&before, &self.site, self.dialect, execution.plan);
            let contained = waiting.iter().take_while(|stage| reach.is_self_contained(stage)).count();
            let shared = reach.footprint(&waiting.make_contiguous()[..contained]);
            // An existing table's key may name a parent that is only now being made.
            let is_contained = contained > 0 && shared.tables.is_empty();
            let (mut count, footprint) =
                if is_contained { (contained, shared) } else { (1, reach.footprint(&waiting.make_contiguous()[..1])) };
            execution.named.named.extend(footprint.named.iter().cloned());
            let numbers = || waiting.iter().take(count).flat_map(|stage| &stage.parts).map(|part| part.number);
            let mut stretch = Stretch {
                files: numbers().min().unwrap_or(0)..numbers().max().map_or(0, |last| last + 1),
                turning_points: if is_contained { BTreeSet::new() } else { footprint.turning_points() },
                before,
                footprint,
                snapshot: None,
                orphans: Vec::new(),
                in_journal: false,
                position: 0,
            };
            while count > 0
                && let Some(mut stage) = waiting.pop_front()
            {
                stage.atomic &= stretch.footprint.rolls_back(&stretch.before);
                let done = self.run_stage_patiently(execution, &mut stretch, &stage, waiting.is_empty()).await?;
                let is_cut = done < stage.parts.len();
                if is_cut {
                    waiting.push_front(Stage { atomic: stage.atomic, parts: stage.parts.split_off(done) });
                }
                // The rest of a stage that was cut needs a snapshot of its own, unless it touches nothing older.
                count -= usize::from(!(is_cut && is_contained));
            }
        }
        Ok(())
    }

    /// `VACUUM` numbers rows from 1, which changes nothing in a table that has no gaps.
    async fn spare_gapless_tables(&mut self, catalog: &mut Catalog) -> Result<()> {
        let loose = catalog.objects().filter(|object| object.table.as_ref().is_some_and(|table| table.loose_rowids));
        for mut object in loose.cloned().collect::<Vec<_>>() {
            let name = qualified(self.dialect, &object.id.name);
            let gaps = format!("SELECT count(*) FROM {name} HAVING min(_rowid_) <> 1 OR max(_rowid_) <> count(*)");
            if let Some(table) = &mut object.table {
                table.loose_rowids = !self.backend.query(&gaps).await?.is_empty();
            }
            catalog.insert(object);
        }
        Ok(())
    }

    /// A stage that did not get a lock lets go of those it has, so that the application gets through, and tries again.
    async fn run_stage_patiently(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        stage: &Stage<'_>,
        is_last: bool,
    ) -> Result<usize> {
        let can_restart = stage.atomic && self.dialect != Dialect::Sqlite && stage.parts.iter().all(Part::opens_file);
        let mut pauses = LOCK_RETRY_PAUSES.into_iter().filter(|_| can_restart);
        let (position, timings, snapshots) = (stretch.position, self.report.timings.len(), self.report.snapshots.len());
        loop {
            match self.run_stage(execution, stretch, stage, is_last).await {
                Err(problem) if matches!(problem.kind, ErrorKind::LockTimeout | ErrorKind::Deadlock) => {
                    let Some(pause) = pauses.next() else {
                        return Err(
                            problem.help("another session holds the lock; let its transaction end, and run again")
                        );
                    };
                    self.backend.rollback().await?;
                    self.options.progress.emit(Event::Phase("waiting for a lock that another session holds"));
                    tokio::time::sleep(pause).await;
                    stretch.position = position;
                    self.report.timings.truncate(timings);
                    self.report.snapshots.truncate(snapshots);
                }
                done => return done,
            }
        }
    }

    /// Returns how many of the stage's parts it committed: all, unless the server wanted a commit sooner.
    async fn run_stage(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        stage: &Stage<'_>,
        is_last: bool,
    ) -> Result<usize> {
        self.stop.check()?;
        execution.stages_begun += 1;
        let in_stage =
            |at: &Part<'_>, problem: Problem| problem.at(&at.file.migration.name, Some(at.file.script.file.clone()));
        let opened = self.open_stage(execution, stretch, stage, is_last).await;
        opened.map_err(|problem| in_stage(&stage.parts[0], problem))?;
        let mut done = 0;
        for part in &stage.parts {
            let ran = self.run_part(execution, stretch, part, stage.atomic).await;
            ran.map_err(|problem| in_stage(part, problem))?;
            done += 1;
            if done < stage.parts.len() && self.backend.must_commit().await? {
                break;
            }
        }
        let parts = &stage.parts[..done];
        let closed =
            self.close_stage(execution, stretch, stage.atomic, parts, is_last && done == stage.parts.len()).await;
        closed.map_err(|problem| in_stage(&parts[done - 1], problem))?;
        Ok(done)
    }

    async fn open_stage(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        stage: &Stage<'_>,
        is_last: bool,
    ) -> Result<()> {
        let outline = stage.outline();
        let may_need_restore = !(is_last && stage.atomic);
        let tables = tables_to_snapshot(execution, stretch);
        let rewritten: Vec<_> = stretch.footprint.rewritten().cloned().collect();
        if may_need_restore && execution.backup.is_some() && !stretch.in_journal {
            // PostgreSQL may show any table as written, and has few keys that need counting.
            let any_table = self.dialect == Dialect::Postgres && stretch.footprint.unknown_at.is_some();
            let all = stretch.before.tables().map(|(name, _)| name.clone()).filter(|_| any_table);
            stretch.orphans =
                self.count_orphans(&stretch.before, &all.chain(rewritten.clone()).collect::<Vec<_>>()).await?;
        }
        if let Some(backup) = execution.backup.filter(|_| !tables.is_empty() && !stretch.in_journal) {
            // A batch exists to let the application write between its rounds.
            if may_need_restore && !rewritten.is_empty() && !stage.statements().any(|statement| statement.repeat) {
                self.backend.hold_writers(&rewritten, &outline).await?;
            }
            let snapshot = self.snapshot(backup, execution.stages_begun, &stretch.before, &tables).await;
            stretch.snapshot = Some(snapshot.map_err(|problem| problem.during("the snapshot failed"))?.path().into());
        }
        if !stage.atomic && !stretch.in_journal {
            // Inside a file's own transactions, progress could be rolled back or held up, so none is written.
            let untracked = stage.statements().any(controls_transaction);
            stretch.turning_points.retain(|_| !untracked);
            // What cannot get worse before the second statement needs no entry of its own.
            let reached = stretch.turning_points.range(1..).next().map_or(usize::MAX, |next| *next);
            stretch.turning_points.remove(&0);
            let entry = checkpoint(execution, stretch, reached);
            self.note(entry).await?;
            execution.note_journalled(stretch);
        }
        self.backend.begin(&outline).await
    }

    /// An atomic stage's checkpoint commits with it, so the journal shows whether it did, even if the answer is lost.
    async fn close_stage(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        atomic: bool,
        parts: &[Part<'_>],
        ends_run: bool,
    ) -> Result<()> {
        let finished = parts.iter().filter(|part| part.closes_file());
        let rows: Vec<_> = finished.map(|part| execution.work.rows[part.number].clone()).collect();
        let mut statements = match execution.work.direction {
            Direction::Up => self.history.insert(&rows),
            Direction::Down => self.history.delete(&rows),
        };
        if ends_run {
            statements.extend(self.journal.close(&Memory { adopted: self.memory.adopted, ..Memory::default() })?);
        } else if atomic {
            if !stretch.in_journal {
                let reached = if stretch.footprint.tables.is_empty() { usize::MAX } else { stretch.position };
                statements.extend(self.journal.append(checkpoint(execution, stretch, reached))?);
            }
            let worth_asking = !stretch.before.is_empty() || stretch.footprint.unknown_at.is_some();
            if worth_asking && let Some(witness) = self.backend.witness(&stretch.before).await? {
                statements.extend(self.journal.append(Entry::Witnessed(witness))?);
            }
        }
        if !statements.is_empty() {
            self.record(&statements).await.map_err(|problem| match problem.kind {
                ErrorKind::UnknownTable | ErrorKind::UnknownColumn | ErrorKind::Other => problem.help(format!(
                    "if a migration drops or changes `{}`, give the history another name with `table` in migrate.toml",
                    self.history.table.name
                )),
                _ => problem,
            })?;
        }
        fault::point("before-commit");
        self.backend.commit().await?;
        fault::point("after-commit");
        execution.note_journalled(stretch);
        (execution.committed, execution.reached) = (execution.started, None);
        Ok(())
    }
}

/// After a statement of unknown effect, each table outside the snapshot must still be as the full backup has it.
fn tables_to_snapshot(execution: &Execution<'_>, stretch: &Stretch) -> Vec<Name> {
    let Stretch { before, footprint, .. } = stretch;
    if footprint.unknown_at.is_none() {
        return footprint.tables.keys().cloned().collect();
    }
    let changed: BTreeSet<_> = execution.initial.differences(before).into_iter().map(|id| id.name).collect();
    let names = before.tables().map(|(name, _)| name);
    names.filter(|name| execution.named.names(name) || changed.contains(name)).cloned().collect()
}

fn checkpoint(execution: &Execution<'_>, stretch: &Stretch, reached: usize) -> Entry {
    Entry::Checkpoint(Box::new(Checkpoint {
        files: stretch.files.clone(),
        catalog: Delta::between(&execution.journalled, &stretch.before),
        footprint: stretch.footprint.clone(),
        snapshot: stretch.snapshot.clone(),
        orphans: stretch.orphans.clone(),
        reached,
    }))
}
