//! `redo` and the one-step `down`: by the down script, or else from the state before the migration.

use std::sync::Arc;

use migrate_plan::Plan;

use super::job::Job;
use super::migrate::migrate;
use super::outcome::Stopped;
use super::start_over::{insist_on_copies, start_over};
use super::undo;
use crate::error::{HistoryError, Result, StartOverError};
use crate::format::RetryState;
use crate::model::HistoryRow;
use crate::planning::comparison::Comparison;
use crate::planning::starting_point::{self, StartingPoint};
use crate::planning::work::{Goal, Work, check_dialect};
use crate::storage::Backup;
use crate::support::wording::{table_list, time};

/// `goal` is [`Goal::DownOne`] or [`Goal::Redo`].
pub(crate) async fn take_back_newest(
    job: &mut Job,
    plan: &Plan,
    goal: &Goal,
) -> Result<(), Stopped> {
    let dialect = job.target.dialect();
    let is_redo = matches!(goal, Goal::Redo);
    check_dialect(plan, dialect).map_err(Stopped::refused)?;
    if is_redo {
        insist_on_copies(job).map_err(Stopped::refused)?;
    }
    job.lock().await.map_err(Stopped::refused)?;
    let state = undo::recover(job, plan).await?;
    let history = job.target.read_history().await.map_err(Stopped::refused)?;
    match Work::choose(plan, dialect, &history, goal) {
        Ok(work) if !work.files.is_empty() => return migrate(job, plan, goal).await,
        Ok(_) if is_redo => return Err(Stopped::refused(StartOverError::NothingApplied)),
        Ok(_) => {
            job.activity.goes_down = true;
            return Ok(());
        }
        Err(error @ HistoryError::UntouchedDown { .. }) if !job.options.allow_restore => {
            let other_way = "write the statements; or restore the state from before the \
                             migration, with --yes or `Runner::allow_restore`";
            let mut stopped = Stopped::refused(error);
            stopped.error = stopped.error.replace_help(other_way);
            return Err(stopped);
        }
        Err(HistoryError::MissingDown(_) | HistoryError::UntouchedDown { .. }) => {}
        Err(error) => return Err(Stopped::refused(error)),
    }
    let way = WayBack::find(job, plan, &history, &state, is_redo).await;
    let way = way.map_err(Stopped::refused)?;
    start_over(job, plan, way.backup, &Goal::Apply(way.to_apply)).await?;
    job.activity.reverted = way.taken_back;
    Ok(())
}

/// A run that applied several files has only one backup, so all of them are taken back.
struct WayBack {
    /// It is verified. `None` stands for the empty database.
    backup: Option<Arc<Backup>>,
    /// Last first.
    taken_back: Vec<String>,
    to_apply: Vec<String>,
}

impl WayBack {
    async fn find(
        job: &mut Job,
        plan: &Plan,
        history: &[HistoryRow],
        state: &RetryState,
        is_redo: bool,
    ) -> Result<Self> {
        insist_on_copies(job)?;
        let comparison = Comparison::new(plan, history);
        let (_, newest) = comparison.newest().ok_or(StartOverError::NothingApplied)?;
        let backup = backup_before(job, newest, history, state)?;
        let then = backup
            .as_ref()
            .map_or(&[][..], |it| &it.manifest.origin.history);
        let rows = comparison.known.iter().rev().filter_map(|(_, row)| *row);
        let later = rows.filter(|row| !then.contains(row));
        let taken_back: Vec<_> = later.map(|row| row.filename.clone()).collect();
        let mut to_apply = taken_back.clone();
        to_apply.retain(|name| is_redo || *name != newest.filename);
        let goal = Goal::Apply(to_apply.clone());
        Work::choose(plan, job.target.dialect(), then, &goal)?;
        if let Some(backup) = &backup {
            check_excluded_tables(backup, &taken_back)?;
        }
        if !job.options.allow_restore {
            return Err(StartOverError::UnconfirmedRestore {
                migration: newest.filename.clone(),
                means: describe(backup.as_ref(), &job.target.info.identity),
            }
            .into());
        }
        if let Some(backup) = &backup {
            job.announce("checking the backup");
            backup.verify().await?;
        }
        Ok(Self {
            backup: backup.map(Arc::new),
            taken_back,
            to_apply,
        })
    }
}

/// A restore leaves the tables that `backup` excludes as they are. That takes the migrations back
/// only if they are known to have left those alone.
fn check_excluded_tables(backup: &Backup, taken_back: &[String]) -> Result<()> {
    let manifest = &backup.manifest;
    let are_spared = manifest.origin.precedes.as_ref().is_some_and(|run| {
        run.spares_excluded && taken_back.iter().all(|name| run.migrations.contains(name))
    });
    if are_spared || manifest.excluded.is_empty() {
        return Ok(());
    }
    let excluded = Vec::from_iter(manifest.excluded.iter().cloned());
    Err(StartOverError::ExcludedTables(table_list(&excluded)).into())
}

/// `None` if the database was empty before `newest` was applied.
fn backup_before(
    job: &Job,
    newest: &HistoryRow,
    history: &[HistoryRow],
    state: &RetryState,
) -> Result<Option<Backup>> {
    let info = &job.target.info;
    let address = info.address();
    let history_table = info.catalog_name(&job.target.history.name);
    let store = job.options.store()?;
    let mut backups = store.list()?;
    backups.retain(|backup| {
        let origin = &backup.manifest.origin;
        address.is(&origin.identity) && origin.history_table == history_table
    });
    let manifests = backups.iter().map(|backup| &backup.manifest);
    match starting_point::find(newest, history, state, manifests) {
        Some(StartingPoint::Backup(position)) => Ok(Some(store.open(backups[position].path())?)),
        Some(StartingPoint::Empty) => Ok(None),
        None => Err(StartOverError::NoWayBack(newest.filename.clone()).into()),
    }
}

fn describe(backup: Option<&Backup>, database: &str) -> String {
    match backup {
        Some(backup) => format!(
            "replacing {database} with its backup of {}, {}",
            time(backup.manifest.created_at),
            backup.path().display()
        ),
        None => format!("emptying {database}, as it was before its first run"),
    }
}
