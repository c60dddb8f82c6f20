//! Opening and ending stages and undos.

use migrate_plan::{Name, Statement, StatementKind};

use super::baseline::set_role;
use super::{Postgres, Retries, lock, sqlstate};
use crate::error::{ErrorKind, Result};
use crate::model::StageOutline;

/// How long a statement may queue the application behind it. Autovacuum gives way after one second.
pub(super) const LOCK_TIMEOUT: &str = "'2s'";

/// Lets the indexes of a few million rows be built in memory. Only the default limit is raised, and less far on a
/// server with few buffers.
const ROOM_TO_SORT: &str = "
    SELECT pg_catalog.set_config('maintenance_work_mem', least(256, 2 * buffers) || 'MB', true)
    FROM (SELECT pg_catalog.pg_size_bytes(pg_catalog.current_setting('shared_buffers')) >> 20) server(buffers)
    WHERE 2 * buffers > 64 AND pg_catalog.current_setting('maintenance_work_mem') = '64MB'";

/// The transaction that is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Open {
    Nothing,
    Stage,
    Undo,
    /// One that a non-transactional file began itself.
    FilesOwn,
}

impl Postgres {
    pub(super) async fn open_stage(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        if self.open == Open::Stage {
            return Ok(());
        }
        let unlimited = self.unlimited().await?;
        self.wire.run(lock::await_backups()).await?;
        self.resumes_file = self.file.is_some();
        self.statements_since_count = 0;
        if stage.atomic {
            let isolation = stage
                .statements
                .iter()
                .filter_map(|statement| isolation_of(statement))
                .max();
            let isolation = isolation
                .map(|level| format!(" ISOLATION LEVEL {level}"))
                .unwrap_or_default();
            self.open = Open::Stage;
            self.wire
                .run(format!("BEGIN{isolation}; {unlimited}"))
                .await?;
        }
        Ok(())
    }

