//! The SQLite backend. Everything runs on one of the application's own connections, with its functions and
//! collations, and that connection is never closed: it may be all that keeps a database in memory alive.

mod backup;
mod catalog;
mod connection;
mod counters;
mod dsn;
mod foreign_keys;
mod hold;
mod lock;
mod raw;
mod revert;
mod session;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use libsqlite3_sys as ffi;
use migrate_plan::{Dialect, Name, Script, Statement, StatementKind};
use sqlx::sqlite::SqliteConnectOptions;

pub(crate) use self::dsn::connect;

use self::connection::{Connection, Owned};
use self::foreign_keys::ForeignKeys;
use self::lock::Lock;
use self::raw::{Interrupter, Switch};
use self::session::{Session, pragma_setting};
use crate::ErrorKind;
use crate::backend::{Backend, Counters, Rescue, Reversal, Row, Site, StageOutline};
use crate::catalog::{Catalog, Object};
use crate::problem::Result;
use crate::store::{Backup, Draft};

const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(pool: &sqlx::SqlitePool) -> Result<Box<dyn Backend>> {
    Ok(Box::new(Sqlite {
        connection: Connection::new(Owned::Pooled(pool.acquire().await?)),
        options: pool.connect_options(),
        path: None,
        interrupter: None,
        atomic: false,
        held_for: 0,
        undo: None,
        changes: Changes::default(),
    }))
}

pub(crate) fn error_kind(code: i32) -> ErrorKind {
    match (code, code & 0xff) {
        (ffi::SQLITE_CONSTRAINT_PRIMARYKEY | ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_ROWID, _) => {
            ErrorKind::DuplicateKey
        }
        (ffi::SQLITE_CONSTRAINT_FOREIGNKEY, _) => ErrorKind::ForeignKey,
        (ffi::SQLITE_CONSTRAINT_NOTNULL, _) => ErrorKind::NotNull,
        (ffi::SQLITE_CONSTRAINT_CHECK, _) => ErrorKind::CheckViolation,
        (ffi::SQLITE_CONSTRAINT_DATATYPE, _) | (_, ffi::SQLITE_MISMATCH | ffi::SQLITE_TOOBIG) => {
            ErrorKind::InvalidValue
        }
        (_, ffi::SQLITE_BUSY | ffi::SQLITE_LOCKED) => ErrorKind::LockTimeout,
        (_, ffi::SQLITE_PERM | ffi::SQLITE_READONLY | ffi::SQLITE_AUTH) => ErrorKind::Permission,
        (_, ffi::SQLITE_CANTOPEN | ffi::SQLITE_NOTADB) => ErrorKind::Connection,
        (_, ffi::SQLITE_FULL | ffi::SQLITE_IOERR) => ErrorKind::Storage,
        _ => ErrorKind::Other,
    }
}

fn quoted(name: &str) -> String {
    crate::sql::identifier(Dialect::Sqlite, name)
}

fn text(value: &str) -> String {
    crate::sql::literal(Dialect::Sqlite, value)
}

struct Sqlite {
    connection: Connection,
    options: Arc<SqliteConnectOptions>,
    /// The database's file; `None` in memory.
    path: Option<PathBuf>,
    interrupter: Option<Interrupter>,
    /// Whether the current stage is one transaction of ours.
    atomic: bool,
    /// For how many more statements transactions of ours keep writers off a stage that is not atomic.
    held_for: usize,
    /// Present while an undo is open.
    undo: Option<revert::Copies>,
    changes: Changes,
}

/// What has to be taken back before the connection returns to the pool.
#[derive(Default)]
struct Changes {
    any: bool,
    lock: Option<Lock>,
    run: Session,
    /// That of the current file, or of the open undo.
    file: Session,
    foreign_keys: ForeignKeys,
    was_defensive: bool,
}

impl Changes {
    async fn end_file(&mut self, connection: &Connection, rolled_back: bool) -> Result<()> {
        self.file.end(connection).await?;
        if std::mem::take(&mut self.was_defensive) {
            connection.raw(|raw| raw.switch(Switch::Defensive, Some(true))).await?;
        }
        self.foreign_keys.reset(connection, rolled_back).await
    }

