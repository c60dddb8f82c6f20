//! From the failure of a run to its outcome.

use migrate_plan::Plan;

use super::handover::{hand_over, warn_of_server_wide_statements, way_to_finish, ways_out};
use super::undoer::Undoer;
use crate::error::{ErrorKind, Result};
use crate::format::{Entry, RetryState, RunRecord};
use crate::planning::unfinished_run::UnfinishedRun;
use crate::run::apply::{FailedRun, RunProgress};
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::run::proof::{self, Claim, Verdict};

const MOST_RECONNECTS: usize = 3;

/// Undoes the run and says how it ended. It is `Ok` only if the run turns out to have committed
/// after all.
pub(crate) async fn undo_failed_run(
    job: &mut Job,
    plan: &Plan,
    record: &RunRecord,
    retry_state: &RetryState,
    failure: FailedRun,
) -> Result<(), Stopped> {
    let FailedRun { error, progress } = failure;
    job.announce("undoing the run");
    let mut undoer = Undoer::new(UnfinishedRun::without_entries(record.clone()));
    undoer.mark_rolled_back(progress.files_committed..progress.files_started);

    let ended = match undo_with_reconnects(job, &mut undoer, retry_state, &progress).await {
        Ok(None) => {
            job.warnings.add(format!(
                "the files are all recorded as done, although {error}"
            ));
            return Ok(());
        }
        Ok(Some(verdict)) => Ok(verdict),
        Err(obstacle) => Err(obstacle),
    };
    warn_of_server_wide_statements(
        job,
        plan,
        record,
        progress.files_committed,
        progress.files_started,
    );
    let undone = undoer.undone_files(progress.files_started);
    // Once an operator is needed, mending the file and running again is not enough, whatever the
    // error's own help says.
    match ended {
        Ok(Verdict::AsBefore(proof)) => Err(Stopped::rolled_back(error, undone, proof)),
        Ok(Verdict::Differs(differences)) => {
            let handover = hand_over(job, plan, &undoer.run, undone, differences).await;
            Err(Stopped::handed_over(
                error.replace_help(ways_out(record)),
                handover,
            ))
        }
        Err(obstacle) => {
            let mut handover =
                hand_over(job, plan, &undoer.run, undone, undoer.differences()).await;
            handover
                .differences
                .push(format!("the undo stopped: {obstacle}"));
            Err(Stopped::handed_over(
                error.replace_help(way_to_finish(&obstacle)),
                handover,
            ))
        }
    }
}

/// The failure may have been a lost connection, and the undo may lose one too.
async fn undo_with_reconnects(
    job: &mut Job,
    undoer: &mut Undoer,
    retry_state: &RetryState,
    progress: &RunProgress,
) -> Result<Option<Verdict>> {
    let mut reconnects = 0;
    loop {
        match undo_and_prove(job, undoer, retry_state, progress).await {
            Err(error) if error.kind == ErrorKind::Connection && reconnects < MOST_RECONNECTS => {
                reconnects += 1
            }
            ended => return ended,
        }
        job.announce("connecting again");
        let reconnected = job
            .target
            .reconnect(job.options.lock_timeout, &job.warnings)
            .await;
        reconnected.map_err(|error| error.during("cannot connect again"))?;
    }
}

/// `None` if there is nothing to undo, because the run's last commit went through.
async fn undo_and_prove(
    job: &mut Job,
    undoer: &mut Undoer,
    retry_state: &RetryState,
    progress: &RunProgress,
) -> Result<Option<Verdict>> {
    job.target.backend()?.rollback().await?;
    let journal = job.target.read_journal().await?;
    // After a reconnect the journal may be closed, or hold another process's run.
    let is_in_journal = undoer.reload(UnfinishedRun::from_journal(journal));
    if is_in_journal {
        if let Some(executed) = progress.executed
            && undoer.run.narrow(progress.checkpoints, executed)
        {
            job.target
                .append_to_journal(Entry::Executed(executed))
                .await?;
        }
        undoer.undo(job).await?;
    }
    let files_recorded = job.target.count_recorded(&undoer.run.record).await?;
    if !is_in_journal && job.target.has_recorded_all(&undoer.run.record).await? {
        return Ok(None);
    }

    let checkpoint_differences = undoer.differences();
    let checkpoints_are_undone = checkpoint_differences.is_empty();
    let claim = Claim {
        initial: &progress.initial,
        named: &progress.named,
        checkpoint_differences,
        files_recorded,
    };
    let verdict = proof::prove(&mut job.target, claim).await?;
    match &verdict {
        Verdict::AsBefore(_) => {
            undoer.mark_rest_undone(progress.files_started);
            if is_in_journal {
                undoer.close_journal(job, retry_state).await?;
            }
        }
        // The next start would otherwise find every checkpoint undone, and go on.
        Verdict::Differs(differences) if is_in_journal && checkpoints_are_undone => {
            job.target
                .append_to_journal(Entry::Differs(differences.clone()))
                .await?;
        }
        Verdict::Differs(_) => {}
    }
    Ok(Some(verdict))
}
