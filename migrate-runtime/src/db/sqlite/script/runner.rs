//! The transactions of a stage, and the statements inside them.

use migrate_plan::{Dialect, Facts, Script, Statement, StatementKind};

use super::file_session::FileSession;
use super::foreign_keys::ForeignKeys;
use super::last_write::LastWrite;
use super::settings::Settings;
use super::violations::refuse_deferred_violations;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::database_file::DatabaseFile;
use crate::db::sqlite::pragma;
use crate::db::sqlite::write_lock::WriteLock;
use crate::error::Result;
use crate::model::{Row, StageOutline, controls_transaction};
use crate::support::warnings::Warnings;

/// Its methods do what those of the same names in the backend's traits promise.
pub(in crate::db::sqlite) struct ScriptRunner {
    connection: Connection,
    warnings: Warnings,
    safe_journal_mode: &'static str,
    is_encrypted: bool,
    /// Whether the current stage is one transaction of ours.
    is_atomic: bool,
    /// Whether that transaction has only one statement, which is then to blame for a broken key.
    is_one_statement: bool,
    /// Present while a transaction of ours keeps writers off a stage that is not atomic.
    write_lock: Option<WriteLock>,
    session: FileSession,
    /// What the file's last statement left, if we have written since.
    last_write: Option<LastWrite>,
}

impl ScriptRunner {
    pub fn new(connection: Connection, warnings: Warnings) -> Self {
        Self {
            connection,
            warnings,
            safe_journal_mode: DatabaseFile::default().safe_journal_mode(),
            is_encrypted: false,
            is_atomic: false,
            is_one_statement: false,
            write_lock: None,
            session: FileSession::default(),
            last_write: None,
        }
    }

    pub async fn prepare(&mut self, file: &DatabaseFile, is_encrypted: bool) -> Result<()> {
        self.safe_journal_mode = file.safe_journal_mode();
        self.is_encrypted = is_encrypted;
        self.session.foreign_keys = ForeignKeys::read(&self.connection).await?;
        Ok(())
    }

    pub async fn hold_writers(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        let lock = WriteLock::default();
        let first = stage.statements.first();
        if !stage.atomic && first.is_some_and(|first| !lock.must_end_before(first)) {
            self.write_lock = Some(lock);
        }
        if stage.atomic || self.write_lock.is_some() {
            self.connection.begin_if_closed().await?;
        }
        Ok(())
    }

