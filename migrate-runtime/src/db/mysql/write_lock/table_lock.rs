//! One `LOCK TABLES`: its tables, and whether the session holds it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use migrate_plan::{Effect, Name, ObjectKind};
use sqlx::MySqlConnection;

use super::gate::Gate;
use crate::db::mysql::connection::{execute, fetch_column};
use crate::db::mysql::error_codes::{MIXES_ENGINES, failed_with, is_transient};
use crate::db::mysql::quote::{comma_separated, literal, quoted};
use crate::db::mysql::server::{LOCK_WAIT_SECONDS, Server};
use crate::db::mysql::staging::is_internal;
use crate::error::{Result, RunError};

/// They grow, since a table may never be idle for as little as a second.
const LOCK_TURNS_SECONDS: [u32; 10] = [1, 1, 1, 1, 1, 2, 2, 2, 4, 8];
const PAUSE_BETWEEN_TURNS: Duration = Duration::from_secs(1);
const MOST_TABLES_IN_A_MESSAGE: usize = 10;

/// A lock that is wanted, and perhaps held. The default is one that nobody wants.
#[derive(Default)]
pub(crate) struct WriteLock {
    /// The tables that are locked for writing.
    pub(super) tables: BTreeSet<String>,
    /// The other names under which statements use tables, each with its table.
    pub(super) aliases: BTreeMap<String, String>,
    /// The tables of other databases that are locked for writing, as SQL names them.
    tables_elsewhere: BTreeSet<String>,
    is_held: bool,
    /// The history and the journal, which only we write.
    metadata_tables: BTreeSet<String>,
    /// What stands in for the lock on a Galera cluster.
    pub gate: Gate,
}

