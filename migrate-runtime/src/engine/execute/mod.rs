//! Step 4: running the stages, each behind a checkpoint that undo can come back to.

mod advice;
mod file;
mod stretch;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use migrate_plan::{Dialect, Plan};

use self::stretch::Stretch;
use super::Engine;
use super::journal::{Direction, Entry, Memory};
use super::reach::{Footprint, Index};
use super::run::Work;
use super::stage::{Part, Stage};
use crate::catalog::Catalog;
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::store::Backup;
use crate::{ErrorKind, fault};

/// The pauses before each new attempt at a stage that did not get its locks.
pub(super) const LOCK_RETRY_PAUSES: [Duration; 4] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];

/// How far a run has come. Undo reads it when the run fails.
pub(super) struct Execution<'a> {
    plan: &'a Plan,
    work: &'a Work<'a>,
    backup: Option<&'a Backup>,
    /// The stages that have not been started.
    waiting: VecDeque<Stage<'a>>,
    index: Index,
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
    pub fn new(
        plan: &'a Plan,
        work: &'a Work<'a>,
        stages: Vec<Stage<'a>>,
        backup: Option<&'a Backup>,
        initial: Catalog,
    ) -> Self {
        Self {
            plan,
            work,
            backup,
            waiting: stages.into(),
            index: Index::default(),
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
}

impl Engine {
    pub(super) async fn execute(&mut self, execution: &mut Execution<'_>) -> Result<()> {
        while !execution.waiting.is_empty() {
            let mut stretch = self.next_stretch(execution).await?;
            while stretch.stages > 0
                && let Some(mut stage) = execution.waiting.pop_front()
            {
                stage.atomic &= stretch.footprint.rolls_back(&stretch.before);
                let done = self
                    .run_stage_patiently(execution, &mut stretch, &stage)
                    .await?;
                let is_cut = done < stage.parts.len();
                if is_cut {
                    execution.waiting.push_front(Stage {
                        atomic: stage.atomic,
                        parts: stage.parts.split_off(done),
                    });
                }
                // The rest of a stage that was cut needs a snapshot of its own, unless it touches nothing older.
                stretch.stages -= usize::from(!(is_cut && stretch.touches_nothing_older));
            }
        }
        Ok(())
    }

    /// A stage that did not get a lock lets go of those it has, so that the application gets through, and tries again.
    async fn run_stage_patiently(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        stage: &Stage<'_>,
    ) -> Result<usize> {
        let can_restart = stage.atomic
            && self.dialect != Dialect::Sqlite
            && stage.parts.iter().all(Part::opens_file);
        let mut pauses = LOCK_RETRY_PAUSES.into_iter().filter(|_| can_restart);
        let (position, timings, snapshots) = (
            stretch.position,
            self.report.timings.len(),
            self.report.snapshots.len(),
        );
        loop {
            match self.run_stage(execution, stretch, stage).await {
                Err(problem)
                    if matches!(problem.kind, ErrorKind::LockTimeout | ErrorKind::Deadlock) =>
                {
                    let Some(pause) = pauses.next() else {
                        return Err(
                            problem.help("another session holds the lock; let its transaction end, and run again")
                        );
                    };
                    self.backend.rollback().await?;
                    self.options.progress.emit(Event::Phase(
                        "waiting for a lock that another session holds",
                    ));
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
    ) -> Result<usize> {
        self.stop.check()?;
        execution.stages_begun += 1;
        let in_stage = |at: &Part<'_>, problem: Problem| {
            problem.at(&at.file.migration.name, Some(at.file.script.file.clone()))
        };
        let opening = async {
            if !stretch.in_journal {
                self.secure(execution, stretch, stage).await?;
            }
            self.backend.begin(&stage.outline()).await
        };
        opening
            .await
            .map_err(|problem| in_stage(&stage.parts[0], problem))?;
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
        let ends_run = execution.waiting.is_empty() && done == stage.parts.len();
        let closed = self
            .close_stage(execution, stretch, stage.atomic, parts, ends_run)
            .await;
        closed.map_err(|problem| in_stage(&parts[done - 1], problem))?;
        Ok(done)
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
        let rows: Vec<_> = finished
            .map(|part| execution.work.rows[part.number].clone())
            .collect();
        let mut statements = match execution.work.direction {
            Direction::Up => self.history.insert(&rows),
            Direction::Down => self.history.delete(&rows),
        };
        if ends_run {
            statements.extend(self.journal.close(&Memory {
                adopted: self.memory.adopted,
                ..Memory::default()
            })?);
        } else if atomic {
            if !stretch.in_journal {
                let reached = if stretch.footprint.tables.is_empty() {
                    usize::MAX
                } else {
                    stretch.position
                };
                statements.extend(
                    self.journal
                        .append(stretch.checkpoint(execution, reached))?,
                );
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
        stretch.mark_journalled(execution);
        (execution.committed, execution.reached) = (execution.started, None);
        Ok(())
    }
}
