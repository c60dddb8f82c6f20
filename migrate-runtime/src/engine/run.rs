//! The six steps of a run: look, lock, back up, run the stages, and on failure undo and prove it.

use migrate_plan::{Migration, Plan, Version};

use super::Engine;
use super::execute::Execution;
use super::history::{Applied, Comparison};
use super::journal::{Direction, Entry, Memory, RunRecord};
use super::reach::{Index, Reach};
use super::stage::{self, File, Stage};
use super::undo::HOW_TO_RETRY;
use crate::ErrorKind;
use crate::catalog::Catalog;
use crate::problem::{Problem, Result};
use crate::report::Outcome;
use crate::store::{Backup, BackupKind, Store};

const MOST_RESTORES_IN_A_ROW: u32 = 3;
/// Rescue copies are never pruned, so a crash loop that keeps making new ones has to end.
const MOST_RESCUES_IN_A_ROW: u32 = 10;

/// Where a run takes the database.
#[derive(Clone, Debug)]
pub(crate) enum Goal {
    /// Applies what is pending, up to a version if one is given.
    Up(Option<String>),
    /// Takes back everything after a version.
    Down(String),
    /// Takes back the migrations of these names.
    Revert(Vec<String>),
}

/// The files of a run, in its order.
pub(super) struct Work<'a> {
    pub direction: Direction,
    pub files: Vec<File<'a>>,
    /// Each file's row of the history.
    pub rows: Vec<Applied>,
}

impl Engine {
    /// On an error, the report's outcome says what state the database is in.
    pub async fn run(&mut self, plan: &Plan, goal: &Goal) -> Result<()> {
        self.check_dialect(plan)?;

        if self.has_nothing_to_do(plan, goal).await? {
            self.report.outcome = Outcome::UpToDate;
            return Ok(());
        }

        self.lock().await?;
        self.recover(plan).await?;
        let mut applied = self.history.read(&mut *self.backend).await?;
        if applied.is_empty() && self.deal_with_other_tools(plan, self.options.adopt).await? {
            applied = self.history.read(&mut *self.backend).await?;
        }
        let work = self.choose(plan, &applied, goal)?;
        if !work.files.is_empty() {
            self.carry_out(plan, &work, applied).await?;
        }
        let idle = work.files.is_empty() && self.report.adopted.is_empty();
        self.report.outcome = if idle {
            Outcome::UpToDate
        } else {
            Outcome::Applied
        };
        Ok(())
    }

    /// The closer look, still with no lock and no write: for a history with no journal, a newer database, a `--to`.
    async fn has_nothing_to_do(&mut self, plan: &Plan, goal: &Goal) -> Result<bool> {
        let applied = self.history.read(&mut *self.backend).await?;
        if applied.is_empty()
            || !self
                .choose(plan, &applied, goal)
                .is_ok_and(|work| work.files.is_empty())
        {
            return Ok(false);
        }
        // Read twice: rows seen before a closed journal may have been undone in between.
        let closed = self
            .journal
            .read(&mut *self.backend)
            .await
            .is_ok_and(|journal| journal.is_closed());
        Ok(closed && self.history.read(&mut *self.backend).await? == applied)
    }

