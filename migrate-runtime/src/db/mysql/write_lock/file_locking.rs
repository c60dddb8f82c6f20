//! When a file that is not atomic runs under the write lock, beside guards, or with neither.

use std::collections::BTreeSet;

use migrate_plan::{Effect, Name, ObjectKind, Statement, StatementKind, Write};
use sqlx::MySqlConnection;

use super::guards::Guards;
use super::statements::{
    altered_table, commits_implicitly, drops_of_linked_tables, guardable_prefix,
    manages_locks_itself, may_run_under_lock, reads_rows, reads_unlocked_names, table_references,
    up_to_last_destructive,
};
use super::table_lock::WriteLock;
use crate::db::mysql::connection::{execute, fetch_each};
use crate::db::mysql::file_session::FileSession;
use crate::db::mysql::quote::literal;
use crate::db::mysql::schema::CatalogCache;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, controls_transaction};

/// A file's progress under its write lock. Positions count its statements.
#[derive(Default)]
pub(crate) struct FileLocking {
    /// `None` if the file needs no guards, or cannot have them.
    guarded_tables: Option<BTreeSet<String>>,
    /// The statements before this position can run beside guards.
    can_guard_until: usize,
    /// The statements before this position need them.
    must_guard_until: usize,
    /// The statements at these positions would fail under the lock, after taking effect.
    never_locked: BTreeSet<usize>,
    position: usize,
    /// Whether the file may have copied rows, so that one written now would be left behind.
    has_read_rows: bool,
    /// Whether a transaction of the file's may be open, which locking or unlocking would commit.
    in_transaction: bool,
}

impl FileLocking {
    /// Widens `lock`, which is on the tables that the file changes, to all that the file uses.
    pub fn plan(
        lock: &mut WriteLock,
        statements: &[&Statement],
        cache: &CatalogCache,
        server: &Server,
    ) -> Self {
        let changed = lock.tables.clone();
        let catalog = cache.last_read();
        add_tables_in_use(lock, statements, catalog);
        let mut plan = Self::default();
        if !server.is_mariadb() {
            // MySQL locks these as well, and unless they are named nobody can read them for a copy.
            add_cascade_targets(&mut lock.tables, catalog);
            plan.never_locked = drops_of_linked_tables(statements, catalog, server);
        }
        let at_risk = up_to_last_destructive(statements);
        let guardable = guardable_prefix(at_risk, &changed, catalog, server);
        let last_unlocked = (0..guardable.len()).rfind(|&at| {
            plan.never_locked.contains(&at) || suspends_lock(guardable[at], lock, cache, server)
        });
        // Writers of a table without transactions wait in another queue, from which they would
        // overtake the session.
        if let Some(last_unlocked) = last_unlocked
            && changed.iter().all(|table| is_transactional(table, catalog))
        {
            plan.can_guard_until = guardable.len();
            // A transaction can get stuck between two guards, so several hand over early.
            plan.must_guard_until = if changed.len() > 1 {
                last_unlocked + 1
            } else {
                guardable.len()
            };
            plan.guarded_tables = Some(changed);
        }
        plan
    }

    pub async fn hold_writers(
        &self,
        lock: &mut WriteLock,
        session: &mut FileSession,
        server: &Server,
    ) -> Result<()> {
        if let Some(tables) = &self.guarded_tables {
            lock.guards = Guards::start(server, session.id, tables).await;
        }
        if !lock.guards.cover_all_tables() {
            lock.acquire(&mut session.connection, server).await?;
        }
        Ok(())
    }

    /// Runs the file's next statement, under the lock if the server allows it there.
    pub async fn run(
        &mut self,
        statement: &Statement,
        lock: &mut WriteLock,
        session: &mut MySqlConnection,
        control: &mut MySqlConnection,
        cache: &CatalogCache,
        server: &Server,
    ) -> Result<u64> {
        if !lock.is_wanted() {
            return execute(session, &statement.sql).await;
        }
        let calls_routine = cache.calls_routine(statement);
        let can_guard = self.position < self.can_guard_until;
        let is_guarded = self.position < self.must_guard_until && lock.guards.cover_all_tables();
        let fits_lock = !calls_routine
            && !self.never_locked.contains(&self.position)
            && may_run_under_lock(statement, &lock.tables);
        // A function may write to a guarded table, and would then wait for ever.
        lock.guards.never_yield = self.has_read_rows && !calls_routine;
        self.position += 1;
        self.has_read_rows |= can_guard && reads_rows(statement);
        if controls_transaction(statement) {
            self.in_transaction = true;
        } else if commits_implicitly(statement) {
            self.in_transaction = false;
        }

        if manages_locks_itself(statement) {
            lock.release(session).await?;
        } else if self.in_transaction || !fits_lock {
            lock.suspend(session).await?;
        } else if !is_guarded && statement.kind != StatementKind::Session {
            lock.acquire(session, server).await?;
        }
        if !can_guard {
            lock.guards.dismiss().await;
        }
        let matched = lock.execute(session, &statement.sql).await?;

        if lock.is_wanted() {
            follow_table_names(lock, statement, control, server).await?;
        }
        // MariaDB unlocks a table that is renamed, and dropping the last table ends `LOCK TABLES`.
        let lost_a_table = server.is_mariadb() && statement.effects.iter().any(renames_table);
        if lost_a_table || !lock.is_wanted() {
            lock.suspend(session).await?;
        }
        Ok(matched)
    }
}