    async fn roll_back(&mut self, connection: &Connection) -> Result<()> {
        if connection.in_transaction().await? {
            connection.execute("ROLLBACK").await?;
        }
        self.end_file(connection, true).await
    }

    async fn take_back(mut self, connection: Connection) {
        let cleaned = async {
            self.roll_back(&connection).await?;
            self.run.end(&connection).await?;
            connection.forget_statements().await
        };
        if cleaned.await.is_err() {
            connection.discard().await;
        }
    }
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

    async fn run_statement(&mut self, statement: &Statement) -> Result<u64> {
        match statement.kind {
            StatementKind::ForeignKeys { enforce } => self.changes.foreign_keys.want(enforce),
            StatementKind::Begin => drop(self.begin_writing().await?),
            StatementKind::Commit => self.commit_if_open().await?,
            StatementKind::Rollback if !self.connection.in_transaction().await? => {}
            _ => {
                self.changes.foreign_keys.prepare_for(&self.connection, statement).await?;
                return self.run_sql(&statement.sql).await;
            }
        }
        Ok(0)
    }

    async fn run_sql(&mut self, sql: &str) -> Result<u64> {
        let Changes { file, foreign_keys, .. } = &mut self.changes;
        match pragma_setting(sql) {
            Some((name, value)) if name == "foreign_keys" => {
                foreign_keys.want(matches!(value.to_ascii_lowercase().as_str(), "1" | "on" | "true" | "yes"));
                return Ok(0);
            }
            // Switching it off again makes SQLite forget the violations it was keeping for the commit.
            Some((name, _)) if name == "defer_foreign_keys" => foreign_keys.take_baseline(&self.connection).await?,
            _ => {}
        }
        file.prepare_for(&self.connection, sql).await?;
        self.connection.execute(sql).await
    }
}

impl Drop for Sqlite {
    fn drop(&mut self) {
        if self.changes.any
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(std::mem::take(&mut self.changes).take_back(self.connection.clone()));
        }
    }
}

