//! Steps 5 and 6: undoing a run from its journal, last checkpoint first, and proving the result.
//!
//! A failed run and an interrupted one take the same way. Each step compares the state it finds with the state it
//! wants, so a step that was cut short is simply taken again.

mod attribution;
mod checkpoint;
mod proof;
mod reversal;
mod sources;
mod trail;

use std::collections::BTreeMap;

use migrate_plan::{Dialect, Plan};

use self::sources::find_copy;
use self::trail::Trail;
use super::Engine;
use super::execute::{Execution, LOCK_RETRY_PAUSES};
use super::journal::{Direction, Entry, Memory, RunRecord};
use crate::ErrorKind;
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::report::{Outcome, RecoveryState, RecoveryStep, RescueCopy, Undone, UndoneBy};
use crate::store::CopyId;

pub(super) use self::attribution::describe;
pub(super) use self::reversal::{TableWay, Way};
pub(super) use self::sources::Sources;

/// After this long, the application has probably written much that a restore would move to a rescue copy.
const STALE_AFTER: chrono::TimeDelta = chrono::TimeDelta::minutes(15);

const MOST_RECONNECTS: usize = 3;

pub(super) const HOW_TO_RETRY: &str =
    "run once with `--retry`, `--migrate-retry` or `Runner::retry`";

/// What an undo came to.
#[derive(Default)]
struct Verdict {
    /// How each file was undone, by its position in the run.
    means: BTreeMap<usize, UndoneBy>,
    /// What is not as it was before the run.
    differences: Vec<String>,
}

impl Engine {
    /// Finishes undoing an interrupted run, if there is one.
    pub(super) async fn recover(&mut self, plan: &Plan) -> Result<()> {
        let journal = self.journal.read(&mut *self.backend).await?;
        self.memory = journal.memory.clone();
        if let Some(restore) = &journal.restore {
            (self.report.outcome, self.report.backup) =
                (Outcome::NeedsOperator, Some(restore.backup.clone()));
            return Err(restore.problem());
        }
        let Some(mut trail) = Trail::new(journal) else {
            return Ok(());
        };
        self.options
            .progress
            .emit(Event::Phase("undoing an interrupted run"));
        self.report.outcome = Outcome::NeedsOperator;
        let backup = trail.run.backup.as_ref();
        self.report.backup = backup.and_then(|id| find_copy(&self.options, &trail.run, id).ok());
        let recorded = self.count_recorded(&trail.run).await?;
        let may_restore =
            self.options.retry || chrono::Utc::now() - trail.last_active < STALE_AFTER;

        let mut verdict = Verdict::default();
        let undone = self.undo(&mut trail, may_restore, &mut verdict).await;
        verdict.means.retain(|&file, _| file <= recorded);
        self.report.recovered = verdict.undone(&trail.run);
        self.warn_of_server_wide_statements(plan, &trail.run, recorded + 1);
        let accepted = self.options.retry && trail.operator_was_told;
        if undone.is_ok() && (verdict.differences.is_empty() || accepted) {
            for difference in std::mem::take(&mut verdict.differences) {
                self.warn(format!("going on as told, although {difference}"));
            }
            self.close_undone_run(&trail).await?;
            (self.report.outcome, self.report.backup) = (Outcome::Refused, None);
            return Ok(());
        }
        let problem = match undone {
            Err(problem) => problem.help(ways_out(&trail.run)),
            Ok(()) => Problem::new(ErrorKind::Interrupted, "it could not be undone completely")
                .help(ways_out(&trail.run)),
        };
        self.hand_to_operator(plan, &trail, verdict).await;
        Err(problem.during(format_args!(
            "the run of {} is unfinished",
            trail.run.started_at.format("%F %T UTC")
        )))
    }

    /// Returns `problem`, with the outcome in the report; or nothing, if the run turns out to have committed.
    pub(super) async fn undo_failed_run(
        &mut self,
        plan: &Plan,
        run: &RunRecord,
        execution: &Execution<'_>,
        problem: Problem,
    ) -> Result<()> {
        self.options.progress.emit(Event::Phase("undoing the run"));
        self.report.outcome = Outcome::NeedsOperator;
        let mut verdict = Verdict::default();
        verdict.means.extend(
            (execution.committed..execution.started).map(|file| (file, UndoneBy::Transaction)),
        );

        let mut trail = None;
        let mut undone = self
            .undo_and_prove(run, execution, &mut trail, &mut verdict)
            .await;
        for _ in 0..MOST_RECONNECTS {
            if !undone
                .as_ref()
                .is_err_and(|problem| problem.kind == ErrorKind::Connection)
            {
                break;
            }
            if let Err(problem) = self.reconnect().await {
                undone = Err(problem.during("cannot connect again"));
                break;
            }
            undone = self
                .undo_and_prove(run, execution, &mut trail, &mut verdict)
                .await;
        }
        if matches!(undone, Ok(Ending::Committed)) {
            self.warn(format!(
                "the files are all recorded as done, although {}",
                problem.message
            ));
            return Ok(());
        }
        verdict.means.retain(|&file, _| file < execution.started);
        self.report.undone = verdict.undone(run);
        self.warn_of_server_wide_statements(plan, run, execution.committed);
        if undone.is_ok() && verdict.differences.is_empty() {
            self.report.outcome = Outcome::RolledBack;
            return Err(problem);
        }
        let (problem, why) = match undone {
            // Mending the file and running again is no longer enough, whatever the failure's own help says.
            Ok(_) => (problem.replace_help(ways_out(run)), None),
            Err(why) => (problem.replace_help(way_to_finish(&why)), Some(why)),
        };
        let trail = trail.unwrap_or_else(|| Trail::bare(run.clone()));
        self.hand_to_operator(plan, &trail, verdict).await;
        self.report
            .differences
            .extend(why.map(|why| format!("the undo stopped: {}", why.message)));
        Err(problem)
    }

