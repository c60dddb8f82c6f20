//! A run from its start to its outcome: look, lock, back up, apply, and on a failure undo and prove
//! it.

use migrate_plan::Plan;

use super::activity::Activity;
use super::adopt;
use super::apply::{Applier, RunSetup};
use super::job::Job;
use super::outcome::Stopped;
use super::preflight;
use super::run_backup::{self, Extent};
use super::undo;
use crate::db::Freshness;
use crate::error::Result;
use crate::format::{Entry, RetryState, RunRecord};
use crate::model::{Catalog, Direction, HistoryRow};
use crate::planning::checkpoint_group::stages_that_commit_early;
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};
use crate::planning::retries;
use crate::planning::stage::{self, Stage};
use crate::planning::starting_point;
use crate::planning::work::{Goal, Work, check_dialect};
use crate::storage::Backup;

/// Takes the database to `goal`. What was applied, if anything, is in the job's activity
/// afterwards.
pub(crate) async fn migrate(job: &mut Job, plan: &Plan, goal: &Goal) -> Result<(), Stopped> {
    let dialect = job.target.dialect();
    job.activity.goes_down |= matches!(goal, Goal::Down(_));
    check_dialect(plan, dialect).map_err(Stopped::refused)?;
    if has_nothing_to_do(job, plan, goal)
        .await
        .map_err(Stopped::refused)?
    {
        return Ok(());
    }

    job.lock().await.map_err(Stopped::refused)?;
    let mut retry_state = undo::recover(job, plan).await?;
    let history = read_or_adopt_history(job, plan, &mut retry_state)
        .await
        .map_err(Stopped::refused)?;
    let work = Work::choose(plan, dialect, &history, goal).map_err(Stopped::refused)?;
    if work.files.is_empty() {
        return Ok(());
    }

    for warning in work.warnings() {
        job.warnings.add(warning);
    }
    let stages = stage::cut(dialect, &work.files, job.options.back_up);
    let start = open_run(job, plan, &work, &stages, history, &mut retry_state)
        .await
        .map_err(Stopped::refused)?;
    let setup = RunSetup {
        plan,
        work: &work,
        backup: start.backup.as_ref(),
        retry_state: &retry_state,
    };
    let applier = Applier::new(job, setup, stages, start.catalog);
    if let Err(failure) = applier.apply().await {
        undo::undo_failed_run(job, plan, &start.record, &retry_state, *failure).await?;
    }

    note_success(&mut job.activity, &work);
    Ok(())
}

fn note_success(activity: &mut Activity, work: &Work<'_>) {
    for (row, file) in work.rows.iter().zip(&work.files) {
        let name = row.filename.clone();
        match work.direction {
            Direction::Up => activity.applied.push(name),
            Direction::Down => {
                activity
                    .down_files
                    .insert(name.clone(), file.script.file.clone());
                activity.reverted.push(name);
            }
        }
    }
    let reapplied = work.reapplied.iter().map(|row| row.filename.clone());
    activity.applied.extend(reapplied);
}

/// The closer look, still with no lock and no write: for a history with no journal, a newer
/// database, or a `--to`.
async fn has_nothing_to_do(job: &mut Job, plan: &Plan, goal: &Goal) -> Result<bool> {
    let target = &mut job.target;
    let history = target.read_history().await?;
    if history.is_empty() {
        return Ok(false);
    }
    let work = Work::choose(plan, target.dialect(), &history, goal);
    if !work.is_ok_and(|work| work.files.is_empty()) {
        return Ok(false);
    }
    // The history is read again, because rows seen before a closed journal may have been undone in
    // between.
    let journal_is_closed = target
        .read_journal()
        .await
        .is_ok_and(|journal| journal.is_closed());
    Ok(journal_is_closed && target.read_history().await? == history)
}

async fn read_or_adopt_history(
    job: &mut Job,
    plan: &Plan,
    retry_state: &mut RetryState,
) -> Result<Vec<HistoryRow>> {
    let history = job.target.read_history().await?;
    if history.is_empty() && adopt::adopt_or_refuse(job, plan, retry_state).await? {
        return job.target.read_history().await;
    }
    Ok(history)
}

/// A run that is in the journal and has changed nothing yet.
struct OpenRun {
    record: RunRecord,
    backup: Option<Backup>,
    catalog: Catalog,
}

/// Refuses a run that could not be undone, backs the database up, and writes the run into the
/// journal.
async fn open_run(
    job: &mut Job,
    plan: &Plan,
    work: &Work<'_>,
    stages: &[Stage<'_>],
    history: Vec<HistoryRow>,
    retry_state: &mut RetryState,
) -> Result<OpenRun> {
    job.target.check_stages(stages).await?;
    // Nothing repeats a redo by itself, and its rows do not show that the file was mended.
    let is_redo = work.reapplied.is_some();
    if !job.options.retry && !is_redo {
        retries::check_attempts(retry_state, work.direction, &work.rows)?;
    }
    let catalog = job.target.read_catalog(Freshness::Fresh).await?.objects;
    let index = CatalogIndex::of(&catalog);
    let info = job.target.info.clone();
    let analyzer = ImpactAnalyzer::new(&index, &info, plan);
    let committed = analyzer.write_set(stages_that_commit_early(stages, &catalog, &analyzer));
    let extent = run_backup::extent(job, &catalog, stages, &analyzer);
    preflight::check_run(job, &catalog, &committed).await?;
    if work.direction == Direction::Up {
        let counts = (history.len(), work.rows.len());
        starting_point::note_run(retry_state, catalog.is_empty(), counts, chrono::Utc::now());
    }
    let run = run_backup::describe(job, work, stages, &analyzer).await?;
    let (backup, mut catalog) = run_backup::take(job, extent, catalog, history, run).await?;
    job.stop.check()?;

    let target = &mut job.target;
    let created_schema = target.create_metadata_tables(&catalog).await?;
    if created_schema {
        catalog = target.read_catalog(Freshness::Fresh).await?.objects;
    }
    let record = RunRecord {
        started_at: chrono::Utc::now(),
        direction: work.direction,
        files: work.rows.clone(),
        is_redo,
        backup: backup.as_ref().map(Backup::id),
        backup_dir: backup
            .as_ref()
            .and_then(|backup| backup.path().parent())
            .map(Into::into),
        only_affected: extent == Extent::Affected,
        encrypted_to: job.options.backup_key.labels()?,
        counters: target.backend()?.counters().await?,
    };
    target.backend()?.set_counter_floor(&record.counters);
    let mut statements = target.journal.store_retry_state(retry_state)?;
    statements.extend(target.journal.append(Entry::Run(record.clone()))?);
    target.record(&statements).await?;
    Ok(OpenRun {
        record,
        backup,
        catalog,
    })
}