    /// Checks every checksum and the order, and picks the files.
    pub(super) fn choose<'a>(
        &self,
        plan: &'a Plan,
        applied: &[Applied],
        goal: &Goal,
    ) -> Result<Work<'a>> {
        let comparison = Comparison::new(plan, applied);
        comparison.check_checksums()?;
        let rows = comparison.known.iter().map(|(_, row)| *row);
        let migrations: Vec<_> = plan.migrations.iter().zip(rows).collect();
        let scripts = |migration: &'a Migration| migration.scripts_for(self.dialect);
        match goal {
            Goal::Up(version) => {
                comparison.check_unknown(plan.settings.allow_newer_database)?;
                if !plan.settings.allow_out_of_order {
                    comparison.check_order()?;
                }
                let end = version
                    .as_ref()
                    .map_or(Ok(migrations.len()), |version| count_through(plan, version))?;
                let pending = migrations[..end].iter().filter(|(_, row)| row.is_none());
                let files = pending.filter_map(|&(migration, _)| {
                    Some(File {
                        migration,
                        script: &scripts(migration)?.up,
                    })
                });
                let files: Vec<_> = files.collect();
                Ok(Work {
                    direction: Direction::Up,
                    rows: files.iter().map(|file| file.migration.into()).collect(),
                    files,
                })
            }
            Goal::Down(version) => {
                comparison.check_unknown(false)?;
                self.way_down(&migrations[count_through(plan, version)?..])
            }
            Goal::Revert(names) => {
                let named = migrations
                    .into_iter()
                    .filter(|(migration, _)| names.contains(&migration.name));
                self.way_down(&named.collect::<Vec<_>>())
            }
        }
    }

    fn way_down<'a>(&self, migrations: &[(&'a Migration, Option<&Applied>)]) -> Result<Work<'a>> {
        let (mut files, mut rows, mut missing) = (Vec::new(), Vec::new(), Vec::new());
        for (migration, row) in migrations
            .iter()
            .rev()
            .filter_map(|&(migration, row)| Some((migration, row?)))
        {
            match migration
                .scripts_for(self.dialect)
                .and_then(|scripts| scripts.down.as_ref())
            {
                Some(script) => files.push(File { migration, script }),
                None => missing.push(migration.name.as_str()),
            }
            rows.push(row.clone());
        }
        let Some(first) = missing.first() else {
            return Ok(Work {
                direction: Direction::Down,
                files,
                rows,
            });
        };
        let message = format!("there is no down script for {}", missing.join(", "));
        let help = "write the down script, go back less far, or restore a backup";
        Err(Problem::new(ErrorKind::MissingDown, message)
            .help(help)
            .at(first, None))
    }

    /// Steps 3 to 6.
    async fn carry_out(
        &mut self,
        plan: &Plan,
        work: &Work<'_>,
        applied: Vec<Applied>,
    ) -> Result<()> {
        self.check_attempts(work)?;
        let stages = stage::cut(self.dialect, &work.files, self.options.back_up);
        let mut catalog = self.catalog(true).await?;
        self.check_restorable(plan, &catalog, &stages).await?;
        let backup = self.back_up_first(&mut catalog, applied).await?;
        self.stop.check()?;
        if self.create_books(&catalog).await? {
            catalog = self.catalog(true).await?;
        }
        let run = RunRecord {
            started_at: chrono::Utc::now(),
            direction: work.direction,
            files: work.rows.clone(),
            backup: backup.as_ref().map(Backup::id),
            backup_dir: backup
                .as_ref()
                .and_then(|backup| backup.path().parent())
                .map(Into::into),
            counters: self.backend.counters().await?,
        };
        let mut opening = self.journal.remember(&self.memory)?;
        opening.extend(self.journal.append(Entry::Run(run.clone()))?);
        self.record(&opening).await?;

        let mut execution = Execution::new(plan, work, stages, backup.as_ref(), catalog);
        if let Err(problem) = self.execute(&mut execution).await {
            self.undo_failed_run(plan, &run, &execution, problem)
                .await?;
        }
        let names = work.rows.iter().map(|row| row.filename.clone());
        match work.direction {
            Direction::Up => self.report.applied.extend(names),
            Direction::Down => self.report.reverted.extend(names),
        }
        Ok(())
    }

    fn check_attempts(&self, work: &Work<'_>) -> Result<()> {
        let Memory {
            failing,
            restores,
            rescues,
            ..
        } = &self.memory;
        let (failures, cost) = match () {
            () if self.options.retry || *failing != RunRecord::key(work.direction, &work.rows) => {
                return Ok(());
            }
            () if *restores >= MOST_RESTORES_IN_A_ROW => (restores, "tables had to be restored"),
            () if *rescues >= MOST_RESCUES_IN_A_ROW => (rescues, "another rescue copy was saved"),
            () => return Ok(()),
        };
        let message =
            format!("the same files have failed {failures} times in a row, and each time {cost}");
        let help =
            format!("mend the files or the data; to try the same files again, {HOW_TO_RETRY}");
        Err(Problem::new(ErrorKind::TooManyAttempts, message).help(help))
    }

    async fn check_restorable(
        &mut self,
        plan: &Plan,
        catalog: &Catalog,
        stages: &[Stage<'_>],
    ) -> Result<()> {
        let index = Index::of(catalog);
        let reach = Reach::new(&index, &self.site, self.dialect, plan);
        let committed = match stages.split_last() {
            Some((last, earlier))
                if last.atomic
                    && reach
                        .footprint(std::slice::from_ref(last))
                        .rolls_back(catalog) =>
            {
                earlier
            }
            _ => stages,
        };
        let objects = reach.footprint(committed).at_stake(catalog);
        if objects.is_empty() {
            return Ok(());
        }
        match self.backend.check_restorable(catalog, &objects).await {
            Err(problem)
                if problem.kind == ErrorKind::Unsupported
                    && self.options.allow_incomplete_backup =>
            {
                self.warn(format!("going on as told, although {}", problem.message));
                Ok(())
            }
            checked => checked,
        }
    }

    async fn back_up_first(
        &mut self,
        catalog: &mut Catalog,
        applied: Vec<Applied>,
    ) -> Result<Option<Backup>> {
        if !self.options.back_up {
            return Ok(None);
        }
        if catalog.is_empty() {
            // A folder that was asked for must work, even before there is anything to keep in it.
            if self.options.backup_dir.is_some() || std::env::var_os("MIGRATE_BACKUP_DIR").is_some()
            {
                Store::locate(
                    self.options.backup_dir.as_deref(),
                    self.options.progress.clone(),
                )?
                .prepare()?;
            }
            return Ok(None);
        }
        let (backup, captured) = self.back_up(BackupKind::Automatic, applied, false).await?;
        *catalog = self.without_bookkeeping(captured);
        self.report.backup = Some(backup.path().into());
        Ok(Some(backup))
    }
}

/// How many of the plan's migrations come up to and with `version`, which is one of theirs, a name, or 0 for none.
pub(super) fn count_through(plan: &Plan, version: &str) -> Result<usize> {
    let wanted = Version::parse(version);
    let is_it = |migration: &Migration| {
        let own = Version::parse(&migration.version);
        migration.name == version
            || own
                .zip(wanted.as_ref())
                .is_some_and(|(own, wanted)| own >= *wanted && own.is_within(wanted))
    };
    match plan.migrations.iter().rposition(is_it) {
        Some(position) => Ok(position + 1),
        None if version == "0" => Ok(0),
        None => {
            let newest = plan
                .migrations
                .last()
                .map_or("0", |migration| &migration.version);
            let help = format!(
                "give a version as its file name has it, such as {newest}, or 0 for none at all"
            );
            Err(Problem::new(
                ErrorKind::Usage,
                format!("no migration has the version `{version}`"),
            )
            .help(help))
        }
    }
}
