//! Replacing the database with an earlier state, and migrating from there. If that run fails, the
//! database is put back as the command found it.

use std::path::Path;
use std::sync::Arc;

use migrate_plan::Plan;

use super::job::Job;
use super::migrate::migrate;
use super::outcome::{EndState, Handover, Stopped};
use super::proof::{Verdict, prove_restored};
use super::restore::{clear, restore};
use crate::db::Freshness;
use crate::error::{Result, StartOverError};
use crate::model::{BackupScope, Catalog};
use crate::planning::work::Goal;
use crate::storage::Backup;

const OTHER_SETS: &str = "the database also holds another set of migrations, whose tables and \
    history were replaced too; run that set again";

/// A command that destroys data takes a full backup, whatever a run would do.
pub(super) fn insist_on_copies(job: &mut Job) -> Result<()> {
    if !job.options.back_up {
        return Err(StartOverError::NeedsBackup.into());
    }
    job.options.backup_scope = Some(BackupScope::Full);
    job.options.backup_exclude.clear();
    Ok(())
}

/// `start` is verified. With `None`, the run starts from an empty database.
pub(super) async fn start_over(
    job: &mut Job,
    plan: &Plan,
    start: Option<Arc<Backup>>,
    goal: &Goal,
) -> Result<(), Stopped> {
    job.lock().await.map_err(Stopped::refused)?;
    let before = job.target.read_catalog(Freshness::Fresh).await;
    let before = before.map_err(Stopped::refused)?;
    let earlier_copies = job.activity.rescue_copies.len();
    let restored = start.as_ref().map(|backup| backup.path().to_owned());
    match start {
        Some(backup) => drop(restore(job, backup).await?),
        None => clear(job).await?,
    }
    let saved = job.activity.rescue_copies.get(earlier_copies).cloned();

    // Failures from before the database was replaced say nothing about this attempt.
    job.options.retry = true;
    job.activity.emptied = restored.is_none();
    let migrated = migrate(job, plan, goal).await;
    job.activity.emptied &= migrated.is_ok();
    match (migrated, saved) {
        (Ok(()), _) => {}
        (Err(stopped), None) => return Err(stopped),
        (Err(stopped), Some(saved)) => {
            return Err(put_back(job, &saved.path, &before.objects, stopped).await);
        }
    }
    job.activity.restored = restored;
    if before.has_other_sets {
        job.warnings.add(OTHER_SETS);
    }
    Ok(())
}

/// `copy` holds the database as the command found it, with the catalog `before`.
async fn put_back(job: &mut Job, copy: &Path, before: &Catalog, stopped: Stopped) -> Stopped {
    let undone = match *stopped.state {
        EndState::RolledBack { undone, .. } => undone,
        EndState::Unchanged | EndState::NeedsOperator(_) => Vec::new(),
    };
    let obstacle = match restore_and_prove(job, copy, before).await {
        Ok(Verdict::AsBefore(proof)) => return Stopped::rolled_back(stopped.error, undone, proof),
        Ok(Verdict::Differs(differences)) => differences.join("; "),
        Err(error) => error.message,
    };
    let error = StartOverError::NotPutBack {
        cause: stopped.error.message,
        obstacle,
        copy: copy.to_owned(),
    };
    let handover = Handover {
        undone,
        ..Handover::default()
    };
    Stopped::handed_over(error, handover)
}

async fn restore_and_prove(job: &mut Job, copy: &Path, before: &Catalog) -> Result<Verdict> {
    let backup = job.options.store()?.open(copy)?;
    backup.verify().await?;
    let restored = restore(job, Arc::new(backup)).await;
    restored.map_err(|stopped| stopped.error)?;
    prove_restored(&mut job.target, before).await
}
