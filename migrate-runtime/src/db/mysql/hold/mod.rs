//! Keeping the application's writers off tables.
//!
//! Inside a transaction, row locks do it. Outside there is only `LOCK TABLES`, under which a session can use nothing
//! but the tables it has locked: a statement that needs more gets the lock taken away for as long as it runs.
//! Until a file first changes its tables, guards stand in for that lock, and such a statement leaves no window.

mod guards;
mod needs;

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Effect, Name, ObjectKind, Statement, StatementKind, Write};
use sqlx::{MySqlConnection, MySqlPool};

use self::guards::Guards;
use self::needs::{
    add_cascades, altered_table, at_risk, manages_locks_itself, names_in_use, opening,
    reads_more_than_tables, reads_rows, surely_commits,
};
use super::catalog::Cache;
use super::errors::{BEYOND_THE_LOCK, MIXES_ENGINES, is_one_of, is_passing};
use super::server::Server;
use super::session::Session;
use super::wire::{each, listed, literal, quoted, rows, send};
use crate::error::Result;
use crate::model::{Catalog, controls_transaction};

/// A `LOCK TABLES` that is wanted, and perhaps in force.
#[derive(Default)]
pub(super) struct Hold {
    tables: BTreeSet<String>,
    /// The other names under which statements use tables, each with its table.
    aliases: BTreeMap<String, String>,
    in_force: bool,
    guards: Guards,
    course: Course,
}

/// Where a file stands. Positions count its statements.
#[derive(Default)]
struct Course {
    position: usize,
    /// The position up to which statements can run beside guards.
    guardable: usize,
    /// The position from which they need not.
    handover: usize,
    /// Whether it may have copied rows, so that one written now would be left behind.
    has_read_rows: bool,
    /// Whether a transaction of its own may be open, which locking or unlocking would commit.
    in_transaction: bool,
}

/// Starts a transaction that has locked every row of `tables`, and every gap between them.
pub(super) async fn lock_rows(connection: &mut MySqlConnection, tables: &[Name]) -> Result<()> {
    send(
        connection,
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION",
    )
    .await?;
    for table in tables {
        send(
            connection,
            format!(
                "SELECT COUNT(*) FROM {} USE INDEX () FOR UPDATE",
                quoted(&table.name)
            ),
        )
        .await?;
    }
    Ok(())
}

