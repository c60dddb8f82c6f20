//! Refusing what an undo could not take back, unless the user has accepted that.

use super::job::Job;
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, ObservedChanges, WriteSet};

/// `committed` is all that the run can change before its last commit.
pub(super) async fn check_run(
    job: &mut Job,
    catalog: &Catalog,
    committed: &WriteSet,
) -> Result<()> {
    let backend = job.target.backend()?;
    if let Err(refusal) = backend.check_rights(catalog, committed).await? {
        accept_or_refuse(job, refusal)?;
    }
    let at_stake = committed.at_stake(catalog);
    if at_stake.is_empty() {
        return Ok(());
    }
    let backend = job.target.backend()?;
    match backend.check_restorable(catalog, &at_stake).await {
        Err(refusal) if refusal.kind == ErrorKind::Unsupported => accept_or_refuse(job, refusal),
        checked => checked,
    }
}

/// For a stage that is about to commit, and may have done more than its statements show.
pub(super) async fn check_stage(
    job: &mut Job,
    before: &Catalog,
    write_set: &WriteSet,
    observed: &ObservedChanges,
) -> Result<()> {
    let backend = job.target.backend()?;
    match backend.check_observed(before, write_set, observed).await? {
        Ok(()) => Ok(()),
        Err(refusal) => accept_or_refuse(job, refusal),
    }
}

fn accept_or_refuse(job: &Job, refusal: RunError) -> Result<()> {
    if !job.options.allow_incomplete_backup {
        return Err(refusal);
    }
    job.warnings
        .add(format!("going on as told, although {refusal}"));
    Ok(())
}