    /// Undos take turns within a database, since each reads definitions that another may have locked.
    pub(super) async fn open_undo(&mut self, tables: &[Name]) -> Result<()> {
        let (settings, path) = (
            self.own_settings().await?,
            self.baseline().await?.loading_path.clone(),
        );
        self.wire.run(lock::await_backups()).await?;
        self.open = Open::Undo;
        let turn = lock::await_undos();
        self.forced_event_triggers.clear();
        self.wire
            .run(format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; {settings} SET LOCAL search_path = {path}; {turn}"
            ))
            .await?;
        self.wire.run(ROOM_TO_SORT).await?;
        self.silence_event_triggers().await?;
        self.hold_for_undo(tables).await
    }

    pub(super) async fn end_with_commit(&mut self) -> Result<()> {
        if self.open == Open::Undo {
            self.release_event_triggers().await?;
        }
        if matches!(self.open, Open::Stage | Open::Undo) {
            self.commit_durably().await?;
        }
        Ok(())
    }

    /// In a failed transaction the query fails too, where `COMMIT` alone would roll back without a word.
    pub(super) async fn commit_durably(&mut self) -> Result<()> {
        const COMMIT: &str = "SELECT pg_catalog.set_config('synchronous_commit', 'local', true) \
                              WHERE pg_catalog.current_setting('synchronous_commit') = 'off'; COMMIT";
        self.wire.run(COMMIT).await?;
        (self.open, self.held, self.wants_commit) = (Open::Nothing, Vec::new(), false);
        Ok(())
    }

    pub(super) async fn end_with_rollback(&mut self) -> Result<()> {
        // The empty transaction spares the server's log a warning when none is open.
        match self
            .wire
            .run(if self.open == Open::Nothing {
                "BEGIN; ROLLBACK"
            } else {
                "ROLLBACK"
            })
            .await
        {
            // One was open after all: it failed as it began, or at a file's second `BEGIN`.
            Err(problem) if sqlstate::is_in_failed_transaction(&problem) => {
                self.wire.run("ROLLBACK").await?
            }
            ended => ended?,
        };
        (self.open, self.held, self.wants_commit) = (Open::Nothing, Vec::new(), false);
        self.abandon_file().await
    }

    /// Runs statements in the open transaction, and again after a pause for as long as a lock is not granted.
    pub(super) async fn patiently(&mut self, sql: &str) -> Result<()> {
        let mut retries = Retries::for_undo(!self.held.is_empty());
        while !sql.is_empty() {
            let attempt = format!("SAVEPOINT migrate_try; {sql}\n; RELEASE SAVEPOINT migrate_try");
            match self.wire.run(attempt).await {
                Ok(_) => break,
                Err(problem)
                    if problem.kind == ErrorKind::LockTimeout && self.open != Open::Stage =>
                {
                    self.wire
                        .run("ROLLBACK TO SAVEPOINT migrate_try; RELEASE SAVEPOINT migrate_try")
                        .await?;
                    if !retries.pause().await {
                        return Err(problem);
                    }
                }
                Err(problem) => return Err(self.noting_contention(problem)),
            }
        }
        Ok(())
    }

    /// Runs statements that commit together, as the role that the pool gave, whatever the file has done since.
    pub(super) async fn as_acquired(&mut self, statements: &[String]) -> Result<()> {
        let sql = statements.join(";\n");
        if self.open != Open::Nothing {
            let sql = self.in_role_as_acquired(&sql).await?;
            return self.wire.run(sql).await.map(drop);
        }
        let role = self.role_as_acquired().await?;
        self.open = Open::Stage;
        let done = match self
            .wire
            .run(format!(
                "BEGIN READ WRITE; {role} SET LOCAL statement_timeout = 0; {sql}"
            ))
            .await
        {
            Ok(_) => self.commit_durably().await,
            Err(problem) => Err(problem),
        };
        if std::mem::replace(&mut self.open, Open::Nothing) == Open::Stage {
            // The first error is the one to report.
            let _ = self.wire.run("ROLLBACK").await;
        }
        done
    }

    /// `sql` for use in a transaction, between a change to the pool's role and one back to the file's.
    pub(super) async fn in_role_as_acquired(&mut self, sql: &str) -> Result<String> {
        let role = self.role_as_acquired().await?;
        if role.is_empty() {
            return Ok(sql.to_owned());
        }
        let asked = "SELECT pg_catalog.current_setting('session_authorization'), pg_catalog.current_setting('role')";
        let present = self.wire.row(asked).await?.unwrap_or_default();
        Ok(format!(
            "{role} {sql}; {}",
            set_role("LOCAL", present.text(0), present.text(1))
        ))
    }

    /// The run's own work waits on the disk at times, and may take long.
    pub(super) async fn unlimited(&mut self) -> Result<String> {
        self.baseline().await?;
        let whole = if self.wire.major_version() >= 17 {
            "SET LOCAL transaction_timeout = 0;"
        } else {
            ""
        };
        Ok(format!(
            "SET LOCAL idle_in_transaction_session_timeout = 0; {whole}"
        ))
    }
}

/// The isolation level that a statement asks for, which can only be set before a transaction's first query.
pub(super) fn isolation_of(statement: &Statement) -> Option<&'static str> {
    if !matches!(
        statement.kind,
        StatementKind::Begin | StatementKind::Session | StatementKind::Data
    ) || statement.sql.len() > 200
    {
        return None;
    }
    let words = statement
        .sql
        .to_uppercase()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let setting = ["SET LOCAL ", "SET SESSION ", "SET "]
        .iter()
        .find_map(|opening| words.strip_prefix(opening));
    let applies = statement.kind == StatementKind::Begin
        || setting.is_some_and(|setting| {
            setting.starts_with("TRANSACTION ") || setting.starts_with("TRANSACTION_ISOLATION")
        });
    // From weakest to strongest, which is also their order as text.
    [
        "READ COMMITTED",
        "READ UNCOMMITTED",
        "REPEATABLE READ",
        "SERIALIZABLE",
    ]
    .into_iter()
    .find(|level| applies && words.contains(level))
}
