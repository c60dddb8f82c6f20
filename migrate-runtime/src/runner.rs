//! A run with options, and the operator's commands.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::watch;
use tracing::instrument::{Instrument, WithSubscriber};

use crate::engine::{Contact, Engine, Goal, Options, Stop};
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::store::{Backup, Store};
use crate::task::Task;
use crate::warnings::Warnings;
use crate::{
    BackupInfo, Database, Error, ErrorKind, Migrations, Outcome, Preview, Rehearsal, Report,
    Restoration, Status,
};

/// What every command returns. It is boxed, so that none of the engine is compiled again in the application.
type Done<T> = BoxFuture<'static, Result<T, Error>>;

/// Options for a run, and the operator's commands. Made by [`Migrations::runner`].
#[derive(Clone)]
#[must_use = "a runner does nothing until one of its commands is awaited"]
pub struct Runner {
    migrations: Migrations,
    target: Option<String>,
    pub(crate) options: Options,
    /// Lets a signal stop the command while its caller keeps waiting for the report.
    pub(crate) stop: Option<Stop>,
}

impl Runner {
    pub(crate) fn new(migrations: Migrations) -> Self {
        Self {
            migrations,
            target: None,
            options: Options::default(),
            stop: None,
        }
    }

    /// Where backups go. The default is `MIGRATE_BACKUP_DIR`, or else `migrate/backups` in the user's state directory.
    pub fn backup_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.backup_dir = Some(folder.into());
        self
    }

    /// Takes no backup and no snapshot. A committed change that loses data can then not be undone.
    pub fn no_backup(mut self, skip: bool) -> Self {
        self.options.back_up = !skip;
        self
    }

    /// Accepts a backup that leaves out what it cannot capture, as `allow_incomplete_backup` in `migrate.toml` does.
    pub fn allow_incomplete_backup(mut self, allow: bool) -> Self {
        self.options.allow_incomplete_backup = allow;
        self
    }

    /// Goes ahead where the run would otherwise wait for an operator. Meant for one start, not for all.
    pub fn retry(mut self, retry: bool) -> Self {
        self.options.retry = retry;
        self
    }

    /// If our history is empty and another tool's is not, takes that over before the run, in place of refusing.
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
        self.target = Some(version.into());
        self
    }

    /// As [`Migrations::run`].
    ///
    /// # Errors
    ///
    /// If the run is refused or fails.
    pub async fn run(self, database: impl Into<Database>) -> Result<Report, Error> {
        let goal = Goal::Up(self.target.clone());
        self.migrate(database.into(), goal).await
    }

    /// Runs the down scripts of everything after `version`, last first, with the same backup, journal and undo.
    /// Version `0` takes back all of it.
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

    /// Records what another tool has applied, and runs nothing. With `through`, records every migration up to that
    /// version in a database that has no history.
    ///
    /// # Errors
    ///
    /// If there is no such history, or it is dirty or does not fit the files.
    pub async fn adopt_history(
        self,
        database: impl Into<Database>,
        through: Option<&str>,
    ) -> Result<Report, Error> {
        let (plan, through) = (self.plan_or_error()?, through.map(str::to_owned));
        let adopting = self.perform(database.into(), |engine| {
            Box::pin(async move { engine.adopt(&plan, through.as_deref()).await })
        });
        adopting.await.map(|((), report)| report)
    }

    /// What [`run`](Self::run) would do. Writes nothing.
    ///
    /// # Errors
    ///
    /// If the run would be refused for its history.
    pub async fn plan(self, database: impl Into<Database>) -> Result<Preview, Error> {
        let (plan, goal) = (self.plan_or_error()?, Goal::Up(self.target.clone()));
        Ok(self
            .perform(database.into(), |engine| {
                Box::pin(async move { engine.preview(&plan, &goal).await })
            })
            .await?
            .0)
    }

    /// Which migrations are applied, pending, changed, unknown or interrupted. Writes nothing.
    ///
    /// # Errors
    ///
    /// If the history cannot be read.
    pub async fn status(self, database: impl Into<Database>) -> Result<Status, Error> {
        let plan = self.plan_or_error()?;
        Ok(self
            .perform(database.into(), |engine| {
                Box::pin(async move { engine.status(&plan).await })
            })
            .await?
            .0)
    }

    /// Takes a verified full backup, which is never pruned.
    ///
    /// # Errors
    ///
    /// If the backup folder cannot be used, or the database holds something that cannot be captured.
    pub async fn backup(self, database: impl Into<Database>) -> Result<BackupInfo, Error> {
        Ok(self
            .perform(database.into(), |engine| {
                Box::pin(engine.back_up_on_request())
            })
            .await?
            .0)
    }

    /// The backups and rescue copies in the backup folder, oldest first.
    ///
    /// # Errors
    ///
    /// If the folder cannot be read.
    pub fn backups(&self) -> Result<Vec<BackupInfo>, Error> {
        let backups = self
            .store()
            .and_then(|store| store.list())
            .map_err(Error::refused)?;
        Ok(backups.iter().map(Into::into).collect())
    }

    /// Checks a backup, saves what the database holds as a rescue copy, and replaces it with the backup.
    /// A snapshot or an undo's rescue copy replaces only its own tables.
    ///
    /// # Errors
    ///
    /// Before anything is changed if the backup is damaged or of another sort of database.
    pub async fn restore(
        self,
        database: impl Into<Database>,
        backup: impl AsRef<Path>,
    ) -> Result<Restoration, Error> {
        let backup = self.verified(backup.as_ref()).await?;
        self.restore_verified(database.into(), backup).await
    }

    /// Restores `backup` into an empty scratch database, applies what is pending there, and runs the down scripts.
    ///
    /// # Errors
    ///
    /// If the database is not empty, or a migration or a down script fails.
    pub async fn rehearse(
        self,
        scratch: impl Into<Database>,
        backup: impl AsRef<Path>,
    ) -> Result<Rehearsal, Error> {
        let (plan, backup) = (self.plan_or_error()?, self.verified(backup.as_ref()).await?);
        Ok(self
            .perform(scratch.into(), |engine| {
                Box::pin(async move { engine.rehearse(&plan, backup).await })
            })
            .await?
            .0)
    }

    pub(crate) async fn verified(&self, path: &Path) -> Result<Arc<Backup>, Error> {
        self.options
            .progress
            .emit(Event::Phase("checking the backup"));
        let backup = self
            .store()
            .and_then(|store| store.open(path))
            .map_err(Error::refused)?;
        backup
            .verify()
            .await
            .map_err(|problem| Error::refused(problem.help("use another backup")))?;
        Ok(Arc::new(backup))
    }

    pub(crate) async fn restore_verified(
        mut self,
        database: Database,
        backup: Arc<Backup>,
    ) -> Result<Restoration, Error> {
        self.options = self.resolved_options()?;
        self.migrations =
            Migrations::__without_plan(Some(backup.manifest.origin.history_table.clone()));
        Ok(self
            .perform(database, |engine| Box::pin(engine.restore(backup)))
            .await?
            .0)
    }

    pub(crate) fn check_health(self, database: Database) -> Done<()> {
        Box::pin(async move {
            let FirstLook::LookCloser(contact) = self.look(database).await? else {
                return Ok(());
            };
            let contact = *contact;
            let plan = self.plan_or_error()?;
            self.spawn(contact, |engine| {
                Box::pin(async move { engine.check_health(&plan).await })
            })
            .await
            .map(drop)
        })
    }

    fn migrate(self, database: Database, goal: Goal) -> Done<Report> {
        Box::pin(async move {
            let contact = match goal {
                Goal::Up(None) => match self.look(database).await? {
                    FirstLook::UpToDate { warnings } => {
                        return Ok(Report {
                            warnings,
                            ..Report::new(Outcome::UpToDate)
                        });
                    }
                    FirstLook::LookCloser(contact) => *contact,
                },
                _ => self.contact(database).await?,
            };
            let plan = self.plan_or_error()?;
            let ((), report) = self
                .spawn(contact, |engine| {
                    Box::pin(async move { engine.run(&plan, &goal).await })
                })
                .await?;
            tracing::info!(outcome = ?report.outcome, "{report}");
            Ok(report)
        })
    }

    async fn look(&self, database: Database) -> Result<FirstLook, Error> {
        let mut contact = self.contact(database).await?;
        if !self.migrations.are_all_applied(&mut contact).await {
            return Ok(FirstLook::LookCloser(Box::new(contact)));
        }
        tracing::debug!("the database is up to date");
        let warnings = contact.close().await;
        Ok(FirstLook::UpToDate { warnings })
    }

    async fn contact(&self, database: Database) -> Result<Contact, Error> {
        // A backup folder that can never work must not first be noticed in the middle of an undo.
        if let Err(problem) = self.store_if_named()
            && problem.kind == ErrorKind::Usage
        {
            return Err(Error::refused(problem));
        }
        Contact::new(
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
        work: impl Work<T>,
    ) -> Result<(T, Report), Error> {
        let contact = self.contact(database).await?;
        self.spawn(contact, work).await
    }

    /// The work is a task of its own, so that dropping the caller's future stops it in good order, not midway.
    async fn spawn<T: Send + 'static>(
        self,
        contact: Contact,
        work: impl Work<T>,
    ) -> Result<(T, Report), Error> {
        let (_stops_when_dropped, dropped) = watch::channel(false);
        let options = self.resolved_options()?;
        let stop = self.stop.unwrap_or(Stop(dropped));
        let task = async move {
            let mut engine = Engine::new(contact, options, stop)
                .await
                .map_err(Error::refused)?;
            let result = work(&mut engine).await;
            engine.finish(result).await
        };
        let span = tracing::info_span!("migrate");
        Task::spawn(task.instrument(span).with_current_subscriber())
            .ended()
            .await
            .unwrap_or_else(|error| {
                let problem = Problem::new(
                    ErrorKind::Interrupted,
                    format!("the run ended abruptly: {error}"),
                )
                .help("the next start undoes whatever it left");
                Err(Error::new(
                    Report::new(Outcome::NeedsOperator),
                    Outcome::NeedsOperator,
                    problem,
                ))
            })
    }

    /// The caller's options together with the folder's settings. Every command gets its options from here.
    fn resolved_options(&self) -> Result<Options, Error> {
        let mut options = self.options.clone();
        if self.migrations.has_plan() {
            options.allow_incomplete_backup |=
                self.plan_or_error()?.settings.allow_incomplete_backup;
        }
        Ok(options)
    }

    pub(crate) fn history_table(&self) -> migrate_plan::Name {
        self.migrations.history_table()
    }

    fn plan_or_error(&self) -> Result<Arc<migrate_plan::Plan>, Error> {
        self.migrations.plan().map_err(Error::refused)
    }

    fn store_if_named(&self) -> Result<Option<Store>> {
        let is_named =
            self.options.backup_dir.is_some() || std::env::var_os("MIGRATE_BACKUP_DIR").is_some();
        if is_named {
            self.store().map(Some)
        } else {
            Ok(None)
        }
    }

    fn store(&self) -> Result<Store> {
        Store::locate(
            self.options.backup_dir.as_deref(),
            self.options.progress.clone(),
        )
    }
}

/// What the one query of a start shows.
enum FirstLook {
    UpToDate { warnings: Vec<String> },
    LookCloser(Box<Contact>),
}

trait Work<T>: for<'a> FnOnce(&'a mut Engine) -> BoxFuture<'a, Result<T>> + Send + 'static {}

impl<T, F: for<'a> FnOnce(&'a mut Engine) -> BoxFuture<'a, Result<T>> + Send + 'static> Work<T>
    for F
{
}

impl std::fmt::Debug for Runner {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Runner")
            .field("migrations", &self.migrations)
            .finish_non_exhaustive()
    }
}