    async fn undo_and_prove(
        &mut self,
        run: &RunRecord,
        execution: &Execution<'_>,
        found: &mut Option<Trail>,
        verdict: &mut Verdict,
    ) -> Result<Ending> {
        verdict.differences.clear();
        self.backend.rollback().await?;
        let journal = self.journal.read(&mut *self.backend).await?;
        *found = Trail::new(journal).filter(|trail| trail.run.started_at == run.started_at);
        if let Some(trail) = found {
            if let Some(reached) = execution
                .reached
                .filter(|&reached| trail.narrow(execution.checkpoints, reached))
            {
                self.note(Entry::Reached(reached)).await?;
            }
            self.undo(trail, true, verdict).await?;
        }
        // With the journal closed, the last commit went through after all, or another process has recovered the run.
        let recorded = self.count_recorded(run).await?;
        if found.is_none() && recorded == run.files.len() {
            return Ok(Ending::Committed);
        }
        if verdict.differences.is_empty() {
            let now = self.catalog(true).await?;
            let ours = attribution::named_differences(&execution.initial, &now, &execution.named);
            verdict.differences.extend(
                ours.iter()
                    .map(|id| attribution::describe(id, &execution.initial, &now)),
            );
            verdict.differences.extend(
                (recorded > 0).then(|| "the history still records a part of the run".to_owned()),
            );
            if found.is_some() && !verdict.differences.is_empty() {
                self.note(Entry::Differs(verdict.differences.clone()))
                    .await?;
            }
        }
        if verdict.differences.is_empty() {
            for file in 0..execution.started {
                verdict.means.entry(file).or_insert(UndoneBy::Inverse);
            }
            if let Some(trail) = found {
                self.close_undone_run(trail).await?;
            }
        }
        Ok(Ending::Undone)
    }

    /// Goes back through the checkpoints, and stops at the first that cannot be undone: what stands is then still
    /// a whole prefix of the run, as the history and the `recovery.*` texts describe it.
    async fn undo(
        &mut self,
        trail: &mut Trail,
        may_restore: bool,
        verdict: &mut Verdict,
    ) -> Result<()> {
        for copy in &trail.rescued {
            let found = find_copy(&self.options, &trail.run, &CopyId::of(&copy.path))
                .ok()
                .filter(|path| path.exists());
            let path = found.unwrap_or_else(|| copy.path.clone());
            self.report_rescue(&RescueCopy {
                tables: copy.tables.clone(),
                path,
            });
        }
        let (mut outcome, mut present) = (Ok(()), None);
        let mut pauses = LOCK_RETRY_PAUSES
            .repeat(if self.dialect == Dialect::Sqlite {
                0
            } else {
                2
            })
            .into_iter();
        while let Some(standing) = trail.last() {
            match self
                .undo_checkpoint(trail, standing, present.take(), may_restore)
                .await
            {
                Ok(checkpoint::Ended::Undone(undoing, after)) => {
                    trail.mark_undone(undoing);
                    present = Some(after);
                }
                Ok(checkpoint::Ended::Impossible(reasons)) => {
                    verdict.differences.extend(reasons);
                    break;
                }
                Err(problem) => {
                    let is_blocked =
                        matches!(problem.kind, ErrorKind::LockTimeout | ErrorKind::Deadlock);
                    match (
                        self.backend.rollback().await,
                        pauses.next().filter(|_| is_blocked),
                    ) {
                        (Ok(()), Some(pause)) => tokio::time::sleep(pause).await,
                        (rolled_back, _) => {
                            outcome = rolled_back.and(Err(problem));
                            break;
                        }
                    }
                }
            }
        }
        verdict.differences.extend(
            trail
                .differences
                .iter()
                .chain(trail.owed.iter().map(|(_, text)| text))
                .cloned(),
        );
        for (files, by) in &trail.undone {
            for file in files.clone() {
                let known = verdict.means.entry(file).or_insert(*by);
                // A file that only ever ran in the transaction that was rolled back needed nothing more.
                *known = if *known == UndoneBy::Transaction {
                    *known
                } else {
                    (*known).max(*by)
                };
            }
        }
        let first_undone = trail
            .last()
            .map_or(0, |standing| standing.checkpoint.files.end);
        verdict
            .means
            .retain(|&file, by| file >= first_undone || *by == UndoneBy::Transaction);
        outcome?;
        self.backend.raise_counters(&trail.run.counters).await
    }

