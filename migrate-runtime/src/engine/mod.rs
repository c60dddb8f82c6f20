//! The run's logic, the same for every database. `docs/architecture.md` has the map.

mod adopt;
mod contact;
mod copies;
mod execute;
pub(crate) mod history;
mod journal;
mod link;
pub(crate) mod preview;
mod reach;
pub(crate) mod rehearse;
pub(crate) mod restore;
mod run;
mod stage;
pub(crate) mod status;
mod stop;
mod undo;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use migrate_plan::{Dialect, Name, ObjectKind, Plan};

pub(crate) use self::contact::Contact;
pub(crate) use self::run::Goal;
pub(crate) use self::stop::Stop;

use self::history::History;
use self::journal::{Entry, Journal, Memory};
use self::link::Link;
use crate::backend::Site;
use crate::catalog::Catalog;
use crate::problem::{Problem, Result};
use crate::progress::{Event, Progress};
use crate::report::{Outcome, Report};
use crate::sql::identifier;
use crate::store::Backup;
use crate::warnings::Warnings;
use crate::{Database, Error, ErrorKind, fault};

/// What the caller chose for a run.
#[derive(Clone)]
pub(crate) struct Options {
    pub backup_dir: Option<PathBuf>,
    pub back_up: bool,
    pub allow_incomplete_backup: bool,
    pub retry: bool,
    pub adopt: bool,
    pub lock_timeout: Duration,
    pub progress: Progress,
    /// What was noticed before the database was reached, such as a DSN parameter that is ignored.
    pub warnings: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            backup_dir: None,
            back_up: true,
            allow_incomplete_backup: false,
            retry: false,
            adopt: false,
            lock_timeout: Duration::from_secs(10 * 60),
            progress: Progress::default(),
            warnings: Vec::new(),
        }
    }
}

/// One command's work on one database.
pub(crate) struct Engine {
    database: Database,
    backend: Link,
    dialect: Dialect,
    site: Arc<Site>,
    history: History,
    /// As [`Contact::name_is_taken`].
    name_is_taken: bool,
    journal: Journal,
    memory: Memory,
    options: Options,
    stop: Stop,
    report: Report,
    warnings: Warnings,
    locked: bool,
    /// The rescue copies that were on the disk before the current undo, once it has looked.
    earlier_rescues: Option<Vec<Backup>>,
    /// Whether the current undo has added a rescue copy to the disk.
    saved_new_rescue: bool,
    /// Whether the database also holds another set of migrations, with a history of its own.
    shared: bool,
}

impl Engine {
    pub async fn new(mut contact: Contact, options: Options, stop: Stop) -> Result<Self> {
        contact.settle().await?;
        let Contact {
            database,
            mut backend,
            history,
            warnings,
            name_is_taken,
            ..
        } = contact;
        Ok(Self {
            site: Arc::new(backend.site().await?),
            dialect: backend.dialect(),
            journal: Journal::beside(&history),
            memory: Memory::default(),
            report: Report::new(Outcome::Refused),
            locked: false,
            earlier_rescues: None,
            saved_new_rescue: false,
            shared: false,
            database,
            name_is_taken,
            backend: Link(Some(backend)),
            history,
            options,
            stop,
            warnings,
        })
    }

    /// Lets go of the database, and turns the command's result into the caller's.
    pub async fn finish<T>(self, result: Result<T>) -> Result<(T, Report), Error> {
        let Self {
            backend,
            mut report,
            warnings,
            ..
        } = self;
        let outcome = report.outcome;
        let abandoned = outcome == Outcome::Refused
            && result
                .as_ref()
                .is_err_and(|problem| problem.kind == ErrorKind::Cancelled);
        if let Some(backend) = backend.0.filter(|_| !abandoned) {
            backend.close().await;
        }
        report.warnings = warnings.to_vec();
        match result {
            Ok(value) => Ok((value, report)),
            Err(problem) => {
                let error = Error::new(report, outcome, problem);
                tracing::error!(?outcome, "{error}");
                Err(error)
            }
        }
    }

    async fn lock(&mut self) -> Result<()> {
        const WORTH_MENTIONING: Duration = Duration::from_secs(1);
        if !self.locked {
            let mention = async {
                tokio::time::sleep(WORTH_MENTIONING).await;
                self.options
                    .progress
                    .emit(Event::Phase("waiting for another run to end"));
                std::future::pending().await
            };
            let locking = self
                .stop
                .abandoning(self.backend.lock(self.options.lock_timeout));
            tokio::select! { locked = locking => locked?, never = mention => never }
            self.locked = true;
        }
        Ok(())
    }

