//! Finishing the undo of a run that an earlier process left.

use migrate_plan::Plan;

use super::handover::{hand_over, warn_of_server_wide_statements, ways_out};
use super::sources::find_copy;
use super::undoer::Undoer;
use crate::error::{ErrorKind, JournalError, RunError};
use crate::format::{RetryState, RunRecord};
use crate::planning::unfinished_run::UnfinishedRun;
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::support::wording::{counted, time};

/// Undoes an interrupted run, if there is one. Returns the journal's retry state as it is
/// afterwards.
pub(crate) async fn recover(job: &mut Job, plan: &Plan) -> Result<RetryState, Stopped> {
    let journal = job.target.read_journal().await.map_err(Stopped::refused)?;
    if let Some(marker) = &journal.restore {
        job.activity.backup = Some(marker.backup.clone());
        return Err(Stopped::needs_operator(marker.to_error()));
    }
    let retry_state = journal.retry_state.clone();
    let Some(run) = UnfinishedRun::from_journal(journal) else {
        return Ok(retry_state);
    };

    let record = run.record.clone();
    let recovered = match check_key(job, &record) {
        Ok(()) => undo_interrupted_run(job, plan, run, &retry_state).await,
        Err(error) => Err(Stopped::refused(error)),
    };
    if recovered.is_err()
        && let Some(backup) = record.full_backup()
    {
        job.activity.backup = find_copy(&job.options, &record, backup).ok();
    }
    recovered
}

/// Without the run's key, its undo would stop halfway and save rescue copies in the clear. Keeping
/// what it committed is the way out for somebody who has lost the key.
fn check_key(job: &Job, run: &RunRecord) -> Result<(), RunError> {
    if job.options.keep_committed {
        return Ok(());
    }
    let key = &job.options.backup_key;
    key.check_opens("its backup", &run.encrypted_to)
        .map_err(|error| {
            error.during(format_args!(
                "the run of {} is unfinished",
                time(run.started_at)
            ))
        })
}

async fn undo_interrupted_run(
    job: &mut Job,
    plan: &Plan,
    run: UnfinishedRun,
    retry_state: &RetryState,
) -> Result<RetryState, Stopped> {
    job.announce("undoing an interrupted run");
    let recorded = job
        .target
        .count_recorded(&run.record)
        .await
        .map_err(Stopped::needs_operator)?;
    // The file after the last recorded one may have been under way.
    let files_begun = recorded + 1;
    let operator_accepts_differences = job.options.retry && run.operator_was_told;
    let needs_consent_to_reload = run.is_stale(chrono::Utc::now()) && !job.options.retry;
    let mut undoer = Undoer::new(run);
    undoer.may_reload = !needs_consent_to_reload;
    if job.options.keep_committed {
        return keep_committed(job, undoer, recorded, retry_state)
            .await
            .map_err(Stopped::needs_operator);
    }

    let ended = undoer.undo(job).await;
    job.activity.recovered = undoer.undone_files(files_begun);
    warn_of_server_wide_statements(job, plan, &undoer.run.record, files_begun, files_begun);
    let differences = undoer.differences();
    let error = match ended {
        Ok(()) if differences.is_empty() || operator_accepts_differences => {
            for difference in differences {
                job.warnings
                    .add(format!("going on as told, although {difference}"));
            }
            return undoer
                .close_journal(job, retry_state)
                .await
                .map_err(Stopped::needs_operator);
        }
        Ok(()) => JournalError::IncompleteUndo.into(),
        Err(error) => error,
    };
    let record = &undoer.run.record;
    let error = error.help(ways_out(record)).during(format_args!(
        "the run of {} is unfinished",
        time(record.started_at)
    ));
    let handover = hand_over(job, plan, &undoer.run, Vec::new(), differences).await;
    Err(Stopped::handed_over(error, handover))
}

/// Closes the run with its first `recorded` files in place. The file that was under way is undone
/// as far as it can be, so that it can run again.
async fn keep_committed(
    job: &mut Job,
    mut undoer: Undoer,
    recorded: usize,
    retry_state: &RetryState,
) -> Result<RetryState, RunError> {
    undoer.files_to_keep = recorded;
    let ended = undoer.undo(job).await;
    job.activity.recovered = undoer.undone_files(recorded + 1);
    let mut remains = undoer.differences();
    match ended {
        Err(error) if error.kind == ErrorKind::Connection || error.is_lock_conflict() => {
            return Err(error);
        }
        Err(error) => remains.push(format!("the undo stopped: {error}")),
        Ok(()) => {}
    }
    let run = &undoer.run;
    if let Some(file) = run.record.files.get(recorded)
        && run.files_not_undone() > recorded
    {
        remains.push(format!("a part of {} may stand", file.filename));
    }
    job.warnings.add(format!(
        "the run of {} was closed as told, and {} of it kept",
        time(run.record.started_at),
        counted(recorded, "file")
    ));
    for remainder in remains {
        job.warnings
            .add(format!("going on as told, although {remainder}"));
    }
    undoer.close_journal(job, retry_state).await
}