    /// No catalog or backup of a database holds what the first `files` of the run did to the server itself.
    fn warn_of_server_wide_statements(&self, plan: &Plan, run: &RunRecord, files: usize) {
        for file in run.files.iter().take(files) {
            let migration = plan
                .migrations
                .iter()
                .find(|migration| migration.name == file.filename);
            let scripts = migration.and_then(|migration| migration.scripts_for(self.dialect));
            let script = scripts.and_then(|scripts| match run.direction {
                Direction::Up => Some(&scripts.up),
                Direction::Down => scripts.down.as_ref(),
            });
            let Some(script) = script else { continue };
            for statement in script
                .statements
                .iter()
                .filter(|statement| statement.server_wide)
            {
                self.warn(format!("{}:{} acts on the server and not on this database: if it ran, it was not undone", script.file, statement.line));
            }
        }
    }

    async fn close_undone_run(&mut self, trail: &Trail) -> Result<()> {
        let failing = RunRecord::key(trail.run.direction, &trail.run.files);
        let earlier = if self.memory.failing == failing {
            self.memory.clone()
        } else {
            Memory::default()
        };
        let restored = trail.undone.iter().any(|(_, by)| *by >= UndoneBy::Snapshot);
        let memory = Memory {
            failing,
            restores: if restored { earlier.restores + 1 } else { 0 },
            rescues: if std::mem::take(&mut self.saved_new_rescue) {
                earlier.rescues + 1
            } else {
                0
            },
            adopted: self.memory.adopted,
        };
        self.record(&self.journal.close(&memory)?).await?;
        (self.memory, self.earlier_rescues) = (memory, None);
        self.journal.read(&mut *self.backend).await.map(drop)
    }

    /// How many of the run's files the history shows as done.
    pub(super) async fn count_recorded(&mut self, run: &RunRecord) -> Result<usize> {
        let applied = self.history.read(&mut *self.backend).await?;
        let is_applied = |name: &String| {
            applied
                .binary_search_by(|row| row.filename.cmp(name))
                .is_ok()
        };
        Ok(run
            .files
            .iter()
            .filter(|file| is_applied(&file.filename) == (run.direction == Direction::Up))
            .count())
    }

    async fn hand_to_operator(&mut self, plan: &Plan, trail: &Trail, verdict: Verdict) {
        let connected = self.backend.is_connected();
        if connected
            && !verdict.differences.is_empty()
            && !trail.operator_was_told
            && self
                .journal
                .read(&mut *self.backend)
                .await
                .is_ok_and(|journal| journal.run().is_some())
        {
            let _ = self.note(Entry::Stuck).await;
        }
        self.report.differences = verdict.differences;
        let recorded = if connected {
            self.count_recorded(&trail.run).await.ok()
        } else {
            None
        };
        let standing = trail
            .last()
            .map_or(0, |standing| standing.checkpoint.files.end);
        // The texts are written for a file's up script.
        let files = trail
            .run
            .files
            .iter()
            .enumerate()
            .filter(|_| trail.run.direction == Direction::Up);
        let in_doubt = |number: usize| {
            trail
                .undone
                .iter()
                .any(|(files, _)| files.contains(&number))
                && !trail.differences.is_empty()
        };
        for (number, file) in files.rev() {
            let migration = plan
                .migrations
                .iter()
                .find(|migration| migration.name == file.filename);
            let Some(recovery) = migration.and_then(|migration| migration.recovery.as_ref()) else {
                continue;
            };
            let (state, text) = match recorded {
                Some(recorded) if number < recorded => {
                    (RecoveryState::Completed, &recovery.completed)
                }
                Some(recorded)
                    if (number > recorded || number >= standing) && !in_doubt(number) =>
                {
                    (RecoveryState::NotStarted, &recovery.not_started)
                }
                _ => (RecoveryState::Partial, &recovery.partial),
            };
            self.report.recovery.push(RecoveryStep {
                migration: file.filename.clone(),
                state,
                text: text.clone(),
            });
        }
    }
}

/// The help for a run that undo cannot take back completely.
fn ways_out(run: &RunRecord) -> String {
    let by_hand = format!("put the database right by hand, then {HOW_TO_RETRY}");
    if run.backup.is_some() {
        format!(
            "restore the backup (`cargo migrate restore`, `--migrate-restore` or `Runner::restore`); or {by_hand}"
        )
    } else {
        by_hand
    }
}

/// The help for an undo that `obstacle` has stopped.
fn way_to_finish(obstacle: &Problem) -> String {
    let remedy = obstacle
        .help
        .as_deref()
        .unwrap_or("mend what stopped the undo");
    format!("{remedy}; the next start then finishes the undo")
}

enum Ending {
    Undone,
    Committed,
}

impl Verdict {
    fn undone(&self, run: &RunRecord) -> Vec<Undone> {
        let entry = |(&file, &by): (&usize, _)| {
            Some(Undone {
                migration: run.files.get(file)?.filename.clone(),
                by,
            })
        };
        self.means.iter().rev().filter_map(entry).collect()
    }
}
