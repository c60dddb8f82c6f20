//! The test before production: a backup, a scratch database, the pending migrations up and down
//! again.

use std::fmt;
use std::sync::Arc;

use migrate_plan::Plan;
use serde::Serialize;

use super::activity::Activity;
use super::job::Job;
use super::migrate::migrate;
use super::outcome::Stopped;
use super::restore::restore;
use crate::db::Freshness;
use crate::error::{ErrorKind, RestoreError, Result};
use crate::model::{Catalog, Timing};
use crate::planning::attribution::describe;
use crate::planning::work::{Goal, check_dialect};
use crate::storage::Backup;
use crate::support::wording::counted;

/// How the pending migrations did on a copy of real data.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rehearsal {
    /// Each pending migration, with its time.
    pub applied: Vec<Timing>,
    /// Each down script, last first, with its time.
    pub reverted: Vec<Timing>,
    /// Whether the down scripts brought the schema back; `None` if one is missing, or nothing was
    /// pending.
    pub schema_came_back: Option<bool>,
    /// What they left different.
    pub differences: Vec<String>,
    /// Where the rehearsal may not speak for production.
    pub warnings: Vec<String>,
}

/// `backup` is verified already.
pub(crate) async fn rehearse(
    job: &mut Job,
    plan: &Plan,
    backup: Arc<Backup>,
) -> Result<Rehearsal, Stopped> {
    check_scratch_database(job, plan, &backup)
        .await
        .map_err(Stopped::refused)?;
    restore(job, backup.clone()).await?;
    let mut rehearsal = Rehearsal {
        applied: Vec::new(),
        reverted: Vec::new(),
        schema_came_back: None,
        differences: Vec::new(),
        warnings: job.warnings.to_vec(),
    };

    // The runs take their copies as they would in production, but those are of no use afterwards.
    let copies = backup.scratch().map_err(Stopped::needs_operator)?;
    job.options.backup_dir = Some(copies.path().into());
    job.options.retry = true;
    let before = read_catalog(job).await?;
    let up = run_with_scratch_copies(job, plan, &Goal::Up(None)).await?;
    rehearsal.applied = up.timings;
    if up.applied.is_empty() {
        return Ok(rehearsal);
    }
    match run_with_scratch_copies(job, plan, &Goal::Revert(up.applied)).await {
        Ok(down) => {
            let after = read_catalog(job).await?;
            let differences = before.differences(&after);
            rehearsal.reverted = down.timings;
            rehearsal.schema_came_back = Some(differences.is_empty());
            rehearsal.differences = differences
                .iter()
                .map(|id| describe(id, &before, &after))
                .collect();
        }
        Err(stopped) if stopped.error.kind == ErrorKind::MissingDown => {
            rehearsal.warnings.push(stopped.error.message)
        }
        Err(Stopped { error, state }) => {
            let error = error.during("the pending migrations apply, but a down script fails");
            return Err(Stopped { error, state });
        }
    }
    Ok(rehearsal)
}

/// Takes the lock, and refuses a database that is not empty, so that a slip of the DSN destroys
/// nothing.
async fn check_scratch_database(job: &mut Job, plan: &Plan, backup: &Backup) -> Result<()> {
    check_dialect(plan, job.target.dialect())?;
    job.lock().await?;
    let info = job.target.info.clone();
    if !job
        .target
        .backend()?
        .catalog(Freshness::Fresh)
        .await?
        .is_empty()
    {
        return Err(RestoreError::ScratchNotEmpty(info.database.clone()).into());
    }
    if backup.manifest.tables.is_some() {
        return Err(RestoreError::PartialCopy.into());
    }
    let origin = &backup.manifest.origin;
    for (fact, theirs, ours) in [
        ("version", &origin.server_version, &info.server_version),
        ("collation", &origin.collation, &info.collation),
    ] {
        if theirs != ours {
            job.warnings.add(format!(
                "the backup's server had the {fact} {theirs}, and this one has {ours}"
            ));
        }
    }
    Ok(())
}

async fn read_catalog(job: &mut Job) -> Result<Catalog, Stopped> {
    let catalog = job.target.read_catalog(Freshness::Fresh).await;
    Ok(catalog.map_err(Stopped::needs_operator)?.objects)
}

/// Returns what the run did.
async fn run_with_scratch_copies(
    job: &mut Job,
    plan: &Plan,
    goal: &Goal,
) -> Result<Activity, Stopped> {
    job.activity = Activity::default();
    let ended = migrate(job, plan, goal).await;
    // The copies are about to be removed, so a report must not name them.
    job.activity.backup = None;
    job.activity.snapshots.clear();
    job.activity.rescue_copies.clear();
    job.activity.conflicts.clear();
    ended?;
    Ok(std::mem::take(&mut job.activity))
}

impl fmt::Display for Rehearsal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let migrations = counted(self.applied.len(), "migration");
        // Unlike `sum`, this gives no minus sign for an empty list.
        let total = self
            .applied
            .iter()
            .fold(0.0, |total, file| total + file.seconds);
        write!(formatter, "Rehearsed {migrations} in {total:.3} s.")?;
        for (label, files) in [("up", &self.applied), ("down", &self.reverted)] {
            for Timing { migration, seconds } in files {
                write!(formatter, "\n  {label:<4} {seconds:>9.3} s  {migration}")?;
            }
        }
        formatter.write_str(match self.schema_came_back {
            Some(true) => "\nThe down scripts brought the schema back.",
            Some(false) => "\nThe down scripts did not bring the schema back:",
            None => "\nNo down script was run.",
        })?;
        for difference in &self.differences {
            write!(formatter, "\n  {difference}")?;
        }
        for warning in &self.warnings {
            write!(formatter, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}
