//! The database that a command works on: its connection, and our two tables in it.

use std::sync::Arc;
use std::time::Duration;

use migrate_plan::{Dialect, Name, ObjectKind};

use super::probe::HistoryProbe;
use crate::db::{Backend, Database, Freshness, HistoryTable, JournalTable};
use crate::error::{ErrorKind, ExecutionError, Result};
use crate::format::{Entry, Journal, RunRecord};
use crate::model::{Capabilities, Catalog, DatabaseInfo, Direction, HistoryRow};
use crate::planning::stage::Stage;
use crate::support::fault;
use crate::support::sql::identifier;
use crate::support::warnings::Warnings;

/// How long to wait for a server that is restarting.
const RECONNECT_PATIENCE: Duration = Duration::from_secs(30);
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct Target {
    pool: Database,
    /// `None` between losing a connection and getting another.
    connection: Option<Box<dyn Backend>>,
    session_sql: Vec<String>,
    pub info: Arc<DatabaseInfo>,
    pub history: HistoryTable,
    pub journal: JournalTable,
    /// Whether the history's configured name belongs to another tool's table.
    pub history_name_is_taken: bool,
}

/// A catalog without the metadata tables of any set of migrations.
pub(crate) struct ApplicationCatalog {
    pub objects: Catalog,
    /// Whether the database also holds another set of migrations, with a history of its own.
    pub has_other_sets: bool,
}

impl Target {
    pub async fn open(mut probe: HistoryProbe, session_sql: &[String]) -> Result<Self> {
        probe.find_history().await?;
        probe.backend.prepare().await?;
        probe.backend.follow_role(session_sql).await?;
        let info = probe.backend.database_info().await?;
        Ok(Self {
            pool: probe.database,
            connection: Some(probe.backend),
            session_sql: session_sql.to_vec(),
            info: Arc::new(info),
            journal: JournalTable::beside(&probe.history),
            history: probe.history,
            history_name_is_taken: probe.name_is_taken,
        })
    }

    pub fn backend(&mut self) -> Result<&mut (dyn Backend + 'static)> {
        connected(&mut self.connection)
    }

    pub fn dialect(&self) -> Dialect {
        self.info.dialect
    }

    pub fn capabilities(&self) -> Capabilities {
        self.info.capabilities()
    }

