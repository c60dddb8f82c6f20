//! Beginning a stage, with or without locks on the tables that it will change.

use migrate_plan::{Name, StatementKind};

use super::advisory_locks;
use super::client::{Client, Transaction};
use super::file_session::FileSession;
use super::lock_budget::LockBudget;
use super::retries::Retries;
use crate::error::{ErrorKind, Result};
use crate::model::StageOutline;

#[derive(Default)]
pub(super) struct Stage {
    /// Whether it began in the middle of a file, so that the caller cannot start it again.
    pub resumes_file: bool,
    /// Whether its last statement is a `COMMIT` of the file's own.
    pub ends_with_commit: bool,
    /// Whether its statements may have left triggers that fire only at its commit.
    pub may_have_deferred: bool,
    pub lock_budget: LockBudget,
}

impl Stage {
    /// Does nothing if [`Self::hold_writers`] has begun the stage already.
    pub async fn begin(
        &mut self,
        client: &mut Client,
        file: &FileSession,
        outline: &StageOutline<'_>,
    ) -> Result<()> {
        if client.transaction == Transaction::Stage {
            return Ok(());
        }
        let no_time_limits = client.lift_time_limits().await?;
        client
            .connection
            .run(advisory_locks::await_backups())
            .await?;
        self.resumes_file = file.is_open();
        let last = outline.statements.last();
        self.ends_with_commit = last.is_some_and(|last| last.kind == StatementKind::Commit);
        self.may_have_deferred = false;
        self.lock_budget = LockBudget::default();
        if !outline.atomic {
            return Ok(());
        }
        // The level can only be set before the first query, so the stage takes the strictest that
        // any statement asks for.
        let levels = outline
            .statements
            .iter()
            .filter_map(|statement| statement.facts.isolation);
        let begin = match levels.max() {
            Some(level) => format!("BEGIN ISOLATION LEVEL {}; {no_time_limits}", level.as_sql()),
            None => format!("BEGIN; {no_time_limits}"),
        };
        client.transaction = Transaction::Stage;
        client.connection.run(begin).await.map(drop)
    }

    /// Begins the stage and locks `tables`. A stage that is not atomic gets no locks, since its own
    /// statements would wait for them.
    pub async fn hold_writers(
        &mut self,
        client: &mut Client,
        file: &mut FileSession,
        tables: &[Name],
        outline: &StageOutline<'_>,
    ) -> Result<()> {
        if !outline.atomic {
            return Ok(());
        }
        // No query may come between `BEGIN` and the locks. Above `READ COMMITTED` it would fix the
        // stage's view, and the snapshot would lack the rows of the writers that the locks wait
        // for.
        file.limit_lock_waits(client, true).await?;
        let locks = client.write_lock.statements(tables);
        let locks = client.in_own_role(&locks).await?;
        let mut retries = Retries::for_statement();
        loop {
            self.begin(client, file, outline).await?;
            client.write_lock.note_locked(tables);
            let Err(error) = client.connection.run(locks.as_str()).await else {
                return Ok(());
            };
            // The caller starts a stage again, unless it begins in the middle of a file.
            if error.kind != ErrorKind::LockTimeout || !self.resumes_file {
                client.write_lock.note_failure(&error);
                return Err(error);
            }
            client.connection.run("ROLLBACK").await?;
            client.transaction = Transaction::None;
            if !retries.pause().await {
                return Err(error);
            }
        }
    }

    /// Called when only the commit is left. What a deferred trigger writes is the stage's doing
    /// too, and must be there when its rows are copied.
    pub async fn fire_deferred_triggers(&mut self, client: &mut Client) -> Result<()> {
        if client.transaction == Transaction::Stage
            && std::mem::take(&mut self.may_have_deferred)
            && client.baseline().await?.user_code.may_defer_checks
        {
            client
                .connection
                .run("SET CONSTRAINTS ALL IMMEDIATE")
                .await?;
        }
        Ok(())
    }

    pub async fn must_commit(&mut self, client: &mut Client) -> Result<bool> {
        Ok(client.must_commit || self.lock_budget.is_running_out(client).await?)
    }
}