    /// Gets a new connection and the lock again, waiting a while for a server that is restarting.
    async fn reconnect(&mut self) -> Result<()> {
        const PATIENCE: Duration = Duration::from_secs(30);
        self.options.progress.emit(Event::Phase("connecting again"));
        let deadline = tokio::time::Instant::now() + PATIENCE;
        loop {
            let attempt = async {
                // The old one goes first: it may hold the lock, or the pool's only connection.
                self.backend = Link(None);
                let mut contact = Contact::new(
                    self.database.clone(),
                    &self.history.table,
                    self.warnings.clone(),
                )
                .await?;
                contact.locate().await?;
                let mut backend = contact.backend;
                backend.site().await?;
                backend.lock(self.options.lock_timeout).await?;
                self.backend = Link(Some(backend));
                Ok::<_, Problem>(())
            };
            match attempt.await {
                Err(problem)
                    if problem.kind == ErrorKind::Connection
                        && tokio::time::Instant::now() < deadline =>
                {
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
                done => return done,
            }
        }
    }

    fn check_dialect(&self, plan: &Plan) -> Result<()> {
        if plan.settings.dialects.contains(&self.dialect) {
            return Ok(());
        }
        let message = format!(
            "the database is {}, which the migrations were not checked for",
            self.dialect
        );
        Err(Problem::new(ErrorKind::Usage, message).help(format!(
            "add \"{}\" to `dialects` in migrate.toml",
            self.dialect
        )))
    }

    /// The application's objects: all but the history and journal tables, of this set and of any other.
    async fn catalog(&mut self, fresh: bool) -> Result<Catalog> {
        let catalog = self.backend.catalog(fresh).await?;
        Ok(self.without_bookkeeping(catalog))
    }

    fn without_bookkeeping(&mut self, mut catalog: Catalog) -> Catalog {
        let mut books = [&self.history.table, &self.journal.table]
            .map(|name| self.site.local(self.dialect, name))
            .to_vec();
        let same = |left: &Name, right: &Name| self.site.is_same_table(left, right);
        for (name, table) in catalog.tables() {
            if let Some(history) =
                Journal::history_of(name, table).filter(|_| !same(name, &books[1]))
            {
                self.shared = true;
                books.extend([history, name.clone()]);
            }
        }
        catalog.retain(|object| {
            object
                .owner()
                .is_none_or(|owner| !books.iter().any(|book| same(book, owner)))
        });
        catalog
    }

    /// Creates the history and the journal where they are missing. Returns whether that took a new schema.
    async fn create_books(&mut self, catalog: &Catalog) -> Result<bool> {
        let mut statements = Vec::from_iter(self.schema_for_books(catalog));
        let new_schema = !statements.is_empty();
        // `IF NOT EXISTS` alone would still need the right to create.
        for (table, create) in [
            (&self.history.table, self.history.create()),
            (&self.journal.table, self.journal.create()),
        ] {
            if self.backend.columns(table).await?.is_empty() {
                statements.push(create);
            }
        }
        if !statements.is_empty() {
            self.backend
                .execute(&statements)
                .await
                .map_err(|problem| problem.during("cannot create the history table"))?;
        }
        Ok(new_schema)
    }

    /// The statement that creates their schema, if `catalog` lacks it.
    fn schema_for_books(&self, catalog: &Catalog) -> Option<String> {
        let schema = self
            .history
            .table
            .schema
            .as_ref()
            .filter(|_| self.dialect == Dialect::Postgres)?;
        let exists = catalog
            .of_kind(ObjectKind::Schema)
            .any(|known| known.id.name.name == *schema);
        (!exists).then(|| {
            format!(
                "CREATE SCHEMA IF NOT EXISTS {}",
                identifier(self.dialect, schema)
            )
        })
    }

    /// Writes to the history and the journal.
    async fn record(&mut self, statements: &[String]) -> Result<()> {
        fault::point("before-journal");
        self.backend
            .execute(statements)
            .await
            .map_err(|problem| problem.during("cannot write the history or its journal"))?;
        fault::point("after-journal");
        Ok(())
    }

    async fn note(&mut self, entry: Entry) -> Result<()> {
        let statements = self.journal.append(entry)?;
        self.record(&statements).await
    }

    fn warn(&self, warning: String) {
        self.warnings.add(warning);
    }

    /// A table's name for people: without its schema where that is `public`.
    fn label(&self, table: &Name) -> String {
        if table.schema.as_deref() == Some("public") {
            table.name.clone()
        } else {
            table.to_string()
        }
    }
}
