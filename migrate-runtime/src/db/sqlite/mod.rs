//! The SQLite backend. Everything runs on one of the application's own connections, with its functions and
//! collations, and that connection is never closed: it may be all that keeps a database in memory alive.

mod backend;
mod backup;
mod catalog;
mod changes;
mod connection;
mod connector;
mod counters;
mod dsn;
mod file_format;
mod foreign_keys;
mod hold;
mod last_write;
mod lock;
mod raw;
mod revert;
mod session;

use std::path::PathBuf;
use std::time::Duration;

use libsqlite3_sys as ffi;
use migrate_plan::{Dialect, Statement, StatementKind};

pub(crate) use self::dsn::connect;

use self::changes::Changes;
use self::connection::{Connection, Owned};
use self::connector::Connector;
use self::hold::Hold;
use self::last_write::LastWrite;
use self::raw::Interrupter;
use self::session::pragma_setting;
use crate::db::Backend;
use crate::error::{Result, RunError};
use crate::support::task::Task;
use crate::support::warnings::Warnings;

const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &sqlx::SqlitePool, warnings: Warnings) -> Result<Box<dyn Backend>> {
    Ok(Box::new(Sqlite {
        connection: Connection::new(Owned::Pooled(pool.acquire().await?)),
        connector: Connector {
            pool: pool.clone(),
            is_encrypted: false,
        },
        last_write: None,
        path: None,
        interrupter: None,
        atomic: false,
        hold: Hold::default(),
        catalog: catalog::Reader::default(),
        extensions: catalog::Extensions::default(),
        undo: None,
        changes: Changes::default(),
        warnings,
    }))
}

fn is_sql_error(problem: &RunError) -> bool {
    problem.code == Some(ffi::SQLITE_ERROR.to_string())
}

/// SQLite cannot tell an encrypted file from one that is no database.
fn explain_unreadable(problem: RunError) -> RunError {
    if problem.code != Some(ffi::SQLITE_NOTADB.to_string()) {
        return problem;
    }
    problem.help(
        "if it is encrypted, open it from a program built with SQLCipher, with its key in the pool or in the DSN's \
         `key`; if it is damaged, move it aside and restore a backup",
    )
}

fn quoted(name: &str) -> String {
    crate::support::sql::identifier(Dialect::Sqlite, name)
}

fn text(value: &str) -> String {
    crate::support::sql::literal(Dialect::Sqlite, value)
}

struct Sqlite {
    connection: Connection,
    connector: Connector,
    /// What the file's last statement left, if the runner has written since.
    last_write: Option<LastWrite>,
    /// The database's file; `None` in memory.
    path: Option<PathBuf>,
    interrupter: Option<Interrupter>,
    /// Whether the current stage is one transaction of ours.
    atomic: bool,
    hold: Hold,
    catalog: catalog::Reader,
    extensions: catalog::Extensions,
    /// Present while an undo is open.
    undo: Option<revert::Copies>,
    changes: Changes,
    warnings: Warnings,
}

impl Sqlite {
    /// A transaction that only later asks for the write lock would fail at once where it could have waited.
    async fn begin_writing(&self) -> Result<bool> {
        let begins = !self.connection.in_transaction().await?;
        if begins {
            self.connection.execute("BEGIN IMMEDIATE").await?;
        }
        Ok(begins)
    }

    async fn commit_if_open(&self) -> Result<()> {
        if self.connection.in_transaction().await? {
            self.connection.execute("COMMIT").await?;
        }
        Ok(())
    }

    fn safe_journal_mode(&self) -> &'static str {
        if self.path.is_some() {
            "DELETE"
        } else {
            "MEMORY"
        }
    }

    async fn run_statement(&mut self, statement: &Statement) -> Result<u64> {
        match statement.kind {
            StatementKind::ForeignKeys { enforce } => self.changes.foreign_keys.want(enforce),
            StatementKind::Begin => drop(self.begin_writing().await?),
            StatementKind::Commit if self.hold.is_in_force() => {}
            StatementKind::Commit => self.commit_if_open().await?,
            StatementKind::Rollback if !self.connection.in_transaction().await? => {}
            _ => {
                self.changes
                    .foreign_keys
                    .prepare_for(&self.connection, statement)
                    .await?;
                if let Some(last_write) = self.last_write.take() {
                    last_write
                        .put_back(&self.connection, &statement.sql)
                        .await?;
                }
                return self.run_sql(&statement.sql).await;
            }
        }
        Ok(0)
    }

    async fn run_sql(&mut self, sql: &str) -> Result<u64> {
        let safe_mode = self.safe_journal_mode();
        let Changes {
            file, foreign_keys, ..
        } = &mut self.changes;
        match pragma_setting(sql) {
            Some((name, value)) if name == "foreign_keys" => {
                foreign_keys.want(matches!(
                    value.to_ascii_lowercase().as_str(),
                    "1" | "on" | "true" | "yes"
                ));
                return Ok(0);
            }
            Some((name, mode)) if name == "journal_mode" && is_fragile(mode) => {
                let (start, end) = sql.rsplit_once(mode).unwrap_or_default();
                return file
                    .set(&self.connection, &format!("{start}{safe_mode}{end}"))
                    .await
                    .map(|()| 0);
            }
            Some((name, _)) if name == "rekey" && self.connector.is_encrypted => self
                .warnings
                .add("`PRAGMA rekey` is never undone, and this run's copies keep the earlier key"),
            // Switching it off again makes SQLite forget the violations it was keeping for the commit.
            Some((name, _)) if name == "defer_foreign_keys" => {
                foreign_keys.take_baseline(&self.connection).await?
            }
            _ => {}
        }
        file.prepare_for(&self.connection, sql).await?;
        self.connection.execute(sql).await
    }
}

/// With no journal a rollback damages the database, and with one in memory a crash does. SQLite takes any prefix.
fn is_fragile(journal_mode: &str) -> bool {
    !journal_mode.is_empty()
        && ["off", "memory"]
            .iter()
            .any(|mode| mode.starts_with(&journal_mode.to_ascii_lowercase()))
}

impl Drop for Sqlite {
    fn drop(&mut self) {
        if self.changes.any && tokio::runtime::Handle::try_current().is_ok() {
            Task::spawn(std::mem::take(&mut self.changes).take_back(self.connection.clone()));
        }
    }
}
