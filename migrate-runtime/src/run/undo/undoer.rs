//! Goes back through a run's checkpoints, and keeps account of how each file was undone.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::checkpoint::{CheckpointUndo, Step};
use super::merge::ConflictLedger;
use crate::error::Result;
use crate::format::{CopyId, RetryState};
use crate::model::{Conflict, RescueCopy, Undone, UndoneBy};
use crate::planning::retries::{self, LOCK_RETRY_PAUSES, UndoCost};
use crate::planning::unfinished_run::UnfinishedRun;
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::support::wording::counted;

pub(super) struct Undoer {
    pub run: UnfinishedRun,
    /// Whether it may replace all of a table's rows with a copy's. If not, it stops with an error
    /// where it would have to.
    pub may_reload: bool,
    /// How many of the run's files, counted from its first, are to stay.
    pub files_to_keep: usize,
    rescue_copies: RescueCopies,
    conflicts: ConflictLedger,
    /// How each file was undone, by its position in the run.
    means: BTreeMap<usize, UndoneBy>,
    /// Why the last checkpoint cannot be undone at all.
    obstacles: Vec<String>,
}

impl Undoer {
    pub fn new(run: UnfinishedRun) -> Self {
        Self {
            run,
            may_reload: true,
            files_to_keep: 0,
            rescue_copies: RescueCopies::default(),
            conflicts: ConflictLedger::default(),
            means: BTreeMap::new(),
            obstacles: Vec::new(),
        }
    }

    /// Starts again from what the journal holds now. Returns whether that is still this run.
    pub fn reload(&mut self, in_journal: Option<UnfinishedRun>) -> bool {
        self.obstacles.clear();
        match in_journal {
            Some(run) if run.record.started_at == self.run.record.started_at => {
                self.run = run;
                true
            }
            _ => {
                self.run = UnfinishedRun::without_entries(self.run.record.clone());
                false
            }
        }
    }

    /// Undoes the checkpoints, last first, and stops at the first that cannot be undone. What is
    /// left is then still a whole prefix of the run, as the history and the `recovery.*` texts
    /// describe it.
    pub async fn undo(&mut self, job: &mut Job) -> Result<()> {
        self.report_earlier_rescue_copies(job);
        let ended = self.undo_checkpoints(job).await;
        self.account_for_undone_checkpoints();
        self.report_conflicts(job);
        ended?;
        job.target
            .backend()?
            .raise_counters(&self.run.record.counters)
            .await
    }

    async fn undo_checkpoints(&mut self, job: &mut Job) -> Result<()> {
        // Giving up costs an operator, so an undo waits for its locks twice as long as a stage
        // does.
        let rounds_of_pauses = if job.target.capabilities().retries_locks {
            2
        } else {
            0
        };
        let mut pauses = LOCK_RETRY_PAUSES.repeat(rounds_of_pauses).into_iter();
        let mut catalog = None;
        let mut adjustments = Vec::new();
        while let Some(open) = self.run.last_checkpoint()
            && open.checkpoint.files.start >= self.files_to_keep
        {
            let undo = CheckpointUndo {
                job,
                run: &self.run,
                open,
                rescue_copies: &mut self.rescue_copies,
                conflicts: &mut self.conflicts,
                adjustments: &adjustments,
                may_reload: self.may_reload,
            };
            let step = undo.go_back(catalog.take()).await;
            let backend = job.target.backend()?;
            if matches!(step, Err(_) | Ok(Step::Adjust(_))) {
                backend.rollback().await?;
            }
            if let Err(error) = backend.drop_staging().await {
                job.warnings
                    .add(format!("the staging tables were not all removed: {error}"));
            }
            match step {
                Ok(Step::Undone {
                    result,
                    catalog_after,
                }) => {
                    self.run.mark_undone(result);
                    catalog = Some(catalog_after);
                    adjustments.clear();
                }
                Ok(Step::Adjust(adjustment)) => adjustments.push(adjustment),
                Ok(Step::Impossible { reasons }) => {
                    self.obstacles = reasons;
                    break;
                }
                Err(error) => {
                    let (true, Some(pause)) = (error.is_lock_conflict(), pauses.next()) else {
                        return Err(error);
                    };
                    tokio::time::sleep(pause).await;
                    // An undo that is not one transaction may have got somewhere.
                    self.reload(UnfinishedRun::from_journal(
                        job.target.read_journal().await?,
                    ));
                }
            }
        }
        Ok(())
    }

