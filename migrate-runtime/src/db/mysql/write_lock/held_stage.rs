//! A stage that is not atomic, under its `LOCK TABLES`.
//!
//! After the last statement another connection opens a read view, and the lock goes. The second copy
//! is read from that view, so it shows the stage's work alone although writers no longer wait.

use std::collections::BTreeSet;

use migrate_plan::{Effect, Name, Statement, StatementKind};
use sqlx::MySqlConnection;

use super::connections::StageConnections;
use super::own_transaction::{OwnTransaction, has_autocommit};
use super::piecewise::{exists, run_piecewise};
use super::statements::{first_obstacle, lock_for};
use super::table_lock::removed_table;
use crate::db::mysql::connection::{COMMIT, ROLLBACK, disconnect, execute, fetch_rows};
use crate::db::mysql::error_codes::{NOT_LOCKED, failed_with};
use crate::db::mysql::quote::{comma_separated, literal, quoted};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::implicit_commit::{only_renames_or_drops_tables, renames_table};
use crate::model::{Catalog, StageOutline};

/// Positions count the stage's statements.
pub(crate) struct HeldStage {
    /// The names under which the application writes to the held tables, folded.
    held: BTreeSet<String>,
    /// Every name that a table of the stage has at some time.
    all_names: BTreeSet<String>,
    length: usize,
    position: usize,
    /// Where the lock is known to have to go, and why.
    obstacle: Option<(usize, String)>,
    /// Where the view must be opened early, because MariaDB unlocks a table that it renames.
    last_renames: Option<usize>,
    rolls_back: bool,
    /// Whether a statement could give up the lock unnoticed.
    has_unknown_effect: bool,
    transaction: OwnTransaction,
    viewer: Option<MySqlConnection>,
    has_view: bool,
    has_ended: bool,
    pub lapse: Option<String>,
}

impl HeldStage {
    /// Locks `tables`, and all else that `stage` uses.
    pub async fn start(
        tables: &[Name],
        stage: &StageOutline<'_>,
        catalog: &Catalog,
        on: &mut StageConnections<'_>,
    ) -> Result<Self> {
        let mut held = Self::plan(tables, stage, catalog, on.server);
        if let Some((0, reason)) = &held.obstacle {
            held.lapse = Some(reason.clone());
            return Ok(held);
        }
        // This comes first: once writers wait, they may use up the pool. Without it they wait for
        // the second copy too.
        held.viewer = on.server.connect().await.ok();
        *on.lock = lock_for(tables, &stage.statements, catalog, on.server);
        held.all_names.extend(on.lock.tables.iter().cloned());
        on.lock.acquire(on.session, on.server).await?;
        if !tables.iter().all(|table| on.lock.covers(table)) {
            held.lapse = Some("the server refused to lock them".into());
            // A statement on such a table would need the lock lifted, which commits.
            if held.rolls_back {
                on.lock.release(on.session).await?;
            }
        }
        Ok(held)
    }

    fn plan(tables: &[Name], stage: &StageOutline<'_>, catalog: &Catalog, server: &Server) -> Self {
        let statements = &stage.statements;
        let effects = || statements.iter().flat_map(|statement| &statement.effects);
        let tail = statements
            .iter()
            .rposition(|statement| !only_renames_or_drops_tables(statement))
            .map_or(0, |last_other| last_other + 1);
        let mut last_renames = None;
        if server.is_mariadb() {
            last_renames = (tail..statements.len()).find(|&at| renames_table(statements[at]));
        }
        let new_names = effects().filter_map(new_name);
        Self {
            held: tables.iter().map(|name| server.fold(&name.name)).collect(),
            all_names: new_names.map(|name| name.name.clone()).collect(),
            length: statements.len(),
            position: 0,
            obstacle: first_obstacle(stage, catalog, server),
            last_renames,
            rolls_back: statements.iter().any(|statement| {
                statement.kind == StatementKind::Rollback || statement.facts.controls_savepoint()
            }),
            has_unknown_effect: effects().any(|effect| *effect == Effect::Unknown),
            transaction: OwnTransaction::default(),
            viewer: None,
            has_view: false,
            has_ended: false,
            lapse: None,
        }
    }

    /// Runs the stage's next statement.
    pub async fn run(
        &mut self,
        statement: &Statement,
        on: &mut StageConnections<'_>,
    ) -> Result<u64> {
        let position = self.position;
        self.position += 1;
        let outcome = self.run_at(position, statement, on).await;
        if outcome.is_err() {
            self.end(ROLLBACK, on).await;
        } else if self.position == self.length {
            self.end(COMMIT, on).await;
        }
        outcome
    }

    /// Runs `sql`, and again without the lock if it needs more than is locked. That is safe because
    /// the server checks the locks as it opens a statement's tables, before it changes anything.
    pub async fn run_session_sql(
        &mut self,
        sql: &str,
        on: &mut StageConnections<'_>,
    ) -> Result<u64> {
        let outcome = execute(on.session, sql).await;
        if !on.lock.is_held() || !failed_with(&outcome, NOT_LOCKED) {
            return outcome;
        }
        self.note_lapse("`session_sql` cannot run under LOCK TABLES".into());
        on.lock.release(on.session).await?;
        execute(on.session, sql).await
    }

