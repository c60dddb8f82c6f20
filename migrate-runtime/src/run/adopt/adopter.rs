//! Decides whether another tool's history is taken over, stands in the way, or does not matter.

use std::cmp::Reverse;

use migrate_plan::{Migration, Name, Plan};

use super::claims::applied_by;
use super::survey::{Adoptable, Survey, is_ignored};
use crate::db::Freshness;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::RetryState;
use crate::model::HistoryRow;
use crate::planning::work::{check_dialect, count_through};
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::run::undo::recover;

const TAKE_OVER: &str = "take over with `cargo migrate adopt`, --migrate-adopt, or `.runner().adopt(true)`, \
                         which leaves its table as it is";

const NAME_THE_LAST: &str = "name the last of these files that the database has, with `cargo migrate adopt --through VERSION`, \
                             --migrate-adopt-through or `Runner::adopt_history`";

/// Records what another tool has applied, or with `through` everything up to a version. Runs no migration.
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
    deal_with_other_tools(job, state, plan, may_adopt).await
}

/// For `plan`: fails as a run would that finds our history empty and may not adopt. It writes nothing.
pub(crate) async fn refuse_beside_other_histories(
    job: &mut Job,
    plan: &Plan,
    state: &RetryState,
) -> Result<()> {
    deal_with_other_tools(job, &mut state.clone(), plan, false).await?;
    Ok(())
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
    let is_lacking = |file: &&Migration| history.iter().all(|row| row.filename != file.name);
    let Some(lacking) = baseline.iter().find(is_lacking) else {
        return Ok(());
    };
    let message = format!(
        "the database has a history already, and {} is not in it",
        lacking.name
    );
    let help =
        "a baseline is for a database with no history; `cargo migrate up` applies what is pending";
    Err(RunError::new(ErrorKind::ForeignHistory, message).help(help))
}

async fn take_over(job: &mut Job, state: &mut RetryState, plan: &Plan) -> Result<()> {
    let is_done_already = !job.target.read_history().await?.is_empty() || state.adopted;
    if is_done_already || deal_with_other_tools(job, state, plan, true).await? {
        return Ok(());
    }
    Err(RunError::new(
        ErrorKind::ForeignHistory,
        "no other tool has recorded a migration here",
    )
    .help(NAME_THE_LAST))
}

/// With our own history empty: adopts another tool's if allowed, and refuses if not. Returns whether it did.
async fn deal_with_other_tools(
    job: &mut Job,
    state: &mut RetryState,
    plan: &Plan,
    may_adopt: bool,
) -> Result<bool> {
    if state.adopted {
        return Ok(false);
    }
    let survey = take_survey(job, plan).await?;
    let Some(first) = survey.adoptable.first() else {
        return without_adoptable_history(job, state, plan, &survey, may_adopt).await;
    };
    if !may_adopt {
        let help = format!(
            "{TAKE_OVER}; if these files are a second set of migrations, {}",
            how_to_ignore(&first.table)
        );
        return Err(would_run_again(first.tool.name, &first.table).help(help));
    }
    let applied = current_history(&survey.adoptable, plan)?;
    // The project may have moved on to that tool, and applied the rest with it.
    if let Some((tool, table)) = survey.unadoptable.first()
        && applied.len() < plan.migrations.len()
    {
        return Err(would_run_again(tool, table).help(ways_on(table)));
    }
    record_adopted(job, state, applied).await?;
    Ok(true)
}

async fn without_adoptable_history(
    job: &mut Job,
    state: &mut RetryState,
    plan: &Plan,
    survey: &Survey,
    may_adopt: bool,
) -> Result<bool> {
    if let Some((tool, table)) = survey.unadoptable.first() {
        return Err(would_run_again(tool, table).help(ways_on(table)));
    }
    if may_adopt && let Some(table) = &survey.some_table {
        let message = format!(
            "there is no history to adopt, but the database has tables, such as `{table}`: \
                 the files may have been applied already"
        );
        let help = format!("{NAME_THE_LAST}; the version 0 says that it has none");
        return Err(RunError::new(ErrorKind::ForeignHistory, message).help(help));
    }
    if !job.target.history_name_is_taken || is_ignored(plan, &usual_history(job, plan)) {
        return Ok(false);
    }
    if !may_adopt {
        let message = "the history table's name is taken by a table of dbmate, golang-migrate or a similar tool";
        let help = match survey.some_table {
            Some(_) => ways_on(&usual_history(job, plan)),
            None => TAKE_OVER.to_owned(),
        };
        return Err(RunError::new(ErrorKind::ForeignHistory, message).help(help));
    }
    record_adopted(job, state, Vec::new()).await?;
    Ok(true)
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
    let survey = take_survey(job, plan).await?;
    for history in survey.adoptable {
        job.warnings.add(format!(
            "{} has a history here; `cargo migrate adopt` takes it over",
            history.tool.name
        ));
    }
    for (tool, table) in survey.unadoptable {
        job.warnings.add(format!(
            "{tool} has a history here, in `{table}`; {}",
            ways_on(&table)
        ));
    }
    Ok(())
}

async fn take_survey(job: &mut Job, plan: &Plan) -> Result<Survey> {
    let info = job.target.info.clone();
    let history = job.target.history.name.clone();
    Survey::take(job.target.backend()?, &info, &history, plan)
        .await
        .map_err(|problem| problem.during("cannot look for other tools' histories"))
}

/// Where our history would be if no other tool had taken its name.
fn usual_history(job: &Job, plan: &Plan) -> Name {
    Name {
        schema: job
            .target
            .info
            .catalog_name(&job.target.history.name)
            .schema,
        name: plan.settings.table.name.clone(),
    }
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

/// A project that has switched before has several histories. The one that fits the most files is the current one.
fn current_history<'a>(histories: &[Adoptable], plan: &'a Plan) -> Result<Vec<&'a Migration>> {
    let is_dirty = |history: &&Adoptable| history.claims.iter().any(|claim| claim.dirty);
    if let Some(dirty) = histories.iter().find(is_dirty) {
        return applied_by(dirty, plan);
    }
    let readings = histories.iter().map(|history| applied_by(history, plan));
    let longest = readings.min_by_key(|reading| Reverse(reading.as_ref().ok().map(Vec::len)));
    Ok(longest.transpose()?.unwrap_or_default())
}

fn would_run_again(tool: &str, table: &Name) -> RunError {
    let message = format!(
        "{tool} has applied migrations here (see `{table}`), and our history is empty: they would run a second time"
    );
    RunError::new(ErrorKind::ForeignHistory, message)
}

/// The help beside a history that cannot be taken over.
pub(super) fn ways_on(table: &Name) -> String {
    format!(
        "{NAME_THE_LAST}; if these files are a second set of migrations, {}",
        how_to_ignore(table)
    )
}

fn how_to_ignore(table: &Name) -> String {
    format!(
        "add `ignore_histories = [{:?}]` to migrate.toml",
        table.to_string()
    )
}
