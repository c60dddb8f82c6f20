//! Keeping the application's writers off tables.
//!
//! Inside a transaction, row locks do it. Outside there is only `LOCK TABLES`, under which a session can use nothing
//! but the tables it has locked: a statement that needs more gets the lock taken away for as long as it runs.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Change, Effect, Name, ObjectKind, Statement, StatementKind, Write};
use sqlx::MySqlConnection;

use super::errors::{BEYOND_THE_LOCK, is_one_of, is_passing};
use super::lexer::{Token, tokens};
use super::server::Server;
use super::wire::{each, listed, quoted, send};
use crate::catalog::Catalog;
use crate::problem::Result;

/// A `LOCK TABLES` that is wanted, and perhaps in force.
#[derive(Default)]
pub(super) struct Hold {
    tables: BTreeSet<String>,
    /// The other names under which statements use tables, each with its table.
    aliases: BTreeMap<String, String>,
    in_force: bool,
}

/// Starts a transaction that has locked every row of `tables`, and every gap between them.
pub(super) async fn lock_rows(connection: &mut MySqlConnection, tables: &[Name]) -> Result<()> {
    send(connection, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION").await?;
    for table in tables {
        send(connection, format!("SELECT COUNT(*) FROM {} USE INDEX () FOR UPDATE", quoted(&table.name))).await?;
    }
    Ok(())
}

impl Hold {
    pub fn of<'a>(tables: impl IntoIterator<Item = &'a Name>) -> Self {
        Self { tables: tables.into_iter().map(|table| table.name.clone()).collect(), ..Self::default() }
    }

    /// Adds what `statements` seem to use, so that they can run under the lock. After the last one that can destroy a
    /// row, a window does no harm.
    pub fn make_room_for(&mut self, statements: &[&Statement], catalog: &Catalog) {
        let exists = |table: &String| catalog.table(&Name::bare(table)).is_some();
        let end = statements.iter().rposition(|statement| statement.effects.iter().any(can_destroy_rows));
        for statement in &statements[..end.map_or(0, |last| last + 1)] {
            let altered = statement.effects.iter().filter_map(|effect| match effect {
                Effect::Alter { kind: ObjectKind::Table, name, .. } => Some(name),
                Effect::Create { kind: ObjectKind::Index, on, .. }
                | Effect::Drop { kind: ObjectKind::Index, on, .. } => on.as_ref(),
                _ => None,
            });
            self.tables.extend(altered.map(|table| table.name.clone()).filter(exists));
            if statement.kind == StatementKind::Data {
                self.aliases.extend(names_in_use(&statement.sql).into_iter().filter(|(_, table)| exists(table)));
            }
        }
        // MariaDB does not truncate a partitioned table that is locked under two names.
        for effect in statements.iter().flat_map(|statement| &statement.effects) {
            if let Effect::Write { table, how: Write::Truncate { .. } } = effect {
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
        let name = |table: &String| format!("{}.{}", quoted(&server.database), quoted(table));
        let mut locks: BTreeMap<_, _> =
            self.aliases.iter().map(|(alias, table)| (server.fold(alias), (alias, table))).collect();
        locks.extend(self.tables.iter().map(|table| (server.fold(table), (table, table))));
        let locks = locks.into_values().map(|(alias, table)| {
            let mode = if self.tables.contains(table) { "WRITE" } else { "READ" };
            format!("{} AS {} {mode}", name(table), quoted(alias))
        });
        match send(session, format!("LOCK TABLES {}", listed(locks))).await {
            Ok(_) => self.in_force = true,
            Err(problem) if is_passing(&problem) => {
                let tables = listed(self.tables.iter().take(10).map(|table| quoted(table)));
                return Err(problem.during(format_args!("cannot keep writers off {tables}")));
            }
            Err(problem) => {
                tracing::warn!("writers are not held off: {}", problem.message);
                *self = Self::default();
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
        std::mem::take(self).suspend(session).await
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
        if manages_locks_itself(statement) {
            self.end(session).await?;
        } else if calls_routine || !statement.effects.iter().all(|effect| self.allows(effect)) {
            self.suspend(session).await?;
        } else if !self.in_force && statement.kind != StatementKind::Session {
            self.take(session, server).await?;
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
    async fn follow(&mut self, statement: &Statement, control: &mut MySqlConnection, server: &Server) -> Result<bool> {
        let (mut in_doubt, mut lost_a_lock) = (Vec::new(), false);
        for effect in &statement.effects {
            match effect {
                // Rows are often moved to a new table before the old one goes, which must leave no gap.
                Effect::Create { kind: ObjectKind::Table, name, .. } => {
                    self.tables.insert(name.name.clone());
                    in_doubt.push(&name.name);
                }
                Effect::Rename { kind: ObjectKind::Table, from, to } => {
                    if self.tables.iter().any(|table| server.fold(table) == server.fold(&from.name)) {
                        self.tables.insert(to.name.clone());
                    }
                    in_doubt.extend([&from.name, &to.name]);
                    lost_a_lock |= server.is_mariadb;
                }
                Effect::Drop { kind: ObjectKind::Table, name, .. } => in_doubt.push(&name.name),
                _ => {}
            }
        }
        let probes: Vec<_> = in_doubt.iter().map(|table| format!("SHOW CREATE TABLE {}", quoted(table))).collect();
        for (gone, _) in in_doubt.iter().zip(each(control, &probes).await?).filter(|(_, answer)| answer.is_err()) {
            let stays = |table: &String| server.fold(table) != server.fold(gone);
            self.tables.retain(stays);
            self.aliases.retain(|_, table| stays(table));
        }
        Ok(lost_a_lock)
    }

    /// The server checks the locks as it opens a statement's tables, so one that it refuses has done nothing.
    pub async fn send(&mut self, session: &mut MySqlConnection, sql: &str) -> Result<u64> {
        match send(session, sql).await {
            Err(problem) if self.in_force && is_one_of(&problem, BEYOND_THE_LOCK) => {
                self.suspend(session).await?;
                send(session, sql).await
            }
            outcome => outcome,
        }
    }

    fn allows(&self, effect: &Effect) -> bool {
        match effect {
            Effect::Write { .. } | Effect::Call { .. } => true,
            Effect::Alter { kind: ObjectKind::Table, .. } | Effect::Rename { kind: ObjectKind::Table, .. } => true,
            Effect::Create { kind: ObjectKind::Index, .. } | Effect::Drop { kind: ObjectKind::Index, .. } => true,
            Effect::Drop { kind: ObjectKind::Table, name, .. } => self.tables.contains(&name.name),
            _ => false,
        }
    }
}

fn can_destroy_rows(effect: &Effect) -> bool {
    match effect {
        Effect::Write { how, .. } => *how != Write::Insert,
        Effect::Alter { change, .. } => {
            !matches!(change, Change::AddColumn { .. } | Change::RenameColumn { .. } | Change::Definition)
        }
        Effect::Drop { kind, .. } => *kind == ObjectKind::Table,
        _ => false,
    }
}

/// Each name under which `sql` may use a table, with that table. A keyword taken for an alias does no harm.
fn names_in_use(sql: &str) -> Vec<(String, String)> {
    let tokens = tokens(sql);
    let (mut found, mut in_table_list) = (Vec::new(), false);
    for (at, token) in tokens.iter().enumerate() {
        let opens_list = token.is_any(&["from", "join", "update", "into", "using"]);
        in_table_list = opens_list || in_table_list && !token.is_any(&["select", "set", "where", "on", "by", "("]);
        if !(opens_list || in_table_list && token.is(",")) {
            continue;
        }
        let Some(table) = tokens.get(at + 1).and_then(Token::name) else { continue };
        let alias = tokens[at + 2..].iter().find(|token| !token.is("as")).and_then(Token::name);
        found.extend(alias.into_iter().chain([table.clone()]).map(|name| (name, table.clone())));
    }
    found
}

/// Locking and unlocking commit, which must not happen to a transaction of the file's own.
fn manages_locks_itself(statement: &Statement) -> bool {
    let calls_only = statement.effects.iter().all(|effect| matches!(effect, Effect::Call { .. }));
    match statement.kind {
        StatementKind::Data => statement.repeat || statement.effects.contains(&Effect::Unknown),
        StatementKind::Schema => calls_only || statement.effects.contains(&Effect::Unknown),
        StatementKind::Session => statement.sql.to_ascii_lowercase().contains("autocommit"),
        _ => true,
    }
}