impl WriteLock {
    pub fn on<'a>(tables: impl IntoIterator<Item = &'a Name>) -> Self {
        Self {
            tables: tables.into_iter().map(|table| table.name.clone()).collect(),
            ..Self::default()
        }
    }

    /// Also locks `table` for writing.
    pub fn add_table(&mut self, table: &Name) {
        match &table.schema {
            Some(database) => {
                let table = format!("{}.{}", quoted(database), quoted(&table.name));
                self.tables_elsewhere.insert(table)
            }
            None => self.tables.insert(table.name.clone()),
        };
    }

    /// As [`Self::add_table`], for the history or the journal.
    pub fn add_metadata_table(&mut self, table: &Name) {
        self.add_table(table);
        if table.schema.is_none() {
            self.metadata_tables.insert(table.name.clone());
        }
    }

    /// Lets statements use `table` under `alias`. Unless it is locked for writing, that locks it
    /// for reading.
    pub fn add_alias(&mut self, alias: &str, table: &str) {
        self.aliases.insert(alias.to_owned(), table.to_owned());
    }

    pub fn is_wanted(&self) -> bool {
        !self.tables.is_empty()
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    pub fn covers(&self, table: &Name) -> bool {
        self.is_held && self.tables.contains(&table.name)
    }

    /// Acquires the lock. If the server will not give it to this account, that is only a warning.
    pub async fn acquire(&mut self, session: &mut MySqlConnection, server: &Server) -> Result<()> {
        if self.is_held || self.gate.is_closed() || !self.is_wanted() {
            return Ok(());
        }
        if server.topology.is_galera {
            return self.close_gate(session, server).await;
        }
        let mut locked = execute(session, self.lock_statement(server)).await;
        if failed_with(&locked, MIXES_ENGINES) {
            self.keep_only_innodb_tables(session, server).await?;
            if self.is_wanted() {
                locked = execute(session, self.lock_statement(server)).await;
            }
        }
        match locked {
            Ok(_) => self.is_held = true,
            Err(error) if is_transient(&error) => {
                let tables = self.tables.iter().take(MOST_TABLES_IN_A_MESSAGE);
                let tables = comma_separated(tables.map(|table| quoted(table)));
                return Err(error.during(format_args!("cannot keep writers off {tables}")));
            }
            Err(error) => {
                server
                    .warnings
                    .add(format!("writers are not held off: {error}"));
                *self = Self::default();
            }
        }
        Ok(())
    }

    /// As [`Self::acquire`], for a session with our own settings. Writers queue behind a lock that
    /// waits for a long transaction, so it waits in short turns and lets them through in between.
    pub async fn acquire_gently(
        &mut self,
        session: &mut MySqlConnection,
        server: &Server,
    ) -> Result<()> {
        let mut acquired = Ok(());
        for seconds in LOCK_TURNS_SECONDS {
            execute(session, format!("SET lock_wait_timeout = {seconds}")).await?;
            acquired = self.acquire(session, server).await;
            if !acquired.as_ref().is_err_and(RunError::is_lock_conflict) {
                break;
            }
            tokio::time::sleep(PAUSE_BETWEEN_TURNS).await;
        }
        let usual = format!("SET lock_wait_timeout = {LOCK_WAIT_SECONDS}");
        acquired.and(execute(session, usual).await.map(drop))
    }

    /// Unlocks the tables for good.
    pub async fn release(&mut self, session: &mut MySqlConnection) -> Result<()> {
        self.gate.open(session).await?;
        if std::mem::take(self).is_held {
            execute(session, "UNLOCK TABLES").await?;
        }
        Ok(())
    }

    /// Keeps up with a table that was dropped or renamed. Only MySQL keeps a renamed one locked.
    pub(super) fn follow(&mut self, effect: &Effect, server: &Server) {
        let Some(removed) = removed_table(effect) else {
            return;
        };
        self.remove_table(&removed.name, server);
        if let (Effect::Rename { to, .. }, false) = (effect, server.is_mariadb()) {
            self.tables.insert(to.name.clone());
        }
    }

    pub(super) fn remove_table(&mut self, removed: &str, server: &Server) {
        self.tables
            .retain(|table| !server.is_same_name(table, removed));
    }

    async fn close_gate(&mut self, session: &mut MySqlConnection, server: &Server) -> Result<()> {
        let mut tables: BTreeSet<_> = self
            .tables
            .iter()
            .chain(self.aliases.values())
            .cloned()
            .collect();
        tables.retain(|table| !is_internal(table) && !self.metadata_tables.contains(table));
        for table in tables {
            let Err(error) = self.gate.close(session, server, &table).await else {
                continue;
            };
            self.gate.open(session).await?;
            if is_transient(&error) {
                return Err(error.during(format_args!("cannot keep writers off `{table}`")));
            }
            server.warnings.add(format!(
                "writers are not held off, so a row written while its table is swapped can be lost: \
                 on a Galera cluster that takes a trigger on `{table}`: {error}"
            ));
            *self = Self::default();
            break;
        }
        Ok(())
    }

    fn lock_statement(&self, server: &Server) -> String {
        // Each name may appear only once, and a table's own name wins over an alias.
        let mut locks = BTreeMap::new();
        let own_names = self.tables.iter().zip(&self.tables);
        for (alias, table) in self.aliases.iter().chain(own_names) {
            let mode = if self.tables.contains(table) {
                "WRITE"
            } else {
                "READ"
            };
            let table = format!("{}.{}", quoted(&server.database), quoted(table));
            locks.insert(
                server.fold(alias),
                format!("{table} AS {} {mode}", quoted(alias)),
            );
        }
        let elsewhere = self.tables_elsewhere.iter();
        let locks = locks
            .into_values()
            .chain(elsewhere.map(|table| format!("{table} WRITE")));
        format!("LOCK TABLES {}", comma_separated(locks))
    }

    /// Gives up the tables of other engines, so that the rest can still be locked.
    async fn keep_only_innodb_tables(
        &mut self,
        session: &mut MySqlConnection,
        server: &Server,
    ) -> Result<()> {
        let sql = format!(
            "SELECT table_name FROM information_schema.tables \
             WHERE table_schema = {} AND engine <> 'InnoDB'",
            literal(&server.database)
        );
        for table in fetch_column(session, sql).await? {
            if self.tables.remove(&table) {
                server.warnings.add(format!(
                    "writers are not held off `{table}`: \
                     with GTIDs enforced it cannot be locked along with InnoDB tables"
                ));
            }
        }
        Ok(())
    }
}

/// The table that `effect` takes away from its name.
pub(super) fn removed_table(effect: &Effect) -> Option<&Name> {
    match effect {
        Effect::Drop {
            kind: ObjectKind::Table,
            name,
            ..
        }
        | Effect::Rename {
            kind: ObjectKind::Table,
            from: name,
            ..
        } => Some(name),
        _ => None,
    }
}
