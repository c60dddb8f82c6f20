//! `database reset`, and the part of `database drop` that is done inside the database.

use migrate_plan::Plan;

use super::job::Job;
use super::outcome::Stopped;
use super::restore::clear;
use super::start_over::{insist_on_copies, start_over};
use crate::planning::work::{Goal, Work, check_dialect};

/// Backs the database up, empties it, and takes it to `goal`.
pub(crate) async fn reset(job: &mut Job, plan: &Plan, goal: &Goal) -> Result<(), Stopped> {
    let dialect = job.target.dialect();
    insist_on_copies(job).map_err(Stopped::refused)?;
    check_dialect(plan, dialect).map_err(Stopped::refused)?;
    Work::choose(plan, dialect, &[], goal).map_err(Stopped::refused)?;
    start_over(job, plan, None, goal).await
}

/// Backs the database up and empties it, so that dropping it cannot lose a row.
pub(crate) async fn empty(job: &mut Job) -> Result<(), Stopped> {
    insist_on_copies(job).map_err(Stopped::refused)?;
    clear(job).await
}
