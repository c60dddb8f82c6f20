//! Running a file's statements and verify queries.

use migrate_plan::{Effect, ObjectKind, Statement, StatementKind};

use super::quote::{literal, qualified};
use super::transaction::{LOCK_TIMEOUT, Open, isolation_of};
use super::words::{mentions, reads_input};
use super::{Postgres, Retries};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Row, controls_transaction};
use crate::support::sql::starts_with_word;

/// A longer statement is data, and is not searched for what it does to the session.
const LONGEST_SESSION_STATEMENT: usize = 4096;

impl Postgres {
    pub(super) async fn run_statement(&mut self, statement: &Statement) -> Result<u64> {
        self.statements_since_count += weight(statement);
        self.has_set_counters |=
            statement.sql.len() <= LONGEST_SESSION_STATEMENT && mentions(&statement.sql, "setval");
        if self.open == Open::Stage && isolation_of(statement).is_some() {
            // The stage began at that level, or at a stricter one.
            return Ok(0);
        }
        if controls_transaction(statement) {
            return self.control_transaction(statement).await;
        }
        self.drop_invalid_namesake(statement).await?;
        let ran = self.run_with_retries(statement).await;
        let matched = ran.map_err(|problem| self.noting_contention(problem))?;
        self.repair_session(statement).await?;
        Ok(matched)
    }

    async fn control_transaction(&mut self, statement: &Statement) -> Result<u64> {
        let chains = statement
            .sql
            .to_ascii_lowercase()
            .split_whitespace()
            .rev()
            .take(2)
            .eq(["chain", "and"]);
        let ran = self.wire.run(statement.sql.as_str()).await;
        let stays_open = statement.kind == StatementKind::Begin || chains;
        self.open = if stays_open && ran.is_ok() {
            Open::FilesOwn
        } else {
            Open::Nothing
        };
        if statement.kind == StatementKind::Rollback && self.limits_lock_waits {
            // The limit may have been set inside that transaction.
            self.limits_lock_waits = false;
            self.limit_lock_waits(true).await?;
        }
        ran
    }

    /// The engine starts a stage again that did not get a lock. Where it cannot, the one statement is tried again.
    async fn run_with_retries(&mut self, statement: &Statement) -> Result<u64> {
        let is_word = |word: &&str| starts_with_word(&statement.sql, word);
        if self.open == Open::Stage && !self.resumes_file {
            return self.send(statement).await;
        }
        // A concurrent build waits for old transactions, and makes nobody wait. A procedure may commit along the way.
        let is_repeatable = self.open != Open::Nothing
            || !(["do", "call"].iter().any(is_word)
                || statement.kind == StatementKind::OutsideTransaction
                    && mentions(&statement.sql, "concurrently"));
        self.limit_lock_waits(is_repeatable).await?;
        if !is_repeatable
            || statement.kind == StatementKind::Session
            || ["savepoint", "release", "rollback", "set"]
                .iter()
                .any(is_word)
        {
            return self.send(statement).await;
        }
        let is_inside = self.open != Open::Nothing;
        let mut retries = Retries::for_statement();
        loop {
            if is_inside {
                self.wire.run("SAVEPOINT migrate_statement").await?;
            }
            let ran = self.send(statement).await;
            let try_again = ran
                .as_ref()
                .is_err_and(|problem| problem.kind == ErrorKind::LockTimeout);
            if is_inside && (ran.is_ok() || try_again) {
                let undo = if try_again {
                    "ROLLBACK TO SAVEPOINT migrate_statement;"
                } else {
                    ""
                };
                self.wire
                    .run(format!("{undo} RELEASE SAVEPOINT migrate_statement"))
                    .await?;
            }
            if !try_again || !retries.pause().await {
                return ran;
            }
        }
    }

    async fn send(&mut self, statement: &Statement) -> Result<u64> {
        let sql = statement.sql.as_str();
        match &statement.copy_data {
            Some(rows) => self.wire.copy_in(sql, rows.as_bytes(), None).await,
            None if starts_with_word(sql, "copy") && reads_input(sql) => {
                self.wire.copy_in(sql, b"", None).await
            }
            None if starts_with_word(sql, "copy") => self.wire.run_and_discard(sql).await,
            None => self.wire.run(sql).await,
        }
    }