impl Hold {
    pub fn of<'a>(tables: impl IntoIterator<Item = &'a Name>) -> Self {
        Self {
            tables: tables.into_iter().map(|table| table.name.clone()).collect(),
            ..Self::default()
        }
    }

    /// Holds writers off for a file that is about to run on `session`.
    pub async fn begin_file(
        &mut self,
        statements: &[&Statement],
        cache: &Cache,
        (pool, session): (&MySqlPool, &mut Session),
        server: &Server,
    ) -> Result<()> {
        let (changed, catalog) = (self.tables.clone(), cache.last());
        self.make_room_for(statements, catalog);
        // MySQL locks these as well, and unless they are named, nobody can read them for a copy.
        if !server.is_mariadb {
            add_cascades(&mut self.tables, catalog);
        }
        let lifts_lock = |statement: &&Statement| {
            let renames = statement
                .effects
                .iter()
                .any(|effect| matches!(effect, Effect::Rename { .. }));
            !self.allows(statement, cache.calls_routine(statement))
                || renames && server.is_mariadb
                || reads_more_than_tables(statement, catalog)
        };
        let opening = opening(at_risk(statements), &changed, catalog, server);
        // Writers of a table without transactions wait in another queue, from which they would overtake the session.
        let is_transactional = |table| {
            catalog
                .table(&Name::bare(table))
                .is_some_and(|table| !table.ignores_rollback)
        };
        if let Some(last) = opening
            .iter()
            .rposition(lifts_lock)
            .filter(|_| changed.iter().all(is_transactional))
        {
            // A transaction can get stuck between two guards, so several hand over as early as they can.
            let handover = if changed.len() > 1 {
                last + 1
            } else {
                opening.len()
            };
            self.course = Course {
                guardable: opening.len(),
                handover,
                ..Course::default()
            };
            self.guards = Guards::post(pool, server, session.id, &changed).await;
        }
        if self.guards.suffice() {
            Ok(())
        } else {
            self.take(&mut session.connection, server).await
        }
    }

    /// Adds what `statements` seem to use, so that they can run under the lock.
    fn make_room_for(&mut self, statements: &[&Statement], catalog: &Catalog) {
        let exists = |table: &String| catalog.table(&Name::bare(table)).is_some();
        for statement in at_risk(statements) {
            let altered = statement.effects.iter().filter_map(altered_table);
            self.tables
                .extend(altered.map(|table| table.name.clone()).filter(exists));
            if statement.kind == StatementKind::Data {
                self.aliases.extend(
                    names_in_use(&statement.sql)
                        .into_iter()
                        .filter(|(_, table)| exists(table)),
                );
            }
        }
        // MariaDB does not truncate a partitioned table that is locked under two names.
        for effect in statements.iter().flat_map(|statement| &statement.effects) {
            if let Effect::Write {
                table,
                how: Write::Truncate { .. },
            } = effect
            {
                self.aliases.retain(|_, aliased| *aliased != table.name);
            }
        }
    }

    pub fn covers(&self, table: &str) -> bool {
        self.in_force && self.tables.contains(table)
    }

    pub fn is_in_force(&self) -> bool {
        self.in_force
    }

    pub fn is_wanted(&self) -> bool {
        !self.tables.is_empty()
    }

    /// Takes the lock, unless the server will not give it to this account.
    pub async fn take(&mut self, session: &mut MySqlConnection, server: &Server) -> Result<()> {
        if self.in_force || self.tables.is_empty() {
            return Ok(());
        }
        let mut locked = self
            .guards
            .send(session, &self.lock_statement(server))
            .await;
        if locked
            .as_ref()
            .is_err_and(|problem| is_one_of(problem, &[MIXES_ENGINES]))
        {
            self.keep_to_innodb(session, server).await?;
            if self.is_wanted() {
                locked = self
                    .guards
                    .send(session, &self.lock_statement(server))
                    .await;
            }
        }
        self.guards.dismiss().await;
        match locked {
            Ok(_) => self.in_force = true,
            Err(problem) if is_passing(&problem) => {
                let tables = listed(self.tables.iter().take(10).map(|table| quoted(table)));
                return Err(problem.during(format_args!("cannot keep writers off {tables}")));
            }
            Err(problem) => {
                server
                    .warnings
                    .add(format!("writers are not held off: {}", problem.message));
                *self = Self::default();
            }
        }
        Ok(())
    }

    fn lock_statement(&self, server: &Server) -> String {
        let name = |table: &String| format!("{}.{}", quoted(&server.database), quoted(table));
        let mut locks: BTreeMap<_, _> = self
            .aliases
            .iter()
            .map(|(alias, table)| (server.fold(alias), (alias, table)))
            .collect();
        locks.extend(
            self.tables
                .iter()
                .map(|table| (server.fold(table), (table, table))),
        );
        let locks = locks.into_values().map(|(alias, table)| {
            let mode = if self.tables.contains(table) {
                "WRITE"
            } else {
                "READ"
            };
            format!("{} AS {} {mode}", name(table), quoted(alias))
        });
        format!("LOCK TABLES {}", listed(locks))
    }

    /// Gives up the tables of other engines, so that the rest can still be locked.
    async fn keep_to_innodb(
        &mut self,
        session: &mut MySqlConnection,
        server: &Server,
    ) -> Result<()> {
        let sql = format!(
            "SELECT table_name FROM information_schema.tables WHERE table_schema = {} AND engine <> 'InnoDB'",
            literal(&server.database)
        );
        for row in rows(session, sql).await? {
            let table = row.text(0);
            if self.tables.remove(table) {
                server.warnings.add(format!(
                    "writers are not held off `{table}`: with GTIDs enforced it cannot be locked along with InnoDB tables"
                ));
            }
        }
        Ok(())
    }

    async fn suspend(&mut self, session: &mut MySqlConnection) -> Result<()> {
        if std::mem::take(&mut self.in_force) {
            send(session, "UNLOCK TABLES").await?;
        }
        Ok(())
    }

    pub async fn end(&mut self, session: &mut MySqlConnection) -> Result<()> {
        let unlocked = self.suspend(session).await;
        self.abandon().await;
        unlocked
    }

    /// Ends it where the session is unlocked or closed anyway.
    pub async fn abandon(&mut self) {
        std::mem::take(self).guards.dismiss().await;
    }

    /// Runs a file's statement, under the lock if the server allows it there.
    pub async fn run(
        &mut self,
        statement: &Statement,
        calls_routine: bool,
        (session, control): (&mut MySqlConnection, &mut MySqlConnection),
        server: &Server,
    ) -> Result<u64> {
        if !self.is_wanted() {
            return send(session, &statement.sql).await;
        }
        let course = &mut self.course;
        let (can_guard, must_guard) = (
            course.position < course.guardable,
            course.position < course.handover,
        );
        // A function may write to a guarded table, and would then wait for ever.
        self.guards.stand_firm = course.has_read_rows && !calls_routine;
        course.position += 1;
        course.has_read_rows |= can_guard && reads_rows(statement);
        course.in_transaction =
            controls_transaction(statement) || course.in_transaction && !surely_commits(statement);
        if manages_locks_itself(statement) {
            self.end(session).await?;
        } else if self.course.in_transaction || !self.allows(statement, calls_routine) {
            self.suspend(session).await?;
        } else if !(must_guard && self.guards.suffice()) && statement.kind != StatementKind::Session
        {
            self.take(session, server).await?;
        }
        if !can_guard {
            self.guards.dismiss().await;
        }
        let matched = self.send(session, &statement.sql).await?;
        let lost_a_lock = self.is_wanted() && self.follow(statement, control, server).await?;
        // Dropping the last table ends `LOCK TABLES`.
        if lost_a_lock || !self.is_wanted() {
            self.suspend(session).await?;
        }
        Ok(matched)
    }

    /// Keeps up with the tables that `statement` has made, renamed or dropped. Returns whether that cost a lock.
    async fn follow(
        &mut self,
        statement: &Statement,
        control: &mut MySqlConnection,
        server: &Server,
    ) -> Result<bool> {
        let (mut in_doubt, mut lost_a_lock) = (Vec::new(), false);
        for effect in &statement.effects {
            match effect {
                // Rows are often moved to a new table before the old one goes, which must leave no gap.
                Effect::Create {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => {
                    self.tables.insert(name.name.clone());
                    in_doubt.push(&name.name);
                }
                Effect::Rename {
                    kind: ObjectKind::Table,
                    from,
                    to,
                } => {
                    if self
                        .tables
                        .iter()
                        .any(|table| server.fold(table) == server.fold(&from.name))
                    {
                        self.tables.insert(to.name.clone());
                    }
                    self.guards.note_gone(&from.name, server);
                    in_doubt.extend([&from.name, &to.name]);
                    lost_a_lock |= server.is_mariadb;
                }
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => {
                    self.guards.note_gone(&name.name, server);
                    in_doubt.push(&name.name);
                }
                _ => {}
            }
        }
        // Opening the table would wait for the session, which keeps a dropped parent's name locked with its child.
        let probe = |table: &&String| {
            format!(
                "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = {}",
                literal(&server.fold(table))
            )
        };
        let probes: Vec<_> = in_doubt.iter().map(probe).collect();
        for (gone, answer) in in_doubt.iter().zip(each(control, &probes).await?) {
            if answer?.is_some() {
                continue;
            }
            let stays = |table: &String| server.fold(table) != server.fold(gone);
            self.tables.retain(stays);
            self.aliases.retain(|_, table| stays(table));
        }
        Ok(lost_a_lock)
    }

    /// The server checks the locks as it opens a statement's tables, so one that it refuses has done nothing.
    pub async fn send(&mut self, session: &mut MySqlConnection, sql: &str) -> Result<u64> {
        match self.guards.send(session, sql).await {
            Err(problem) if self.in_force && is_one_of(&problem, BEYOND_THE_LOCK) => {
                self.suspend(session).await?;
                send(session, sql).await
            }
            outcome => outcome,
        }
    }

    /// Whether `statement` may be tried under the lock.
    fn allows(&self, statement: &Statement, calls_routine: bool) -> bool {
        let is_allowed = |effect: &Effect| match effect {
            Effect::Write { .. } | Effect::Call { .. } => true,
            Effect::Alter {
                kind: ObjectKind::Table,
                ..
            }
            | Effect::Rename {
                kind: ObjectKind::Table,
                ..
            } => true,
            Effect::Create {
                kind: ObjectKind::Index,
                ..
            }
            | Effect::Drop {
                kind: ObjectKind::Index,
                ..
            } => true,
            Effect::Drop {
                kind: ObjectKind::Table,
                name,
                ..
            } => self.tables.contains(&name.name),
            _ => false,
        };
        !calls_routine
            && !controls_transaction(statement)
            && statement.effects.iter().all(is_allowed)
    }
}
