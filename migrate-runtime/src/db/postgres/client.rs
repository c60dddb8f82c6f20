//! The connection, together with what is known of its session and its open transaction.

use std::time::Duration;

use sqlx::postgres::PgConnectOptions;

use super::baseline::{Baseline, RoleScope, set_role};
use super::connection::Connection;
use super::error::is_in_failed_transaction;
use super::locale::Locale;
use super::pooler;
use super::retries::Retries;
use super::roles::{self, Roles};
use super::write_lock::WriteLock;
use crate::error::{ErrorKind, Result};
use crate::support::warnings::Warnings;

/// Our `lock_timeout`: how long a statement may queue the application behind it. Autovacuum gives
/// way after one second.
pub(super) const LOCK_TIMEOUT: &str = "'2s'";

pub(super) struct Client {
    pub connection: Connection,
    pub warnings: Warnings,
    pub transaction: Transaction,
    /// The tables that the open transaction keeps writers off.
    pub write_lock: WriteLock,
    /// Whether a file has left something in the transaction that only a commit ends.
    pub must_commit: bool,
    /// Whether the running file may have changed the session's role.
    pub role_may_differ: bool,
    /// How long to wait for another run, of this set of migrations or of another.
    pub wait_limit: Duration,
    /// The database's own locale. The first read scope looks it up.
    pub locale: Locale,
    /// Present if `session_sql` gives the files rights that the pool's role lacks.
    pub roles: Option<Roles>,
    baseline: Option<Baseline>,
    shares_session: Option<bool>,
}

/// The transaction that is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transaction {
    None,
    Stage,
    Undo,
    /// A non-transactional file began this one itself.
    BegunByFile,
}

impl Transaction {
    pub fn is_open(self) -> bool {
        self != Self::None
    }
}

impl Client {
    pub fn new(connection: Connection, warnings: Warnings) -> Self {
        Self {
            connection,
            warnings,
            transaction: Transaction::None,
            write_lock: WriteLock::default(),
            must_commit: false,
            role_may_differ: false,
            wait_limit: Duration::from_secs(60),
            locale: Locale::new(),
            roles: None,
            baseline: None,
            shares_session: None,
        }
    }

    /// The session as it was acquired. After the first call the connection does not go back to the
    /// pool, since the caller is about to change its session.
    pub async fn baseline(&mut self) -> Result<&mut Baseline> {
        let baseline = match self.baseline.take() {
            Some(baseline) => baseline,
            None => {
                self.connection.keep_from_pool();
                let mut baseline = Baseline::capture(&mut self.connection).await?;
                if let Some(roles) = &self.roles {
                    baseline.is_superuser = roles.is_superuser;
                    baseline.bypasses_policies = roles.bypasses_policies;
                    baseline.loading_path.clone_from(&roles.loading_path);
                }
                baseline
            }
        };
        Ok(self.baseline.insert(baseline))
    }

    /// Whether a pooler in transaction mode hands our server connection to other clients, unless it
    /// is pinned.
    pub async fn shares_session(&mut self, options: &PgConnectOptions) -> Result<bool> {
        if let Some(known) = self.shares_session {
            return Ok(known);
        }
        let driver = self.connection.driver()?;
        let shares = pooler::is_in_transaction_mode(driver, options, &self.warnings).await?;
        Ok(*self.shares_session.insert(shares))
    }

    /// Keeps the server connection on which a transaction has just been begun, and takes its
    /// session for the baseline.
    pub async fn pin(&mut self) -> Result<()> {
        self.connection.pin().await?;
        // A transaction is always open from now on, however long the run's own work takes.
        let no_time_limits = self.no_time_limits("SESSION");
        self.connection.run(no_time_limits).await?;
        self.baseline = None;
        self.baseline().await.map(drop)
    }

    /// The baseline, if anything has needed it yet.
    pub fn captured_baseline(&self) -> Option<&Baseline> {
        self.baseline.as_ref()
    }

    /// Adds these custom settings to the baseline, before a file changes them.
    pub async fn remember_settings(&mut self, names: Vec<String>) -> Result<()> {
        self.baseline().await?;
        if let Some(baseline) = &mut self.baseline {
            baseline
                .remember_settings(&mut self.connection, names)
                .await?;
        }
        Ok(())
    }

    /// Runs statements that commit together, as the role that keeps the history, whatever the file
    /// has done since.
    pub async fn execute(&mut self, statements: &[String]) -> Result<()> {
        let sql = statements.join(";\n");
        if self.transaction.is_open() {
            let sql = self.in_history_role(&sql).await?;
            return self.connection.run(sql).await.map(drop);
        }
        let mut role = self.switch_to_pool_role().await?.unwrap_or_default();
        role += &self.switch_to_history_role();
        self.transaction = Transaction::Stage;
        let sql = format!("BEGIN READ WRITE; {role} SET LOCAL statement_timeout = 0; {sql}");
        let result = match self.connection.run(sql).await {
            Ok(_) => self.commit().await,
            Err(error) => Err(error),
        };
        if result.is_err() {
            self.transaction = Transaction::None;
            // The first error is the one to report.
            let _ = self.connection.run("ROLLBACK").await;
        }
        result
    }

