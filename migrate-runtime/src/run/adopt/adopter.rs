//! Records in our history what was applied without us.

use migrate_plan::{Migration, Plan};

use super::survey::survey;
use crate::db::Freshness;
use crate::error::Result;
use crate::format::RetryState;
use crate::model::HistoryRow;
use crate::planning::adoption::{self, AdoptionError, Decision};
use crate::planning::comparison::Comparison;
use crate::planning::work::{check_dialect, count_through};
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::run::undo::recover;

/// Records what another tool has applied, or with `through` everything up to a version. It runs no
/// migration.
pub(crate) async fn adopt(
    job: &mut Job,
    plan: &Plan,
    through: Option<&str>,
) -> Result<(), Stopped> {
    check_dialect(plan, job.target.dialect()).map_err(Stopped::refused)?;
    let baseline = through
        .map(|version| count_through(plan, version))
        .transpose()
        .map_err(Stopped::refused)?;
    job.lock().await.map_err(Stopped::refused)?;
    let mut state = recover(job, plan).await?;
    check_own_history(job, plan)
        .await
        .map_err(Stopped::refused)?;
    let adopted = match baseline {
        Some(count) => record_baseline(job, &mut state, &plan.migrations[..count]).await,
        None => take_over(job, &mut state, plan).await,
    };
    adopted.map_err(Stopped::refused)
}

/// For a run that finds our history empty. Returns whether it has adopted another.
pub(crate) async fn adopt_or_refuse(
    job: &mut Job,
    plan: &Plan,
    state: &mut RetryState,
) -> Result<bool> {
    let may_adopt = job.options.adopt;
    match decide(job, plan, state, may_adopt).await? {
        Decision::StartAfresh => Ok(false),
        Decision::Adopt(migrations) => {
            record_adopted(job, state, migrations).await?;
            Ok(true)
        }
    }
}

/// For `plan`: fails as a run would that finds our history empty and may not adopt. It writes
/// nothing.
pub(crate) async fn refuse_beside_other_histories(
    job: &mut Job,
    plan: &Plan,
    state: &RetryState,
) -> Result<()> {
    decide(job, plan, state, false).await?;
    Ok(())
}

/// For `status`, with our own history empty: warns of each history that would stop a run.
pub(crate) async fn warn_of_other_histories(
    job: &mut Job,
    plan: &Plan,
    state: &RetryState,
) -> Result<()> {
    if state.adopted {
        return Ok(());
    }
    let survey = survey(&mut job.target, plan).await?;
    for warning in adoption::warnings(&survey, plan) {
        job.warnings.add(warning);
    }
    Ok(())
}

/// With nothing to adopt the report says "up to date", which a changed file is not.
async fn check_own_history(job: &mut Job, plan: &Plan) -> Result<()> {
    let history = job.target.read_history().await?;
    Ok(Comparison::new(plan, &history).check_checksums()?)
}

async fn record_baseline(
    job: &mut Job,
    state: &mut RetryState,
    baseline: &[Migration],
) -> Result<()> {
    let history = job.target.read_history().await?;
    if history.is_empty() {
        return record_adopted(job, state, baseline.iter().collect()).await;
    }
    Ok(adoption::check_baseline(baseline, &history)?)
}

async fn take_over(job: &mut Job, state: &mut RetryState, plan: &Plan) -> Result<()> {
    let has_history = !job.target.read_history().await?.is_empty();
    if has_history || state.adopted {
        return Ok(());
    }
    match decide(job, plan, state, true).await? {
        Decision::StartAfresh => Err(AdoptionError::NothingToAdopt.into()),
        Decision::Adopt(migrations) => record_adopted(job, state, migrations).await,
    }
}

async fn decide<'a>(
    job: &mut Job,
    plan: &'a Plan,
    state: &RetryState,
    may_adopt: bool,
) -> Result<Decision<'a>> {
    // After an adoption the other histories are out of date, even if `down` has emptied ours.
    if state.adopted {
        return Ok(Decision::StartAfresh);
    }
    let survey = survey(&mut job.target, plan).await?;
    Ok(adoption::decide(&survey, plan, may_adopt)?)
}

async fn record_adopted(
    job: &mut Job,
    state: &mut RetryState,
    migrations: Vec<&Migration>,
) -> Result<()> {
    let rows: Vec<HistoryRow> = migrations.into_iter().map(Into::into).collect();
    let catalog = job.target.read_catalog(Freshness::Fresh).await?.objects;
    job.target.create_metadata_tables(&catalog).await?;
    state.adopted = true;
    let mut statements = job.target.history.insert(&rows);
    statements.extend(job.target.journal.store_retry_state(state)?);
    job.target.record(&statements).await?;
    job.activity.adopted = rows.into_iter().map(|row| row.filename).collect();
    Ok(())
}
