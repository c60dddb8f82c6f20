//! Takes one stage from its checkpoint to its commit.

use std::collections::BTreeSet;
use std::time::Instant;

use migrate_plan::{Name, Plan};

use super::capture::RowCapture;
use super::checkpoint::{RunningGroup, Safeguard};
use super::progress::RunProgress;
use super::statement::{Rounds, run_once, run_statement, verify};
use crate::error::{ErrorKind, ExecutionError, Result, RunError};
use crate::format::{Entry, RetryState};
use crate::model::{Catalog, Direction, Executed, Timing, controls_transaction};
use crate::planning::retries::{self, LOCK_RETRY_PAUSES};
use crate::planning::stage::{Part, Stage};
use crate::planning::work::Work;
use crate::run::job::Job;
use crate::run::preflight;
use crate::storage::Backup;
use crate::support::fault;
use crate::support::progress::Event;

/// What stays the same through a run.
#[derive(Clone, Copy)]
pub(crate) struct RunSetup<'a> {
    pub plan: &'a Plan,
    pub work: &'a Work<'a>,
    pub backup: Option<&'a Backup>,
    pub retry_state: &'a RetryState,
}

pub(super) struct StageRunner<'a> {
    pub job: &'a mut Job,
    pub setup: RunSetup<'a>,
    pub progress: RunProgress,
    pub stages_begun: usize,
    /// Whether no stage comes after the current one.
    is_last: bool,
    /// The catalog of the last checkpoint in the journal.
    journalled: Catalog,
    /// The tables that the current file has a snapshot of.
    copied_for_file: BTreeSet<Name>,
    file_started_at: Instant,
}

impl<'a> StageRunner<'a> {
    pub fn new(job: &'a mut Job, setup: RunSetup<'a>, initial: Catalog) -> Self {
        Self {
            job,
            setup,
            progress: RunProgress {
                initial,
                ..RunProgress::default()
            },
            stages_begun: 0,
            is_last: false,
            journalled: Catalog::default(),
            copied_for_file: BTreeSet::new(),
            file_started_at: Instant::now(),
        }
    }

    /// Returns how many of the stage's parts it committed: all, unless the server wanted a commit
    /// sooner.
    pub async fn run(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'a>,
        is_last: bool,
    ) -> Result<usize> {
        self.is_last = is_last;
        let blame = |error| blame(&stage.parts[0], error);
        match self.trackable_round(running, stage).await.map_err(blame)? {
            Some(round) => self.run_batch(running, &round).await.map_err(blame)?,
            None => return self.run_stage_with_retries(running, stage).await,
        }
        Ok(stage.parts.len())
    }

    /// A stage that did not get a lock lets go of those it has, so that the application gets
    /// through, and starts again.
    async fn run_stage_with_retries(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
    ) -> Result<usize> {
        let can_start_again = stage.atomic && stage.parts.iter().all(Part::opens_file);
        let retries_locks = self.job.target.capabilities().retries_locks;
        let mut pauses = LOCK_RETRY_PAUSES.into_iter();
        let position = running.position;
        let timings = self.job.activity.timings.len();
        let snapshots = self.job.activity.snapshots.len();
        let rewind = |job: &mut Job, running: &mut RunningGroup| {
            running.position = position;
            job.activity.timings.truncate(timings);
            job.activity.snapshots.truncate(snapshots);
        };
        loop {
            let could_track = running.may_track;
            let error = match self.run_stage(running, stage).await {
                Ok(Some(done)) => return Ok(done),
                Ok(None) => {
                    running.commits_early = true;
                    self.job.target.backend()?.rollback().await?;
                    rewind(self.job, running);
                    continue;
                }
                Err(error) if error.is_lock_conflict() => error,
                Err(error) => return Err(error),
            };
            let may_succeed = retries_locks || running.may_track != could_track;
            let (true, Some(pause)) = (can_start_again && may_succeed, pauses.next()) else {
                return Err(error.help(
                    "another session holds the lock; let its transaction end, and run again",
                ));
            };
            self.job.target.backend()?.rollback().await?;
            self.job
                .announce("waiting for a lock that another session holds");
            tokio::time::sleep(pause).await;
            rewind(self.job, running);
        }
    }