    /// Ends a stage that was stopped between two statements.
    pub async fn end_if_begun(&mut self, on: &mut StageConnections<'_>) {
        if self.position > 0 {
            self.end(ROLLBACK, on).await;
        }
    }

    /// The connection that sees the tables as the stage has left them, if there is one.
    pub fn view(&mut self) -> Option<&mut MySqlConnection> {
        self.viewer.as_mut().filter(|_| self.has_view)
    }

    pub async fn close(self) {
        if let Some(viewer) = self.viewer {
            disconnect(viewer).await;
        }
    }

    async fn run_at(
        &mut self,
        position: usize,
        statement: &Statement,
        on: &mut StageConnections<'_>,
    ) -> Result<u64> {
        // Unlocking commits, so it cannot wait until the file may have something to roll back.
        let is_due = |(at, _): &mut (usize, String)| *at == position || self.rolls_back;
        if let Some((_, reason)) = self.obstacle.take_if(is_due) {
            self.note_lapse(reason);
            self.lift(on).await?;
        }
        if on.lock.is_held() {
            if self.last_renames == Some(position) {
                self.transaction.end(COMMIT, on.session).await?;
                self.open_view().await?;
            }
            let outcome = self.run_under_lock(statement, on).await;
            if !failed_with(&outcome, NOT_LOCKED)
                || (self.rolls_back && !has_autocommit(on.session).await?)
            {
                return outcome;
            }
            self.lift(on).await?;
        }
        let mut removed = statement.effects.iter().filter_map(removed_table);
        if !self.has_view || removed.any(|table| self.is_held(table, on.server)) {
            self.note_lapse(format!(
                "line {} cannot run under LOCK TABLES",
                statement.line
            ));
        }
        execute(on.session, &statement.sql).await
    }

    async fn run_under_lock(
        &mut self,
        statement: &Statement,
        on: &mut StageConnections<'_>,
    ) -> Result<u64> {
        if self.transaction.stand_in_for(statement, on.session).await? {
            return Ok(0);
        }
        let mut new_names = statement.effects.iter().filter_map(new_name);
        let exposes = on.server.is_mariadb() && new_names.any(|name| self.is_held(name, on.server));
        if exposes && !self.has_view {
            self.note_lapse(format!(
                "MariaDB unlocks the table that line {} renames",
                statement.line
            ));
        }
        if run_piecewise(statement, on).await? {
            return Ok(0);
        }
        let matched = execute(on.session, &statement.sql).await?;
        for effect in &statement.effects {
            on.lock.follow(effect, on.server);
        }
        Ok(matched)
    }

    async fn lift(&mut self, on: &mut StageConnections<'_>) -> Result<()> {
        if on.lock.is_held() {
            self.transaction.end(COMMIT, on.session).await?;
        }
        on.lock.release(on.session).await
    }

    /// Ends the file's open transaction by `ending`, and lets writers go on if a view can stand in
    /// for the lock. The statements are over, so a failure here is only a lapse.
    async fn end(&mut self, ending: &str, on: &mut StageConnections<'_>) {
        if std::mem::replace(&mut self.has_ended, true) {
            return;
        }
        if let Err(error) = self.swap_lock_for_view(ending, on).await {
            self.note_lapse(format!("the lock was lost ({error})"));
        }
    }

    async fn swap_lock_for_view(
        &mut self,
        ending: &str,
        on: &mut StageConnections<'_>,
    ) -> Result<()> {
        self.transaction.end(ending, on.session).await?;
        if on.lock.is_held() && !self.has_view {
            self.open_view().await?;
            if self.has_unknown_effect && !is_lock_whole(on).await? {
                self.note_lapse("a prepared statement gave up the lock".into());
            }
        }
        if self.has_view {
            on.lock.release(on.session).await?;
        }
        Ok(())
    }

    /// Opens none if a table is of an engine that has no read views.
    async fn open_view(&mut self) -> Result<()> {
        let Some(viewer) = &mut self.viewer else {
            return Ok(());
        };
        let sql = format!(
            "SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() \
             AND table_name IN ({}) AND engine <> 'InnoDB'",
            comma_separated(self.all_names.iter().map(|name| literal(name)))
        );
        if fetch_rows(viewer, sql).await?.is_empty() {
            execute(viewer, "START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
            self.has_view = true;
        }
        Ok(())
    }

    fn is_held(&self, table: &Name, server: &Server) -> bool {
        self.held.contains(&server.fold(&table.name))
    }

    fn note_lapse(&mut self, reason: String) {
        self.lapse.get_or_insert(reason);
    }
}

/// Whether the session is still under `LOCK TABLES`, for each of its tables that is left.
async fn is_lock_whole(on: &mut StageConnections<'_>) -> Result<bool> {
    let database = quoted(&on.server.database);
    let probe = |table: &str| format!("SELECT 1 FROM {database}.{} LIMIT 0", quoted(table));
    let outside = execute(on.session, probe(&on.staging.trial())).await;
    let is_locking = failed_with(&outside, NOT_LOCKED);
    for table in &on.lock.tables {
        let is_locked = is_locking && execute(on.session, probe(table)).await.is_ok();
        if !is_locked && exists(on.control, table).await? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn new_name(effect: &Effect) -> Option<&Name> {
    match effect {
        Effect::Rename { to, .. } => Some(to),
        _ => None,
    }
}