    /// Those of an earlier attempt at this undo may hold the only copy of some rows.
    fn report_earlier_rescue_copies(&self, job: &mut Job) {
        for copy in &self.run.rescue_copies {
            let path = self.present_path(job, &copy.path);
            job.activity.add_rescue_copy(RescueCopy {
                path,
                ..copy.clone()
            });
        }
    }

    fn report_conflicts(&self, job: &mut Job) {
        for conflict in &self.run.conflicts {
            let path = self.present_path(job, &conflict.path);
            let mut known = job.activity.conflicts.iter();
            if known.any(|known| known.path == path && known.table == conflict.table) {
                continue;
            }
            job.warnings.add(format!(
                "undo met the application's writes in {} of `{}`; compare their states in {}",
                counted(conflict.rows as usize, "row"),
                conflict.table,
                path.display()
            ));
            job.activity.conflicts.push(Conflict {
                path,
                ..conflict.clone()
            });
        }
    }

    /// The backup folder may have moved since the journal was told of the rescue copy at `path`.
    fn present_path(&self, job: &Job, path: &Path) -> PathBuf {
        let id = CopyId::of(path);
        match job.options.store() {
            Ok(store) if store.contains(&id) => store.path_of(&id),
            _ => path.to_owned(),
        }
    }

    /// Notes files that only ever ran in the transaction that was rolled back, and so need nothing
    /// more.
    pub fn mark_rolled_back(&mut self, files: Range<usize>) {
        self.means
            .extend(files.map(|file| (file, UndoneBy::Transaction)));
    }

    /// After the proof: each of the first `files` files that needed no step of its own counts as
    /// undone in place.
    pub fn mark_rest_undone(&mut self, files: usize) {
        for file in 0..files {
            self.means.entry(file).or_insert(UndoneBy::Inverse);
        }
    }

    fn account_for_undone_checkpoints(&mut self) {
        for (files, by) in &self.run.undone {
            for file in files.clone() {
                let known = self.means.entry(file).or_insert(*by);
                if *known != UndoneBy::Transaction {
                    *known = (*known).max(*by);
                }
            }
        }
        // A file that spans checkpoints is not undone while one of them is left.
        let not_undone = self.run.files_not_undone();
        self.means
            .retain(|&file, by| file >= not_undone || *by == UndoneBy::Transaction);
    }

    /// Those of the run's first `files` files that are undone, last first.
    pub fn undone_files(&self, files: usize) -> Vec<Undone> {
        let mut undone = Vec::new();
        for (&file, &by) in self.means.range(..files).rev() {
            if let Some(row) = self.run.record.files.get(file) {
                undone.push(Undone {
                    migration: row.filename.clone(),
                    by,
                });
            }
        }
        undone
    }

    /// What is known not to be as it was before the run.
    pub fn differences(&self) -> Vec<String> {
        [self.obstacles.clone(), self.run.differences()].concat()
    }

    /// Ends the run in the journal, and returns the retry state that is left there.
    pub async fn close_journal(&self, job: &mut Job, earlier: &RetryState) -> Result<RetryState> {
        let cost = UndoCost {
            restored_tables: self.run.restored_tables(),
            saved_new_rescue_copy: self.rescue_copies.added_one,
        };
        let record = &self.run.record;
        let state = retries::after_undo(earlier, record.direction, &record.files, &cost);
        let statements = job.target.journal.close(&state)?;
        job.target.record(&statements).await?;
        // Reading it makes the next run's entries start from the first row again.
        job.target.read_journal().await?;
        Ok(state)
    }
}