    /// Runs statements in the open transaction. Outside a stage, they are tried again after a pause
    /// for as long as a lock is not granted.
    pub async fn run_with_retries(&mut self, sql: &str) -> Result<()> {
        if sql.is_empty() {
            return Ok(());
        }
        let attempt = format!("SAVEPOINT migrate_try; {sql}\n; RELEASE SAVEPOINT migrate_try");
        let mut retries = Retries::for_undo(self.write_lock.is_held());
        while let Err(error) = self.connection.run(attempt.as_str()).await {
            if error.kind != ErrorKind::LockTimeout || self.transaction == Transaction::Stage {
                self.write_lock.note_failure(&error);
                return Err(error);
            }
            self.connection
                .run("ROLLBACK TO SAVEPOINT migrate_try; RELEASE SAVEPOINT migrate_try")
                .await?;
            if !retries.pause().await {
                return Err(error);
            }
        }
        Ok(())
    }

    /// Commits to disk. In a failed transaction the query fails too, where `COMMIT` alone would
    /// silently roll back.
    pub async fn commit(&mut self) -> Result<()> {
        const COMMIT: &str = "SELECT pg_catalog.set_config('synchronous_commit', 'local', true) \
            WHERE pg_catalog.current_setting('synchronous_commit') = 'off'; COMMIT";
        self.connection.run(COMMIT).await?;
        self.forget_transaction();
        Ok(())
    }

    pub async fn rollback(&mut self) -> Result<()> {
        // The empty transaction spares the server's log a warning when none is open.
        let sql = if self.transaction.is_open() {
            "ROLLBACK"
        } else {
            "BEGIN; ROLLBACK"
        };
        if let Err(error) = self.connection.run(sql).await {
            if !is_in_failed_transaction(&error) {
                return Err(error);
            }
            // One was open after all: it failed as it began, or at a file's second `BEGIN`.
            self.connection.run("ROLLBACK").await?;
        }
        self.forget_transaction();
        Ok(())
    }

    fn forget_transaction(&mut self) {
        self.transaction = Transaction::None;
        self.write_lock.release();
        self.must_commit = false;
    }

    /// The statements that put the pool's role back for the rest of the transaction, if a file may
    /// have changed it.
    pub async fn switch_to_pool_role(&mut self) -> Result<Option<String>> {
        let role_may_differ = self.role_may_differ;
        let baseline = self.baseline().await?;
        if !role_may_differ {
            return Ok(None);
        }
        Ok(Some(set_role(
            RoleScope::Transaction,
            &baseline.user,
            &baseline.role,
        )))
    }

    /// The statement that gives the rest of the transaction the role of our own work, if that is not
    /// the pool's.
    pub fn switch_to_own_role(&self) -> String {
        let acting = self.roles.as_ref().map(|roles| &*roles.acting);
        acting.map(roles::switch_to).unwrap_or_default()
    }

    fn switch_to_history_role(&self) -> String {
        let keeper = self.roles.as_ref().map(|roles| &*roles.history);
        keeper.map(roles::switch_to).unwrap_or_default()
    }

    /// The roles beside that of our own work which the account reads and restores as.
    pub fn secondary_roles(&self) -> Vec<String> {
        let secondary = self.roles.iter().flat_map(|roles| &roles.secondary);
        secondary.cloned().collect()
    }

    /// Puts `sql` between a switch to the role of our own work and one back to the file's.
    pub async fn in_own_role(&mut self, sql: &str) -> Result<String> {
        self.in_role(self.switch_to_own_role(), sql).await
    }

    /// As [`Self::in_own_role`], for the role that keeps the history.
    pub async fn in_history_role(&mut self, sql: &str) -> Result<String> {
        self.in_role(self.switch_to_history_role(), sql).await
    }

    async fn in_role(&mut self, mut switch: String, sql: &str) -> Result<String> {
        const ROLE: &str = "SELECT pg_catalog.current_setting('session_authorization'), \
            pg_catalog.current_setting('role')";
        if self.role_may_differ {
            switch = self.switch_to_pool_role().await?.unwrap_or_default() + &switch;
        }
        if switch.is_empty() {
            return Ok(sql.to_owned());
        }
        let present = self.connection.row(ROLE).await?.unwrap_or_default();
        let switch_back = set_role(RoleScope::Transaction, present.text(0), present.text(1));
        Ok(format!("{switch} {sql}; {switch_back}"))
    }

    /// The statements that lift the time limits of a transaction, since the run's own work may wait
    /// long on the disk.
    pub async fn lift_time_limits(&mut self) -> Result<String> {
        // The baseline must be captured before any setting changes.
        self.baseline().await?;
        Ok(self.no_time_limits("LOCAL"))
    }

    fn no_time_limits(&self, scope: &str) -> String {
        let mut sql = format!("SET {scope} idle_in_transaction_session_timeout = 0; ");
        if self.connection.major_version() >= 17 {
            sql.push_str(&format!("SET {scope} transaction_timeout = 0;"));
        }
        sql
    }
}