/// Adds what `statements` seem to use, so that they can run under the lock.
fn add_tables_in_use(lock: &mut WriteLock, statements: &[&Statement], catalog: &Catalog) {
    let exists = |table: &str| catalog.table(&Name::bare(table)).is_some();
    for statement in up_to_last_destructive(statements) {
        for table in statement.effects.iter().filter_map(altered_table) {
            if exists(&table.name) {
                lock.tables.insert(table.name.clone());
            }
        }
        if statement.kind != StatementKind::Data {
            continue;
        }
        for reference in table_references(&statement.sql) {
            if exists(&reference.table) {
                lock.aliases.insert(reference.name, reference.table);
            }
        }
    }
    // MariaDB does not truncate a partitioned table that is locked under two names.
    for effect in statements.iter().flat_map(|statement| &statement.effects) {
        if let Effect::Write {
            table,
            how: Write::Truncate { .. },
        } = effect
        {
            lock.aliases.retain(|_, aliased| *aliased != table.name);
        }
    }
}

/// Adds each table that a cascade from one of `tables` can change.
fn add_cascade_targets(tables: &mut BTreeSet<String>, catalog: &Catalog) {
    loop {
        let count_before = tables.len();
        for (child, table) in catalog.tables() {
            for key in &table.foreign_keys {
                let cascades = key.acts_on_delete || key.acts_on_update;
                if cascades && key.parent.schema.is_none() && tables.contains(&key.parent.name) {
                    tables.insert(child.name.clone());
                }
            }
        }
        if tables.len() == count_before {
            return;
        }
    }
}

/// Whether `statement` is expected to run without the lock, or to lose a part of it.
fn suspends_lock(
    statement: &Statement,
    lock: &WriteLock,
    cache: &CatalogCache,
    server: &Server,
) -> bool {
    let is_rename = |effect: &Effect| matches!(effect, Effect::Rename { .. });
    let loses_a_table = server.is_mariadb() && statement.effects.iter().any(is_rename);
    cache.calls_routine(statement)
        || !may_run_under_lock(statement, &lock.tables)
        || loses_a_table
        || reads_unlocked_names(statement, cache.last_read())
}

fn is_transactional(table: &str, catalog: &Catalog) -> bool {
    let table = catalog.table(&Name::bare(table));
    table.is_some_and(|table| !table.ignores_rollback)
}

fn renames_table(effect: &Effect) -> bool {
    matches!(
        effect,
        Effect::Rename {
            kind: ObjectKind::Table,
            ..
        }
    )
}

/// Keeps `lock` up with the tables that `statement` has created, renamed or dropped.
async fn follow_table_names(
    lock: &mut WriteLock,
    statement: &Statement,
    control: &mut MySqlConnection,
    server: &Server,
) -> Result<()> {
    let mut may_be_gone = Vec::new();
    for effect in &statement.effects {
        match effect {
            // Rows are often moved to a new table before the old one goes, which must leave no gap.
            Effect::Create {
                kind: ObjectKind::Table,
                name,
                ..
            } => {
                lock.tables.insert(name.name.clone());
                may_be_gone.push(&name.name);
            }
            Effect::Rename {
                kind: ObjectKind::Table,
                from,
                to,
            } => {
                if lock
                    .tables
                    .iter()
                    .any(|table| server.is_same_name(table, &from.name))
                {
                    lock.tables.insert(to.name.clone());
                }
                lock.guards.note_gone(&from.name, server);
                may_be_gone.extend([&from.name, &to.name]);
            }
            Effect::Drop {
                kind: ObjectKind::Table,
                name,
                ..
            } => {
                lock.guards.note_gone(&name.name, server);
                may_be_gone.push(&name.name);
            }
            _ => {}
        }
    }
    let queries: Vec<_> = may_be_gone
        .iter()
        .map(|table| existence_query(table, server))
        .collect();
    for (table, answer) in may_be_gone.iter().zip(fetch_each(control, &queries).await?) {
        if answer?.is_none() {
            lock.remove_table(table, server);
        }
    }
    Ok(())
}

/// Opening the table instead would wait for the session, which keeps a dropped parent's name locked
/// along with its child.
fn existence_query(table: &str, server: &Server) -> String {
    format!(
        "SELECT table_name FROM information_schema.tables \
         WHERE table_schema = DATABASE() AND table_name = {}",
        literal(&server.fold(table))
    )
}