#[async_trait]
impl Backend for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        // A schema is there for the folder's other dialects: SQLite has none.
        Ok(Name::qualified("main", &configured.name))
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.connection.query(sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        let alone = self.begin_writing().await?;
        let done = self.connection.execute(statements.join(";\n") + if alone { ";\nCOMMIT" } else { "" }).await;
        if done.is_err() && alone {
            let _ = self.connection.execute("ROLLBACK").await;
        }
        done.map(drop)
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        let rows = self.query(&format!("SELECT name FROM pragma_table_info({}, 'main')", text(&table.name))).await?;
        Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
    }

    async fn site(&mut self) -> Result<Site> {
        self.changes.foreign_keys = ForeignKeys::read(&self.connection).await?;
        self.changes.any = true;
        self.interrupter = Some(self.connection.interrupter().await?);
        let patience =
            self.connection.value("PRAGMA busy_timeout").await?.parse().unwrap_or(0).max(BUSY_TIMEOUT.as_millis());
        self.changes.run.set(&self.connection, &format!("PRAGMA busy_timeout = {patience}")).await?;

        let databases = self.query("PRAGMA database_list").await?;
        let file = databases.first().map(|main| main.text(2)).filter(|file| !file.is_empty());
        self.path = file.map(PathBuf::from).map(|path| path.canonicalize().unwrap_or(path));
        let stem = self.path.as_ref().and_then(|path| path.file_stem());
        Ok(Site {
            database: stem.map_or("memory".into(), |stem| stem.to_string_lossy().into()),
            identity: self.path.as_ref().map_or(":memory:".into(), |path| path.display().to_string()),
            server_version: self.connection.value("SELECT sqlite_version()").await?,
            collation: "BINARY".into(),
            search_path: Vec::new(),
            ignores_case: true,
        })
    }

    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.changes.lock = Some(Lock::take(self.path.as_deref(), timeout).await?);
        if self.path.is_some() && self.connection.value("PRAGMA page_count").await.is_ok_and(|pages| pages == "0") {
            // The switch does not wait for other processes' first looks, whatever the busy timeout says.
            let deadline = tokio::time::Instant::now() + BUSY_TIMEOUT;
            while let Err(problem) = self.connection.execute("PRAGMA journal_mode = WAL").await {
                if problem.kind != ErrorKind::LockTimeout || tokio::time::Instant::now() > deadline {
                    return Err(problem);
                }
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        }
        Ok(())
    }

    async fn close(mut self: Box<Self>) {
        if self.changes.any {
            std::mem::take(&mut self.changes).take_back(self.connection.clone()).await;
        }
    }

    async fn catalog(&mut self, _fresh: bool) -> Result<Catalog> {
        catalog::read(&self.connection).await
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sizes = "SELECT name, pgsize FROM dbstat WHERE aggregate = 1";
        // A SQLite built without `dbstat` cannot tell.
        let rows = self.query(sizes).await.unwrap_or_default();
        rows.iter().map(|row| Ok((Name::bare(row.text(0)), row.number(1)?))).collect()
    }

    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        backup::back_up(&self.connection, draft, true).await
    }

    async fn copy_tables(&mut self, catalog: &Catalog, tables: &[Name], draft: &mut Draft) -> Result<()> {
        self.connection.execute("SAVEPOINT one_view").await?;
        let copied = backup::copy_tables(&self.connection, catalog, tables, draft).await;
        copied.and(self.connection.execute("RELEASE one_view").await.map(drop))
    }

    async fn restore(&mut self, backup: &Backup, rescue: Option<&mut dyn Rescue>) -> Result<()> {
        backup::restore(&self.connection, &self.options, backup, rescue).await
    }

    async fn counters(&mut self) -> Result<Counters> {
        counters::read(&self.connection).await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        counters::raise(&self.connection, floor).await
    }

    async fn hold_writers(&mut self, _tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        self.held_for = if stage.atomic { 0 } else { hold::length(&stage.statements) };
        if stage.atomic || self.held_for > 0 {
            self.begin_writing().await?;
        }
        Ok(())
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.atomic = stage.atomic;
        self.changes.foreign_keys.begin_stage(&stage.statements);
        if stage.atomic {
            self.begin_writing().await?;
        }
        Ok(())
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.changes.foreign_keys.start_file(script);
        for sql in session_sql {
            self.run_sql(sql).await.map_err(|problem| problem.during("`session_sql` in migrate.toml failed"))?;
        }
        Ok(())
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        let changed = self.run_statement(statement).await?;
        if self.held_for > 0 {
            self.held_for -= 1;
            self.connection.execute(if self.held_for > 0 { "COMMIT; BEGIN IMMEDIATE" } else { "COMMIT" }).await?;
        }
        Ok(changed)
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        let mut reading = Session::default();
        reading.set(&self.connection, "PRAGMA query_only = ON").await?;
        let row = self.connection.first_row(sql).await;
        reading.end(&self.connection).await.and(row)
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.changes.foreign_keys.finish_file(&self.connection).await?;
        if !self.atomic {
            self.commit_if_open().await?;
        }
        self.changes.end_file(&self.connection, false).await
    }

    async fn commit(&mut self) -> Result<()> {
        self.commit_if_open().await?;
        if self.undo.take().is_some() {
            self.changes.end_file(&self.connection, false).await?;
        }
        Ok(())
    }

    async fn rollback(&mut self) -> Result<()> {
        (self.undo, self.held_for) = (None, 0);
        self.changes.roll_back(&self.connection).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        let interrupter = self.interrupter.clone();
        Box::pin(async move {
            // An interrupt is lost if it comes before the statement has begun.
            while let Some(interrupter) = &interrupter {
                interrupter.interrupt();
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })
    }

    async fn begin_undo(&mut self, _tables: &[Name]) -> Result<()> {
        self.undo = Some(revert::Copies::default());
        self.begin_writing().await?;
        self.changes.foreign_keys.enforce(&self.connection, false).await?;
        self.changes.was_defensive = self.connection.raw(|raw| raw.switch(Switch::Defensive, None)).await?;
        self.connection.raw(|raw| raw.switch(Switch::Defensive, Some(false))).await?;
        self.changes.file.set(&self.connection, "PRAGMA legacy_alter_table = ON").await?;
        self.changes.file.set(&self.connection, "PRAGMA ignore_check_constraints = ON").await
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        revert::revert(&self.connection, reversal, self.undo.get_or_insert_default()).await
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        self.undo.get_or_insert_default().rows_match(&self.connection, table, copy).await
    }
}