    /// Gets a new connection and the migration lock again.
    pub async fn reconnect(&mut self, lock_timeout: Duration, warnings: &Warnings) -> Result<()> {
        // The old connection goes first: it may hold the lock, or be the pool's only one.
        self.connection = None;
        let deadline = tokio::time::Instant::now() + RECONNECT_PATIENCE;
        loop {
            let (history, session_sql) = (&self.history.name, &self.session_sql);
            match connect_and_lock(&self.pool, history, session_sql, lock_timeout, warnings).await {
                Ok(backend) => {
                    self.connection = Some(backend);
                    return Ok(());
                }
                Err(error)
                    if error.kind == ErrorKind::Connection
                        && tokio::time::Instant::now() < deadline =>
                {
                    tokio::time::sleep(RECONNECT_PAUSE).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    pub async fn close(self) {
        if let Some(backend) = self.connection {
            backend.close().await;
        }
    }

    /// Refuses a run that has a stage which this connection cannot carry.
    pub async fn check_stages(&mut self, stages: &[Stage<'_>]) -> Result<()> {
        let is_no_transaction = |stage: &&Stage<'_>| {
            (!stage.atomic || stage.is_isolated) && stage.statements().next().is_some()
        };
        let Some(stage) = stages.iter().find(is_no_transaction) else {
            return Ok(());
        };
        let file = stage.parts[0].file;
        let checked = self.backend()?.check_runs_outside_transaction().await;
        checked.map_err(|error| error.during(format_args!("cannot run {}", file.script.file)))
    }

    pub async fn read_history(&mut self) -> Result<Vec<HistoryRow>> {
        self.history.read(connected(&mut self.connection)?).await
    }

    pub async fn read_journal(&mut self) -> Result<Journal> {
        self.journal.read(connected(&mut self.connection)?).await
    }

    /// How many of the run's files the history shows as done.
    pub async fn count_recorded(&mut self, run: &RunRecord) -> Result<usize> {
        let history = self.read_history().await?;
        let is_done = |file: &&HistoryRow| {
            let has_row = history
                .binary_search_by(|row| row.filename.cmp(&file.filename))
                .is_ok();
            has_row == (run.direction == Direction::Up)
        };
        Ok(run.files.iter().filter(is_done).count())
    }

    /// Whether the history shows that the run got to its end.
    pub async fn has_recorded_all(&mut self, run: &RunRecord) -> Result<bool> {
        if !run.is_redo {
            return Ok(self.count_recorded(run).await? == run.files.len());
        }
        let history = self.read_history().await?;
        let replaces =
            |row: &HistoryRow, old: &HistoryRow| row.filename == old.filename && row != old;
        let is_replaced = |old| history.iter().any(|row| replaces(row, old));
        Ok(run.files.iter().all(is_replaced))
    }

    /// Runs statements on the history and the journal. They commit with the open stage or undo, or
    /// else at once.
    pub async fn record(&mut self, statements: &[String]) -> Result<()> {
        fault::point("before-journal");
        let written = self.backend()?.execute(statements).await;
        written.map_err(|error| error.during("cannot write the history or its journal"))?;
        fault::point("after-journal");
        Ok(())
    }

    pub async fn append_to_journal(&mut self, entry: Entry) -> Result<()> {
        let statements = self.journal.append(entry)?;
        self.record(&statements).await
    }

    /// Creates the history and the journal where they are missing. Returns whether that took a new
    /// schema.
    pub async fn create_metadata_tables(&mut self, catalog: &Catalog) -> Result<bool> {
        let new_schema = self.create_metadata_schema(catalog);
        let mut statements = Vec::from_iter(new_schema.clone());
        let backend = connected(&mut self.connection)?;
        // `IF NOT EXISTS` alone would still need the right to create.
        if backend.columns(&self.history.name).await?.is_empty() {
            statements.push(self.history.create());
        }
        if backend.columns(&self.journal.name).await?.is_empty() {
            statements.push(self.journal.create());
        }
        if !statements.is_empty() {
            let created = backend.execute(&statements).await;
            created.map_err(|error| error.during("cannot create the history table"))?;
        }
        Ok(new_schema.is_some())
    }

    /// The statement that creates the schema of the history and the journal, if `catalog` lacks it.
    pub fn create_metadata_schema(&self, catalog: &Catalog) -> Option<String> {
        let schema = self.history.name.schema.as_ref()?;
        let exists = catalog
            .of_kind(ObjectKind::Schema)
            .any(|known| known.id.name.name == *schema);
        if exists || !self.capabilities().has_schemas {
            return None;
        }
        Some(format!(
            "CREATE SCHEMA IF NOT EXISTS {}",
            identifier(self.dialect(), schema)
        ))
    }

    pub async fn read_catalog(&mut self, freshness: Freshness) -> Result<ApplicationCatalog> {
        let catalog = self.backend()?.catalog(freshness).await?;
        Ok(self.without_metadata_tables(catalog))
    }

    pub fn without_metadata_tables(&self, mut catalog: Catalog) -> ApplicationCatalog {
        let own_journal = self.info.catalog_name(&self.journal.name);
        let mut metadata_tables = vec![self.info.catalog_name(&self.history.name)];
        let mut has_other_sets = false;
        for (name, table) in catalog.tables() {
            if let Some(history) = JournalTable::history_of(name, table)
                && !self.info.is_same_table(name, &own_journal)
            {
                has_other_sets = true;
                metadata_tables.extend([history, name.clone()]);
            }
        }
        metadata_tables.push(own_journal);
        let is_metadata = |table: &Name| {
            metadata_tables
                .iter()
                .any(|ours| self.info.is_same_table(ours, table))
        };
        catalog.retain(|object| !object.owner().is_some_and(is_metadata));
        ApplicationCatalog {
            objects: catalog,
            has_other_sets,
        }
    }
}

fn connected(connection: &mut Option<Box<dyn Backend>>) -> Result<&mut (dyn Backend + 'static)> {
    Ok(connection
        .as_deref_mut()
        .ok_or(ExecutionError::Disconnected)?)
}

async fn connect_and_lock(
    pool: &Database,
    history: &Name,
    session_sql: &[String],
    lock_timeout: Duration,
    warnings: &Warnings,
) -> Result<Box<dyn Backend>> {
    let mut backend = pool
        .backend(warnings.clone())
        .await
        .map_err(crate::db::connect_failed)?;
    backend.locate_history(history).await?;
    backend.prepare().await?;
    backend.follow_role(session_sql).await?;
    backend.lock(lock_timeout).await?;
    backend.prepare_to_write(lock_timeout).await?;
    Ok(backend)
}