    pub async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.is_atomic = stage.atomic;
        self.is_one_statement = stage.atomic && stage.statements.len() == 1;
        self.session.foreign_keys.begin(&stage.statements);
        if stage.atomic {
            self.connection.begin_if_closed().await?;
        }
        Ok(())
    }

    pub async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.last_write = None;
        self.session.foreign_keys.start_file(script);
        for sql in session_sql {
            self.run_sql(sql, &Facts::of_sql(sql, Dialect::Sqlite))
                .await
                .map_err(|error| error.during("`session_sql` in migrate.toml failed"))?;
        }
        Ok(())
    }

    pub async fn run(&mut self, statement: &Statement) -> Result<u64> {
        let ends_lock = |lock: &mut WriteLock| lock.must_end_before(statement);
        if self.write_lock.take_if(ends_lock).is_some() {
            self.connection.execute("COMMIT").await?;
        }
        let Some(mut lock) = self.write_lock.take() else {
            return self.run_without_lock(statement).await;
        };
        let ran = self.run_under_lock(&mut lock, statement).await;
        self.write_lock = Some(lock);
        // A failure may have rolled back the stage's checkpoint. What is added to that must then be
        // rolled back as well.
        if ran.is_err() && !self.connection.in_transaction().await? {
            self.connection.execute("BEGIN").await?;
        }
        ran
    }

    async fn run_without_lock(&mut self, statement: &Statement) -> Result<u64> {
        let ran = self.run_statement(statement).await;
        if ran.is_ok() && self.is_one_statement {
            refuse_deferred_violations(&self.connection).await?;
        }
        // The rows are copied after a failure, and the copy must have only what has committed.
        if ran.is_err() && !self.is_atomic && self.connection.in_transaction().await? {
            self.connection.execute("ROLLBACK").await?;
        }
        ran
    }

    async fn run_under_lock(&mut self, lock: &mut WriteLock, statement: &Statement) -> Result<u64> {
        lock.before(&self.connection, statement).await?;
        let mut changed = 0;
        if !controls_transaction(statement) {
            changed = self.run_statement(statement).await?;
        }
        lock.after(&self.connection, statement).await?;
        Ok(changed)
    }

    async fn run_statement(&mut self, statement: &Statement) -> Result<u64> {
        let connection = &self.connection;
        let foreign_keys = &mut self.session.foreign_keys;
        match statement.kind {
            StatementKind::ForeignKeys { enforce } => foreign_keys.request(enforce),
            StatementKind::Begin => connection.begin_if_closed().await?,
            StatementKind::Commit => connection.commit_if_open().await?,
            StatementKind::Rollback if !connection.in_transaction().await? => {}
            _ => {
                foreign_keys.prepare_for(connection, statement).await?;
                if let Some(last_write) = self.last_write.take() {
                    last_write.restore(connection, &statement.facts).await?;
                }
                return self.run_sql(&statement.sql, &statement.facts).await;
            }
        }
        Ok(0)
    }

    async fn run_sql(&mut self, sql: &str, facts: &Facts) -> Result<u64> {
        let connection = &self.connection;
        let FileSession {
            settings,
            foreign_keys,
            ..
        } = &mut self.session;
        match pragma::setting(facts) {
            Some(("foreign_keys", value)) => {
                foreign_keys.request(pragma::is_on(value));
                return Ok(0);
            }
            Some(("journal_mode", mode)) if pragma::is_unsafe_journal_mode(mode) => {
                let safe = pragma::with_value(sql, self.safe_journal_mode);
                settings.set(connection, &safe).await?;
                return Ok(0);
            }
            Some(("rekey", _)) if self.is_encrypted => self
                .warnings
                .add("`PRAGMA rekey` is never undone, and this run's copies keep the earlier key"),
            // Switching it off again makes SQLite forget the violations that it kept for the
            // commit.
            Some(("defer_foreign_keys", _)) => foreign_keys.take_baseline(connection).await?,
            _ => {}
        }
        settings.prepare_for(connection, facts).await?;
        connection.execute(sql).await
    }

    /// Runs our own statements, in the open transaction or else in one of their own.
    pub async fn execute(&mut self, statements: &[String]) -> Result<()> {
        if self.last_write.is_none() {
            self.last_write = Some(LastWrite::read(&self.connection).await?);
        }
        let sql = statements.join(";\n");
        if self.connection.in_transaction().await? {
            return self.connection.execute(sql).await.map(drop);
        }
        self.connection.begin().await?;
        let written = self.connection.execute(sql + ";\nCOMMIT").await;
        if written.is_err() {
            let _ = self.connection.execute("ROLLBACK").await;
        }
        written.map(drop)
    }

    pub async fn first_row(&self, sql: &str) -> Result<Option<Row>> {
        let connection = &self.connection;
        let mut settings = Settings::default();
        settings.set(connection, "PRAGMA query_only = ON").await?;
        let row = connection.first_row(sql).await;
        settings.reset(connection).await?;
        row
    }

    pub async fn finish_file(&mut self) -> Result<()> {
        let foreign_keys = &mut self.session.foreign_keys;
        foreign_keys.finish_file(&self.connection).await?;
        if !self.is_atomic {
            self.commit().await?;
        }
        self.end_session().await
    }

    /// The next file must not see this one's session, and a transaction cannot take all of that
    /// back.
    pub fn must_commit(&self) -> bool {
        self.session.settings.awaits_commit()
    }

    pub async fn begin_undo(&mut self) -> Result<()> {
        self.connection.begin_if_closed().await?;
        self.session.begin_undo(&self.connection).await
    }

    pub async fn commit(&mut self) -> Result<()> {
        self.write_lock = None;
        self.connection.commit_if_open().await
    }

    pub async fn rollback(&mut self) -> Result<()> {
        self.write_lock = None;
        self.session.rollback(&self.connection).await
    }

    /// Ends the session of the file or of the undo.
    pub async fn end_session(&mut self) -> Result<()> {
        self.session.end(&self.connection).await
    }

    /// Hands over the session as it stands, for the caller to end.
    pub fn take_session(&mut self) -> FileSession {
        std::mem::take(&mut self.session)
    }
}
