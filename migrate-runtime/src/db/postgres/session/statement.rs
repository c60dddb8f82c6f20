//! Running one statement of a file.

use migrate_plan::{CopyDirection, Effect, Fact, ObjectKind, Statement, StatementKind, Verb};

use crate::db::postgres::advisory_locks::MigrationLock;
use crate::db::postgres::client::{Client, Transaction};
use crate::db::postgres::file_session::FileSession;
use crate::db::postgres::quote::{literal, qualified};
use crate::db::postgres::retries::Retries;
use crate::db::postgres::stage::Stage;
use crate::db::postgres::tracking::ReturnedKeys;
use crate::error::{ErrorKind, Result};
use crate::model::controls_transaction;

pub(super) struct StatementRunner<'a> {
    pub client: &'a mut Client,
    pub file: &'a mut FileSession,
    pub migration_lock: &'a MigrationLock,
    pub stage: &'a Stage,
    /// What to send in place of a batch's statement.
    pub returning: Option<&'a mut ReturnedKeys>,
}

impl StatementRunner<'_> {
    pub async fn run(&mut self, statement: &Statement) -> Result<u64> {
        if self.client.transaction == Transaction::Stage && statement.facts.isolation.is_some() {
            // The stage began at that level, or at a stricter one.
            return Ok(0);
        }
        if controls_transaction(statement) {
            return self.control_transaction(statement).await;
        }
        self.drop_invalid_index(statement).await?;
        let result = self.send_with_lock_timeout(statement).await;
        if result.is_err() && self.client.transaction == Transaction::BegunByFile {
            // The tables are still to be copied as the file leaves them, which a failed transaction
            // would refuse. The first error is the one to report.
            let _ = self.client.rollback().await;
        }
        let matched = result.inspect_err(|error| self.client.write_lock.note_failure(error))?;
        self.file.note_statement(&statement.facts);
        self.repair_session(statement).await?;
        Ok(matched)
    }

    async fn control_transaction(&mut self, statement: &Statement) -> Result<u64> {
        let result = self.client.connection.run(statement.sql.as_str()).await;
        let begins = statement.kind == StatementKind::Begin || statement.facts.has(Fact::AndChain);
        self.client.transaction = if begins && result.is_ok() {
            Transaction::BegunByFile
        } else {
            Transaction::None
        };
        if result.is_err() {
            // A second `BEGIN` that fails leaves the first one's transaction open, and failed.
            let _ = self.client.rollback().await;
        }
        if statement.kind == StatementKind::Rollback {
            self.file.renew_lock_wait_limit(self.client).await?;
        }
        result
    }

    /// The caller starts a stage again that did not get a lock. Where it cannot, the one statement
    /// is tried again.
    async fn send_with_lock_timeout(&mut self, statement: &Statement) -> Result<u64> {
        if self.client.transaction == Transaction::Stage && !self.stage.resumes_file {
            return self.send(statement).await;
        }
        let facts = &statement.facts;
        // A concurrent build waits for old transactions, and makes nobody wait. A procedure may
        // have committed a part of its work.
        let is_concurrent =
            statement.kind == StatementKind::OutsideTransaction && facts.has(Fact::Concurrently);
        let is_repeatable =
            self.client.transaction.is_open() || !(is_concurrent || facts.may_commit());
        self.file
            .limit_lock_waits(self.client, is_repeatable)
            .await?;

        // A savepoint of ours around one of these would change what it does.
        let must_stand_alone = statement.kind == StatementKind::Session
            || facts.verb == Verb::Set
            || facts.controls_savepoint();
        if !is_repeatable || must_stand_alone {
            return self.send(statement).await;
        }
        let mut retries = Retries::for_statement();
        loop {
            match self.send_repeatably(statement).await {
                Err(error) if error.kind == ErrorKind::LockTimeout && retries.pause().await => {}
                result => return result,
            }
        }
    }

    /// Keeps a lock timeout from failing the open transaction.
    async fn send_repeatably(&mut self, statement: &Statement) -> Result<u64> {
        if !self.client.transaction.is_open() {
            return self.send(statement).await;
        }
        self.client
            .connection
            .run("SAVEPOINT migrate_statement")
            .await?;
        let result = self.send(statement).await;
        let end = match &result {
            Ok(_) => "RELEASE SAVEPOINT migrate_statement",
            Err(error) if error.kind == ErrorKind::LockTimeout => {
                "ROLLBACK TO SAVEPOINT migrate_statement; RELEASE SAVEPOINT migrate_statement"
            }
            Err(_) => return result,
        };
        self.client.connection.run(end).await?;
        result
    }

    async fn send(&mut self, statement: &Statement) -> Result<u64> {
        let connection = &mut self.client.connection;
        let sql = statement.sql.as_str();
        if let Some(returning) = &mut self.returning {
            return returning.run(connection).await;
        }
        if let Some(rows) = &statement.copy_data {
            return connection.copy_in(sql, rows.as_bytes(), None).await;
        }
        match statement.facts.copy {
            Some(CopyDirection::FromClient) => connection.copy_in(sql, b"", None).await,
            Some(CopyDirection::FromServer | CopyDirection::Out) => {
                connection.run_and_discard(sql).await
            }
            None => connection.run(sql).await,
        }
    }

    /// Before `CREATE INDEX`, drops an index of that name which an interrupted build left invalid.
    /// `IF NOT EXISTS` would take it for the real thing.
    async fn drop_invalid_index(&mut self, statement: &Statement) -> Result<()> {
        let Some(Effect::Create {
            kind: ObjectKind::Index,
            name,
            on: Some(table),
        }) = statement.effects.first()
        else {
            return Ok(());
        };
        let may_exist = self.client.baseline().await?.has_invalid_indexes
            || statement.kind == StatementKind::OutsideTransaction;
        if !may_exist {
            return Ok(());
        }
        let sql = format!(
            "SELECT c.oid::pg_catalog.regclass \
             FROM pg_catalog.pg_index JOIN pg_catalog.pg_class c ON c.oid = indexrelid \
             WHERE indrelid = pg_catalog.to_regclass({}) AND relname = {}::name \
                 AND relkind = 'i' AND NOT indisvalid",
            literal(&qualified(table)),
            literal(&name.name)
        );
        let Some(index) = self.client.connection.value(sql).await? else {
            return Ok(());
        };
        let is_in_transaction = self.client.transaction.is_open();
        self.file
            .limit_lock_waits(self.client, is_in_transaction)
            .await?;
        let sql = if is_in_transaction {
            format!("DROP INDEX {index}")
        } else {
            format!("DROP INDEX CONCURRENTLY {index}")
        };
        self.client.connection.run(sql).await.map(drop)
    }

    /// Puts back the two things that the run itself needs of the session: its encoding and its
    /// lock.
    async fn repair_session(&mut self, statement: &Statement) -> Result<()> {
        let connection = &mut self.client.connection;
        if statement.facts.changes_setting("client_encoding") {
            connection.run("SET client_encoding = 'UTF8'").await?;
        }
        if statement.facts.has(Fact::ReleasesAdvisoryLocks) {
            self.migration_lock.relock(connection).await?;
        }
        Ok(())
    }
}