    /// Sets or clears `lock_timeout`, unless the pool or the file has a limit of its own.
    pub(super) async fn limit_lock_waits(&mut self, wanted: bool) -> Result<()> {
        let is_files = self
            .file
            .as_ref()
            .is_some_and(|file| file.has_set_lock_timeout);
        if wanted != self.limits_lock_waits && !is_files && !self.baseline().await?.has_lock_timeout
        {
            self.wire
                .run(format!(
                    "SET lock_timeout = {}",
                    if wanted { LOCK_TIMEOUT } else { "0" }
                ))
                .await?;
            self.limits_lock_waits = wanted;
        }
        Ok(())
    }

    /// `IF NOT EXISTS` would take an index that an interrupted build left invalid for the real thing.
    async fn drop_invalid_namesake(&mut self, statement: &Statement) -> Result<()> {
        let [
            Effect::Create {
                kind: ObjectKind::Index,
                name,
                on: Some(table),
            },
            ..,
        ] = &statement.effects[..]
        else {
            return Ok(());
        };
        if !self.baseline().await?.has_invalid_indexes
            && statement.kind != StatementKind::OutsideTransaction
        {
            return Ok(());
        }
        let sql = format!(
            "SELECT c.oid::pg_catalog.regclass FROM pg_catalog.pg_index \
                JOIN pg_catalog.pg_class c ON c.oid = indexrelid \
             WHERE indrelid = pg_catalog.to_regclass({}) AND relname = {}::name AND relkind = 'i' AND NOT indisvalid",
            literal(&qualified(table)),
            literal(&name.name)
        );
        if let Some(index) = self.wire.row(sql).await? {
            let concurrently = if self.open == Open::Nothing {
                "CONCURRENTLY"
            } else {
                ""
            };
            self.limit_lock_waits(self.open != Open::Nothing).await?;
            self.wire
                .run(format!("DROP INDEX {concurrently} {}", index.text(0)))
                .await?;
        }
        Ok(())
    }

    /// Puts back the two things that the run itself needs of the session: its encoding and its lock.
    async fn repair_session(&mut self, statement: &Statement) -> Result<()> {
        if statement.sql.len() > LONGEST_SESSION_STATEMENT {
            return Ok(());
        }
        if let Some(file) = self
            .file
            .as_mut()
            .filter(|_| mentions(&statement.sql, "lock_timeout"))
        {
            file.has_set_lock_timeout = true;
        }
        if mentions(&statement.sql, "client_encoding")
            || starts_with_word(&statement.sql, "set") && mentions(&statement.sql, "names")
        {
            self.wire.run("SET client_encoding = 'UTF8'").await?;
        }
        let may_unlock = starts_with_word(&statement.sql, "discard")
            || mentions(&statement.sql, "pg_advisory_unlock_all");
        if may_unlock && self.is_locked && !self.try_lock().await? {
            self.wire.give_up();
            return Err(RunError::new(
                ErrorKind::Connection,
                "this statement released the migration lock, and another run has taken it",
            ));
        }
        Ok(())
    }

    pub(super) async fn verify(&mut self, sql: &str) -> Result<Option<Row>> {
        let (begin, end) = match self.open {
            Open::Nothing => ("BEGIN READ ONLY", "ROLLBACK"),
            _ => (
                "SAVEPOINT migrate_verify; SET LOCAL transaction_read_only = on",
                "ROLLBACK TO SAVEPOINT migrate_verify; RELEASE SAVEPOINT migrate_verify",
            ),
        };
        self.wire.run(begin).await?;
        let row = self.wire.row(sql).await;
        let ended = self.wire.run(end).await;
        row.and_then(|row| ended.map(|_| row))
    }
}

/// Roughly how many ordinary statements it is worth in locks.
fn weight(statement: &Statement) -> usize {
    let reaches_far =
        |effect: &Effect| matches!(effect, Effect::Unknown | Effect::Drop { cascade: true, .. });
    if statement.effects.iter().any(reaches_far) {
        25
    } else {
        statement.effects.len().max(1)
    }
}
