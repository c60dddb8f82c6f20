//! A run with options, and the operator's commands.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::error::Error;
use super::launch::{Command, launch};
use super::migrations::Migrations;
use super::newer_database;
use super::report::{Outcome, Report};
use crate::db::{Database, admin};
use crate::error::Result;
use crate::model::BackupScope;
use crate::planning::work::Goal;
use crate::run::activity::Activity;
use crate::run::adopt::adopt;
use crate::run::backup::{BackupInfo, back_up_on_request};
use crate::run::migrate::migrate;
use crate::run::options::Options;
use crate::run::outcome::Stopped;
use crate::run::preview::{Preview, preview};
use crate::run::probe::{HistoryProbe, NewerRows};
use crate::run::rehearse::{Rehearsal, rehearse};
use crate::run::restore::{Restoration, restore};
use crate::run::status::{Status, check_health, status};
use crate::storage::Backup;
use crate::support::progress::Event;
use crate::support::stop::Stop;
use crate::support::warnings::Warnings;
use futures_util::future::BoxFuture;

/// What every command returns. It is boxed, so that none of the run is compiled again in the
/// application.
pub(super) type Done<T> = BoxFuture<'static, Result<T, Error>>;

/// Options for a run, and the operator's commands. Made by [`Migrations::runner`].
#[derive(Clone)]
#[must_use = "a runner does nothing until one of its commands is awaited"]
pub struct Runner {
    migrations: Migrations,
    pub(super) up_to: Option<String>,
    allow_newer_database: Option<bool>,
    pub(crate) options: Options,
    /// Lets a signal stop the command while its caller keeps waiting for the report.
    pub(crate) stop: Option<Stop>,
}

impl Migrations {
    /// Applies what is pending: backs up, migrates and verifies, and on any failure undoes the
    /// whole run.
    ///
    /// With nothing pending it costs one query, takes no lock and writes nothing. If the future is
    /// dropped, the run stops and is undone in the background.
    ///
    /// # Errors
    ///
    /// If the run is refused or fails. The error's [`report`](Error::report) says what state the
    /// database is in.
    pub async fn run(&self, database: impl Into<Database>) -> Result<Report, Error> {
        self.runner().run(database).await
    }

    /// A run with options, and the operator's commands.
    pub fn runner(&self) -> Runner {
        Runner::new(self.clone())
    }

    /// For a health check: succeeds if the database answers, and has all of these migrations from
    /// runs that have ended. That costs one query.
    ///
    /// A later release's migrations do not count against it, whether they are applied or under way,
    /// unless their run needs an operator. So old replicas stay healthy in a rolling release.
    ///
    /// # Errors
    ///
    /// With the first thing that is wrong.
    pub async fn check_health(&self, database: impl Into<Database>) -> Result<(), Error> {
        self.runner().check_health(database.into()).await
    }
}

impl Runner {
    pub(crate) fn new(migrations: Migrations) -> Self {
        Self {
            migrations,
            up_to: None,
            allow_newer_database: None,
            options: Options::default(),
            stop: None,
        }
    }