    /// `None` if the server wants a commit before the stage's end, for which it has to start again,
    /// because it was begun as the run's last.
    async fn run_stage(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
    ) -> Result<Option<usize>> {
        self.job.stop.check()?;
        self.stages_begun += 1;
        self.begin_stage(running, stage)
            .await
            .map_err(|error| blame(&stage.parts[0], error))?;
        let mut done = 0;
        for part in &stage.parts {
            self.run_part(running, stage, part)
                .await
                .map_err(|error| blame(part, error))?;
            done += 1;
            if done < stage.parts.len() && self.job.target.backend()?.must_commit().await? {
                if self.setup.backup.is_some() && running.lacks_safeguard() {
                    return Ok(None);
                }
                break;
            }
        }
        self.commit_stage(running, stage, done)
            .await
            .map_err(|error| blame(&stage.parts[done - 1], error))?;
        Ok(Some(done))
    }

    /// `stage` as one round, if it is a batch whose rounds can be captured one by one.
    async fn trackable_round(
        &mut self,
        running: &RunningGroup,
        stage: &Stage<'a>,
    ) -> Result<Option<Stage<'a>>> {
        let (Some(round), Some(_)) = (stage.as_round(), self.setup.backup) else {
            return Ok(None);
        };
        if !running.group.runs_atomically(&round) {
            return Ok(None);
        }
        let capture = RowCapture::plan(self.job, &running.group, &round, true).await?;
        if capture.tracks_all() {
            Ok(Some(round))
        } else {
            Ok(None)
        }
    }

    /// Runs a batch with each round in a transaction and under a checkpoint of its own. The round
    /// that matches no row ends the stage.
    async fn run_batch(&mut self, running: &mut RunningGroup, round: &Stage<'_>) -> Result<()> {
        let part = &round.parts[0];
        let batch = &part.statements()[0];
        let location = || part.file.location(batch.line);
        self.job.stop.check()?;
        self.stages_begun += 1;
        self.begin_stage(running, round).await?;
        if part.opens_file() {
            self.start_file(part).await?;
        }
        let mut rounds = Rounds::default();
        loop {
            let matched = run_once(self.job, part.file, batch)
                .await
                .map_err(|error| error.at(&part.file.migration.name, location()))?;
            running.position += 1;
            if matched == 0 {
                break;
            }
            rounds
                .count(self.job, batch)
                .await
                .map_err(|error| error.at(&part.file.migration.name, location()))?;
            self.commit_stage(running, round, 0).await?;
            running.start_next_round();
            self.stages_begun += 1;
            running.capture = RowCapture::plan(self.job, &running.group, round, true).await?;
            if !running.capture.tracks_all() {
                return Err(ExecutionError::RoundNotTracked.into());
            }
            self.job.target.backend()?.begin(&round.outline()).await?;
        }
        if part.closes_file() {
            self.finish_file(part).await?;
        }
        self.commit_stage(running, round, 1).await
    }

    async fn begin_stage(&mut self, running: &mut RunningGroup, stage: &Stage<'_>) -> Result<()> {
        if !running.is_in_journal {
            if let Some(backup) = self.setup.backup {
                if stage.parts[0].opens_file() {
                    self.copied_for_file.clear();
                }
                // A stage that begins in the middle of a file could not start again.
                let may_be_cut = running.commits_early
                    || (stage.parts.len() > 1 && !stage.parts[0].opens_file());
                let ends_with_one_commit = stage.atomic && !stage.has_batch() && !may_be_cut;
                // A down script destroys what the application has been using, so no row may slip in
                // behind the snapshot, which is all that a last transaction leaves.
                let is_final = self.is_last && ends_with_one_commit;
                let holds_anyway = is_final && self.setup.work.direction == Direction::Down;
                running.may_track &= !holds_anyway;
                let safeguard = Safeguard {
                    backup,
                    tables: running
                        .group
                        .tables_to_snapshot(&self.progress.initial, &self.progress.named),
                    already_copied: &self.copied_for_file,
                    stage_number: self.stages_begun,
                    may_need_restore: !is_final || holds_anyway,
                };
                let copied = running.save(self.job, stage, safeguard).await?;
                self.copied_for_file.extend(copied);
            }
            // With no transaction, the checkpoint must be durable before the first statement is.
            if !stage.atomic {
                let checkpoint =
                    running.journal_entry(&self.journalled, running.group.executed_at_start());
                self.job.target.append_to_journal(checkpoint).await?;
                self.mark_journalled(running);
            }
        }
        self.job.target.backend()?.begin(&stage.outline()).await
    }

    /// Runs one file's share of a stage, and after its last statement its verify queries.
    async fn run_part(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
        part: &Part<'_>,
    ) -> Result<()> {
        if part.opens_file() {
            self.start_file(part).await?;
        }
        if !stage.atomic {
            self.progress.files_committed = self.progress.files_started;
        }
        let ran = self.run_statements(running, part, stage.atomic).await;
        // Only a crash can then lead to an undo, which works out dropped and retyped columns itself.
        let needs_no_capture = ran.is_ok()
            && self.is_last
            && part.file.script.checks.is_empty()
            && !self.job.target.capabilities().has_transactional_ddl
            && running.group.write_set.only_columns_change();
        if stage.atomic || needs_no_capture {
            ran?;
        } else {
            // What a failed stage has committed must be known as well. If the failure rules that
            // out, its tables go back whole.
            let captured = self.capture_committed_rows(running, stage).await;
            ran.and(captured)?;
        }
        if part.closes_file() {
            self.finish_file(part).await?;
        }
        Ok(())
    }

    /// Captures the rows of a stage that is not atomic, if it has got far enough to change any.
    async fn capture_committed_rows(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
    ) -> Result<()> {
        let (Some(backup), Some(executed)) = (self.setup.backup, self.progress.executed) else {
            return Ok(());
        };
        if !running.group.write_set.rewrites_within(executed) {
            return Ok(());
        }
        let stage = (self.stages_begun, stage);
        match running.capture_rows(self.job, backup, stage, None).await? {
            Some(entry) => self.job.target.append_to_journal(entry).await,
            None => Ok(()),
        }
    }

    async fn run_statements(
        &mut self,
        running: &mut RunningGroup,
        part: &Part<'_>,
        atomic: bool,
    ) -> Result<()> {
        let file = part.file;
        let name = &file.migration.name;
        for statement in part.statements() {
            let position = running.position;
            if !atomic {
                self.progress.executed = Some(Executed::Before(position));
                if let Some(executed) = running.group.progress_to_note(position) {
                    self.job
                        .target
                        .append_to_journal(Entry::Executed(executed))
                        .await?;
                }
            }
            self.job.stop.check()?;
            // In an atomic stage our transaction stands in for the file's own.
            let ran = if atomic && controls_transaction(statement) {
                Ok(())
            } else {
                run_statement(self.job, file, statement).await
            };
            let capabilities = self.job.target.capabilities();
            let left_no_trace = ran.as_ref().is_err_and(|error| {
                running
                    .group
                    .failure_left_no_trace(statement, error, capabilities)
            });
            if !atomic && !left_no_trace {
                self.progress.executed = Some(Executed::Before(position + 1));
            }
            ran.map_err(|error| error.at(name, file.location(statement.line)))?;
            running.position += 1;
        }
        Ok(())
    }

    async fn start_file(&mut self, part: &Part<'_>) -> Result<()> {
        self.progress.files_started = part.number + 1;
        self.file_started_at = Instant::now();
        self.job.options.progress.emit(Event::FileStarted {
            name: &part.file.script.file,
            number: part.number + 1,
            of: self.setup.work.files.len(),
        });
        let session_sql = &self.setup.plan.settings.session_sql;
        self.job
            .target
            .backend()?
            .start_file(part.file.script, session_sql)
            .await
    }

    async fn finish_file(&mut self, part: &Part<'_>) -> Result<()> {
        let name = &part.file.migration.name;
        for check in &part.file.script.checks {
            verify(self.job, check)
                .await
                .map_err(|error| error.at(name, part.file.location(check.line)))?;
        }
        self.job.target.backend()?.finish_file().await?;
        let took = self.file_started_at.elapsed();
        self.job
            .options
            .progress
            .emit(Event::FileFinished { name, took });
        self.job.activity.timings.push(Timing {
            migration: name.clone(),
            seconds: took.as_secs_f64(),
        });
        Ok(())
    }

    /// Commits the first `done` parts of `stage` together with their history rows.
    ///
    /// An atomic stage's checkpoint commits with it, so the journal shows whether it did, even if
    /// the answer is lost.
    async fn commit_stage(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
        done: usize,
    ) -> Result<()> {
        let target = &mut self.job.target;
        let finished = stage.parts[..done].iter().filter(|part| part.closes_file());
        let rows: Vec<_> = finished
            .filter_map(|part| self.setup.work.rows.get(part.number).cloned())
            .collect();
        let mut statements = match self.setup.work.direction {
            Direction::Up => target.history.insert(&rows),
            Direction::Down => target.history.delete(&rows),
        };
        let ends_run = self.is_last && done == stage.parts.len();
        if ends_run {
            statements.extend(target.history.insert(self.setup.work.reapplied.as_slice()));
            statements.extend(
                target
                    .journal
                    .close(&retries::after_success(self.setup.retry_state))?,
            );
        } else if stage.atomic {
            for entry in self.entries_for_commit(running, stage).await? {
                statements.extend(self.job.target.journal.append(entry)?);
            }
        }
        let target = &mut self.job.target;
        if !statements.is_empty() {
            let recorded = target.record(&statements).await;
            recorded.map_err(|error| with_history_advice(error, &target.history.name.name))?;
        }
        fault::point("before-commit");
        target.backend()?.commit().await?;
        fault::point("after-commit");
        self.mark_journalled(running);
        self.progress.files_committed = self.progress.files_started;
        self.progress.executed = None;
        Ok(())
    }

    /// What the journal must hold once the open transaction of `stage` has committed.
    async fn entries_for_commit(
        &mut self,
        running: &mut RunningGroup,
        stage: &Stage<'_>,
    ) -> Result<Vec<Entry>> {
        let group = &running.group;
        let mut entries = Vec::new();
        if !running.is_in_journal {
            let executed = group.executed_at_commit(running.position);
            entries.push(running.journal_entry(&self.journalled, executed));
        }
        let mut observed = None;
        if !group.before.is_empty() || group.write_set.unknown_at.is_some() {
            let backend = self.job.target.backend()?;
            observed = backend.observed_changes(&group.before).await?;
        }
        if let Some(observed) = &observed {
            preflight::check_stage(self.job, &group.before, &group.write_set, observed).await?;
        }
        if let Some(backup) = self.setup.backup {
            let stage = (self.stages_begun, stage);
            let capturing = running.capture_rows(self.job, backup, stage, observed.as_ref());
            entries.extend(capturing.await?);
        }
        entries.extend(observed.map(Entry::Observed));
        Ok(entries)
    }

    fn mark_journalled(&mut self, running: &mut RunningGroup) {
        if !running.is_in_journal {
            running.is_in_journal = true;
            self.journalled = running.group.before.clone();
            self.progress.checkpoints += 1;
        }
    }
}

fn blame(part: &Part<'_>, error: RunError) -> RunError {
    error.at(
        &part.file.migration.name,
        Some(part.file.script.file.clone()),
    )
}

fn with_history_advice(error: RunError, history: &str) -> RunError {
    match error.kind {
        ErrorKind::UnknownTable | ErrorKind::UnknownColumn | ErrorKind::Other => {
            error.help(format!(
                "if a migration drops or changes `{history}`, \
             give the history another name with `table` in migrate.toml"
            ))
        }
        _ => error,
    }
}
