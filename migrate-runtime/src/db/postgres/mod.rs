//! The PostgreSQL backend. `docs/postgres.md` says what it promises.
//!
//! `catalog` reads the database, `plan` finds the statements from one catalog to another, and `dump` and `revert`
//! write these to a file or run them. The other modules keep the run's one connection in order.

mod baseline;
mod catalog;
mod counters;
mod dsn;
mod dump;
mod equivalence;
mod event_triggers;
mod hold;
mod large_objects;
mod load;
mod locale;
mod lock;
mod plan;
mod quote;
mod reading;
mod retries;
mod revert;
mod rows;
mod session;
mod site;
mod spelling;
mod sqlstate;
mod statement;
mod transaction;
mod wire;
mod witness;
mod words;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Dialect, Name, Script, Statement};
use sqlx::postgres::PgConnectOptions;

use self::baseline::Baseline;
pub(crate) use self::dsn::connect;
use self::retries::Retries;
use self::revert::Lineage;
use self::session::FileSession;
use self::transaction::Open;
use self::wire::Wire;
use crate::db::traits::{self, Freshness};
use crate::db::{Backend, Rescue, Restore, Reversal};
use crate::error::Result;
use crate::model::{Catalog, Counters, DatabaseInfo, Object, ObservedChanges, Row, StageOutline};
use crate::storage::{Backup, Draft};
use crate::support::warnings::Warnings;

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &sqlx::PgPool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    Ok(Box::new(Postgres {
        wire: Wire::new(pool.acquire().await?),
        options: pool.connect_options(),
        history: Name::default(),
        patience: Duration::from_secs(60),
        is_locked: false,
        baseline: None,
        file: None,
        limits_lock_waits: false,
        open: Open::Nothing,
        resumes_file: false,
        wants_commit: false,
        statements_since_count: 0,
        held: Vec::new(),
        is_contended: false,
        floor: Counters::new(),
        has_set_counters: false,
        catalogs: catalog::Reader::default(),
        lineage: Lineage::default(),
        forced_event_triggers: Vec::new(),
        warnings,
    }))
}

struct Postgres {
    wire: Wire,
    options: Arc<PgConnectOptions>,
    history: Name,
    /// How long to wait for another run, of this set of migrations or of another.
    patience: Duration,
    is_locked: bool,

    baseline: Option<Baseline>,
    file: Option<FileSession>,
    /// Whether the session has our `lock_timeout`.
    limits_lock_waits: bool,

    open: Open,
    /// Whether the stage began in the middle of a file, so that it cannot be started again.
    resumes_file: bool,
    /// Whether a file left something behind that only a commit ends.
    wants_commit: bool,
    statements_since_count: usize,
    /// The tables that writers are kept off.
    held: Vec<Name>,
    /// Whether holding writers off has led to a deadlock.
    is_contended: bool,

    /// The counters from before the run.
    floor: Counters,
    /// Whether a statement has called `setval`, which no rollback takes back.
    has_set_counters: bool,

    catalogs: catalog::Reader,
    lineage: Lineage,
    /// The extensions' event triggers that the open undo has set to fire always.
    forced_event_triggers: Vec<String>,
    warnings: Warnings,
}

#[async_trait]
impl traits::Query for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.ask(sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        self.as_acquired(statements).await
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        self.column_names(table).await
    }

    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        self.history = self.find_history(configured).await?;
        Ok(self.history.clone())
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        self.describe_site().await
    }
}

#[async_trait]
impl traits::Lock for Postgres {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.take_lock(timeout).await
    }

    async fn close(mut self: Box<Self>) {
        // Closing the connection would release the lock too, but only a moment after this has returned.
        if self.is_locked && self.open == Open::Nothing {
            let _ = self
                .wire
                .run("SELECT pg_catalog.pg_advisory_unlock_all()")
                .await;
        }
    }
}

#[async_trait]
impl traits::ReadCatalog for Postgres {
    /// Always fresh: the server is asked each time whether anything has changed.
    async fn catalog(&mut self, _freshness: Freshness) -> Result<Catalog> {
        self.read_catalog().await
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        self.sizes().await
    }

    async fn counters(&mut self) -> Result<Counters> {
        self.all_counters().await
    }
}

#[async_trait]
impl traits::Dump for Postgres {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        self.dump_database(draft).await
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        self.dump_tables(catalog, tables, draft).await
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        self.has_rows_of(table, copy).await
    }
}

#[async_trait]
impl traits::Load for Postgres {
    async fn restores_in_pieces(&mut self, present: &Catalog, wanted: &Catalog) -> Result<bool> {
        let ids = present
            .objects()
            .chain(wanted.objects())
            .map(|object| &object.id);
        Ok(!self.has_locks_for(ids.collect()).await?)
    }

    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        self.restore_whole(restore, rescue).await
    }
}

#[async_trait]
impl traits::Session for Postgres {
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        self.hold_for_stage(tables, stage).await
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.open_stage(stage).await
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.open_file(script, session_sql).await
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        self.run_statement(statement).await
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        self.verify(sql).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        self.canceller()
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.close_file().await
    }

    async fn must_commit(&mut self) -> Result<bool> {
        Ok(self.wants_commit || self.is_short_of_locks(0).await?)
    }

    async fn observed_changes(&mut self, before: &Catalog) -> Result<Option<ObservedChanges>> {
        self.read_witness(before).await.map(Some)
    }

    async fn commit(&mut self) -> Result<()> {
        self.end_with_commit().await
    }

    async fn rollback(&mut self) -> Result<()> {
        self.end_with_rollback().await
    }
}

#[async_trait]
impl traits::Revert for Postgres {
    async fn check_restorable(&mut self, catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        self.check_ownership(objects).await?;
        self.check_remakable(catalog, objects).await
    }

    fn set_counter_floor(&mut self, floor: &Counters) {
        self.floor = floor.clone();
    }

    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()> {
        self.open_undo(tables).await
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        self.go_back(reversal).await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        self.raise_to(floor).await
    }
}