    /// Where backups go. The default is `MIGRATE_BACKUP_DIR`, or else `migrate/backups` in the
    /// user's state directory.
    pub fn backup_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.backup_dir = Some(folder.into());
        self
    }

    /// Encrypts every copy with an age key: the identity itself (`AGE-SECRET-KEY-…`), or the path
    /// of a file with one or several. The default is `MIGRATE_BACKUP_KEY`, or else no encryption.
    #[cfg(feature = "encryption")]
    pub fn backup_key(mut self, key: impl AsRef<std::ffi::OsStr>) -> Self {
        self.options.backup_key = crate::storage::KeySetting::given(key.as_ref().into());
        self
    }

    /// Takes no backup and no snapshot. A committed change that loses data can then not be undone.
    pub fn no_backup(mut self, skip: bool) -> Self {
        self.options.back_up = !skip;
        self
    }

    /// How much a run copies, in place of `backup_scope` in `migrate.toml`.
    pub fn backup_scope(mut self, scope: BackupScope) -> Self {
        self.options.backup_scope = Some(scope);
        self
    }

    /// For the commands that work without a plan, to which the folder's settings still apply.
    #[doc(hidden)]
    pub fn __with_settings(mut self, settings: &migrate_plan::Settings) -> Self {
        self.options.merge(settings);
        self
    }

    /// Accepts a backup that leaves out what it cannot capture, as `allow_incomplete_backup` in
    /// `migrate.toml` does.
    pub fn allow_incomplete_backup(mut self, allow: bool) -> Self {
        self.options.allow_incomplete_backup = allow;
        self
    }

    /// Whether to start on a database that has migrations which this program lacks, in place of
    /// `allow_newer_database` in `migrate.toml`. The variable `MIGRATE_ALLOW_NEWER_DATABASE`, `1`
    /// or `0`, overrides both.
    pub fn allow_newer_database(mut self, allow: bool) -> Self {
        self.allow_newer_database = Some(allow);
        self
    }

    /// Goes ahead where the run would otherwise wait for an operator. Meant for one start, not for
    /// all.
    pub fn retry(mut self, retry: bool) -> Self {
        self.options.retry = retry;
        self
    }

    /// Closes an unfinished run without undoing the files that it completed, and goes on from
    /// there. Meant for one start, not for all.
    pub fn keep_committed(mut self, keep: bool) -> Self {
        self.options.keep_committed = keep;
        self
    }

    /// If our history is empty and another tool's is not, takes that over before the run, in place
    /// of refusing.
    pub fn adopt(mut self, adopt: bool) -> Self {
        self.options.adopt = adopt;
        self
    }

    /// How long to wait for another process's run to end. The default is ten minutes.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.options.lock_timeout = timeout;
        self
    }

    /// Makes [`run`](Self::run) and [`plan`](Self::plan) stop after this version.
    pub fn up_to(mut self, version: impl Into<String>) -> Self {
        self.up_to = Some(version.into());
        self
    }

    /// As [`Migrations::run`].
    ///
    /// # Errors
    ///
    /// If the run is refused or fails.
    pub async fn run(self, database: impl Into<Database>) -> Result<Report, Error> {
        let goal = Goal::Up(self.up_to.clone());
        self.migrate(database.into(), goal).await
    }

    /// Runs the down scripts of everything after `version`, last first, with the same backup,
    /// journal and undo. Version `0` takes back all of it.
    ///
    /// # Errors
    ///
    /// Before anything is changed if a down script is missing; otherwise as [`run`](Self::run).
    pub async fn down_to(
        self,
        database: impl Into<Database>,
        version: &str,
    ) -> Result<Report, Error> {
        self.migrate(database.into(), Goal::Down(version.into()))
            .await
    }

    /// Records what another tool has applied, and runs nothing. With `through`, records every
    /// migration up to that version in a database that has no history.
    ///
    /// # Errors
    ///
    /// If there is no such history, or it is dirty or does not fit the files.
    pub async fn adopt_history(
        self,
        database: impl Into<Database>,
        through: Option<&str>,
    ) -> Result<Report, Error> {
        let plan = self.plan_to_run()?;
        let through = through.map(str::to_owned);
        let probe = self.connect(database.into()).await?;
        let adopting = self.spawn(probe, |job| {
            Box::pin(async move { adopt(job, &plan, through.as_deref()).await })
        });
        let ((), report) = adopting.await?;
        Ok(report)
    }

    /// What [`run`](Self::run) would do. Writes nothing.
    ///
    /// # Errors
    ///
    /// If the run would be refused for its history.
    pub async fn plan(self, database: impl Into<Database>) -> Result<Preview, Error> {
        self.load_backup_key()?;
        let plan = self.plan_to_run()?;
        let goal = Goal::Up(self.up_to.clone());
        self.perform(database.into(), |job| {
            Box::pin(async move { preview(job, &plan, &goal).await.map_err(Stopped::refused) })
        })
        .await
    }

    /// Which migrations are applied, pending, changed, unknown or interrupted. Writes nothing.
    ///
    /// # Errors
    ///
    /// If the history cannot be read.
    pub async fn status(self, database: impl Into<Database>) -> Result<Status, Error> {
        let plan = self.plan_or_error()?;
        self.perform(database.into(), |job| {
            Box::pin(async move { status(job, &plan).await.map_err(Stopped::refused) })
        })
        .await
    }

    /// Takes a verified full backup, which is never pruned.
    ///
    /// # Errors
    ///
    /// If the backup folder cannot be used, or the database holds something that cannot be
    /// captured.
    pub async fn backup(self, database: impl Into<Database>) -> Result<BackupInfo, Error> {
        self.load_backup_key()?;
        self.perform(database.into(), |job| {
            Box::pin(async { back_up_on_request(job).await.map_err(Stopped::refused) })
        })
        .await
    }

    /// The backups and rescue copies in the backup folder, oldest first.
    ///
    /// # Errors
    ///
    /// If the folder cannot be read.
    pub fn backups(&self) -> Result<Vec<BackupInfo>, Error> {
        let backups = self
            .options
            .store()
            .and_then(|store| store.list())
            .map_err(Error::refused)?;
        Ok(backups.iter().map(Into::into).collect())
    }

    /// Checks a backup, saves what the database holds as a rescue copy, and replaces it with the
    /// backup. A snapshot or an undo's rescue copy replaces only its own tables. The name
    /// `latest` stands for the database's newest backup.
    ///
    /// # Errors
    ///
    /// Before anything is changed if the backup is damaged or of another sort of database.
    pub async fn restore(
        self,
        database: impl Into<Database>,
        backup: impl AsRef<Path>,
    ) -> Result<Restoration, Error> {
        let database = database.into();
        let backup = self.find_backup(backup.as_ref(), &admin::address_of(&database))?;
        let backup = self.verified(backup.path()).await?;
        self.restore_verified(database, backup).await
    }

    /// Restores `backup` into an empty scratch database, applies what is pending there, and runs
    /// the down scripts.
    ///
    /// # Errors
    ///
    /// If the database is not empty, or a migration or a down script fails.
    pub async fn rehearse(
        self,
        scratch: impl Into<Database>,
        backup: impl AsRef<Path>,
    ) -> Result<Rehearsal, Error> {
        let plan = self.plan_to_run()?;
        let backup = self.verified(backup.as_ref()).await?;
        self.perform(scratch.into(), |job| {
            Box::pin(async move { rehearse(job, &plan, backup).await })
        })
        .await
    }

    pub(crate) async fn verified(&self, path: &Path) -> Result<Arc<Backup>, Error> {
        self.load_backup_key()?;
        self.options
            .progress
            .emit(Event::Phase("checking the backup"));
        let backup = self
            .options
            .store()
            .and_then(|store| store.open(path))
            .map_err(Error::refused)?;
        backup
            .verify()
            .await
            .map_err(|error| Error::refused(error.help("use another backup")))?;
        Ok(Arc::new(backup))
    }

    pub(crate) async fn restore_verified(
        mut self,
        database: Database,
        backup: Arc<Backup>,
    ) -> Result<Restoration, Error> {
        self.options = self.resolved_options()?;
        // The history table that counts from now on is the one in the backup.
        self.migrations =
            Migrations::__without_plan(Some(backup.manifest.origin.history_table.clone()));
        self.perform(database, |job| Box::pin(restore(job, backup)))
            .await
    }

    pub(crate) fn check_health(self, database: Database) -> Done<()> {
        Box::pin(async move {
            let FirstLook::LookCloser(probe) = self.look(database, NewerRows::Pass).await? else {
                return Ok(());
            };
            let plan = self.plan_or_error()?;
            self.spawn(*probe, |job| {
                Box::pin(async move { check_health(job, &plan).await.map_err(Stopped::refused) })
            })
            .await?;
            Ok(())
        })
    }

    fn migrate(self, database: Database, goal: Goal) -> Done<Report> {
        Box::pin(async move {
            self.load_backup_key()?;
            let newer = match self.newer_database_override()? {
                Some(true) => NewerRows::Pass,
                _ => NewerRows::Fail,
            };
            let probe = match goal {
                Goal::Up(None) => match self.look(database, newer).await? {
                    FirstLook::UpToDate { warnings } => {
                        return Ok(Report::new(
                            Outcome::UpToDate,
                            Activity::default(),
                            warnings,
                        ));
                    }
                    FirstLook::LookCloser(probe) => *probe,
                },
                _ => self.connect(database).await?,
            };
            let plan = self.plan_to_run()?;
            let ((), report) = self
                .spawn(probe, |job| {
                    Box::pin(async move { migrate(job, &plan, &goal).await })
                })
                .await?;
            tracing::info!(outcome = ?report.outcome, "{report}");
            Ok(report)
        })
    }

    async fn look(&self, database: Database, newer: NewerRows) -> Result<FirstLook, Error> {
        let mut probe = self.connect(database).await?;
        if !self.migrations.are_all_applied(&mut probe, newer).await {
            return Ok(FirstLook::LookCloser(Box::new(probe)));
        }
        tracing::debug!("the database is up to date");
        let warnings = probe.close().await;
        Ok(FirstLook::UpToDate { warnings })
    }

    /// A key that cannot be used is refused even with nothing pending, so that it is not first
    /// noticed at the release that needs it.
    pub(super) fn load_backup_key(&self) -> Result<(), Error> {
        self.options.backup_key.load().map_err(Error::refused)
    }

    pub(super) async fn connect(&self, database: Database) -> Result<HistoryProbe, Error> {
        self.options.check_backup_dir().map_err(Error::refused)?;
        HistoryProbe::connect(
            database,
            &self.migrations.history_table(),
            Warnings::starting_with(&self.options.warnings),
        )
        .await
        .map_err(Error::refused)
    }

    async fn perform<T: Send + 'static>(
        self,
        database: Database,
        work: impl Command<T>,
    ) -> Result<T, Error> {
        let probe = self.connect(database).await?;
        let (value, _) = self.spawn(probe, work).await?;
        Ok(value)
    }

    pub(super) async fn spawn<T: Send + 'static>(
        self,
        probe: HistoryProbe,
        work: impl Command<T>,
    ) -> Result<(T, Report), Error> {
        launch(probe, self.resolved_options()?, self.stop, work).await
    }

    /// The caller's options together with the folder's settings. Every command gets its options
    /// from here.
    fn resolved_options(&self) -> Result<Options, Error> {
        let mut options = self.options.clone();
        if self.migrations.has_plan() {
            options.merge(&self.plan_or_error()?.settings);
        }
        Ok(options)
    }

    pub(crate) fn history_table(&self) -> migrate_plan::Name {
        self.migrations.history_table()
    }

    /// The plan, with the settings that the caller or the operator has overridden.
    pub(super) fn plan_to_run(&self) -> Result<Arc<migrate_plan::Plan>, Error> {
        let mut plan = self.plan_or_error()?;
        if let Some(allow) = self.newer_database_override()? {
            Arc::make_mut(&mut plan).settings.allow_newer_database = allow;
        }
        Ok(plan)
    }

    /// The variable has the last word, because it alone needs no rebuild.
    fn newer_database_override(&self) -> Result<Option<bool>, Error> {
        let from_variable = newer_database::from_environment().map_err(Error::refused)?;
        Ok(from_variable.or(self.allow_newer_database))
    }

    pub(super) fn plan_or_error(&self) -> Result<Arc<migrate_plan::Plan>, Error> {
        self.migrations.plan().map_err(Error::refused)
    }
}

/// What the one query of a start shows.
enum FirstLook {
    UpToDate { warnings: Vec<String> },
    LookCloser(Box<HistoryProbe>),
}

impl std::fmt::Debug for Runner {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Runner")
            .field("migrations", &self.migrations)
            .finish_non_exhaustive()
    }
}
