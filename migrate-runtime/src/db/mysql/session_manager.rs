//! A run's second connection: opening, replacing and ending it, and the write lock that it holds.

use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};
use sqlx::{MySqlConnection, MySqlPool};

use super::connection::{disconnect, execute};
use super::error::MySqlError;
use super::file_session::FileSession;
use super::migration_lock::MigrationLock;
use super::server::Server;
use super::staging::StagingNames;
use super::write_lock::{HeldStage, StageConnections, WriteLock, warn_of_stale_copies};
use crate::error::Result;
use crate::model::{Catalog, Row, StageOutline};

pub(super) struct SessionManager {
    server: Server,
    migration_lock: MigrationLock,
    session: Option<FileSession>,
    write_lock: WriteLock,
    /// The stage that `write_lock` is for, unless it is for an undo.
    held_stage: Option<HeldStage>,
    /// Why the row locks of an atomic stage were given up.
    row_lock_lapse: Option<String>,
}

/// What a held stage needs beside the session.
pub(super) struct Control<'a> {
    pub connection: &'a mut MySqlConnection,
    pub staging: &'a StagingNames,
}

impl SessionManager {
    pub fn new(server: Server, migration_lock: MigrationLock) -> Self {
        Self {
            server,
            migration_lock,
            session: None,
            write_lock: WriteLock::default(),
            held_stage: None,
            row_lock_lapse: None,
        }
    }

    pub async fn hold_writers(
        &mut self,
        tables: &[Name],
        stage: &StageOutline<'_>,
        catalog: &Catalog,
        control: Control<'_>,
    ) -> Result<()> {
        self.open_for(stage).await?;
        if stage.atomic {
            let session = require(&mut self.session)?;
            return session.lock_rows(tables, &self.server).await;
        }
        warn_of_stale_copies(stage, &self.server);
        let (_, mut connections) = self.held_stage(control)?;
        self.held_stage = Some(HeldStage::start(tables, stage, catalog, &mut connections).await?);
        Ok(())
    }

    pub fn lapse_in_holding(&self) -> Option<String> {
        match &self.held_stage {
            Some(stage) => stage.lapse.clone(),
            None => self.row_lock_lapse.clone(),
        }
    }

    pub async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.open_for(stage).await?;
        require(&mut self.session)?.begin(stage.atomic);
        Ok(())
    }

    pub async fn start_file(
        &mut self,
        script: &Script,
        session_sql: &[String],
        control: Control<'_>,
    ) -> Result<()> {
        let session = require(&mut self.session)?;
        session.is_in_file = true;
        session.check_quoting(script)?;
        for sql in session_sql {
            require(&mut self.session)?.note_session_sql(sql);
            let control = Control {
                connection: control.connection,
                staging: control.staging,
            };
            let outcome = match self.held_stage(control)? {
                (Some(stage), mut connections) => {
                    stage.run_session_sql(sql, &mut connections).await
                }
                (None, _) => self.execute(sql).await,
            };
            outcome.map_err(|error| error.during("`session_sql` failed"))?;
        }
        Ok(())
    }

    /// Makes the session ready for `statement`, and returns it.
    pub async fn prepare_for(
        &mut self,
        statement: &Statement,
        may_have_programs: bool,
    ) -> Result<&mut MySqlConnection> {
        let session = require(&mut self.session)?;
        session.prepare_for(statement, may_have_programs).await?;
        Ok(&mut session.connection)
    }

    pub async fn run(&mut self, statement: &Statement, control: Control<'_>) -> Result<u64> {
        match self.held_stage(control)? {
            (Some(stage), mut connections) => stage.run(statement, &mut connections).await,
            (None, _) => self.execute(&statement.sql).await,
        }
    }

    pub async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        let session = require(&mut self.session)?;
        // The file's statements are done, so nothing is left that could destroy a new row.
        self.write_lock.release(&mut session.connection).await?;
        session.first_row(sql).await
    }

    pub fn interrupter(&self) -> BoxFuture<'static, ()> {
        let Some(session) = &self.session else {
            return Box::pin(async {});
        };
        let id = session.id;
        let pool = self.server.pool.clone();
        let warnings = self.server.warnings.clone();
        Box::pin(async move {
            if let Err(error) = kill_query(&pool, id).await {
                warnings.add(format!(
                    "the running statement could not be interrupted: {error}"
                ));
            }
        })
    }

    pub async fn finish_file(&mut self) -> Result<()> {
        let session = require(&mut self.session)?;
        session.finish_file().await?;
        self.write_lock.release(&mut session.connection).await
    }

    pub async fn commit(&mut self) -> Result<()> {
        let Some(session) = &mut self.session else {
            return Ok(());
        };
        session.commit().await?;
        self.write_lock.release(&mut session.connection).await?;
        self.forget_stage().await;
        Ok(())
    }

    /// Ends the session, and returns once the server has rolled back and unlocked what it left.
    pub async fn end(&mut self, control: &mut MySqlConnection) -> Result<()> {
        let mut gate = std::mem::take(&mut self.write_lock).gate;
        self.forget_stage().await;
        let Some(session) = self.session.take() else {
            return Ok(());
        };
        disconnect(session.connection).await;
        self.migration_lock.await_session_end(control).await?;
        gate.open(control).await
    }

    pub async fn close(mut self) {
        self.forget_stage().await;
        if let Some(session) = self.session {
            disconnect(session.connection).await;
        }
    }

    /// The session, if our own statements have to commit with its stage.
    pub fn in_atomic_stage(&mut self) -> Option<&mut FileSession> {
        self.session
            .as_mut()
            .filter(|session| session.is_in_atomic_stage())
    }

    /// The session, if it is under our `LOCK TABLES`.
    pub fn lock_holder(&mut self) -> Option<&mut MySqlConnection> {
        let session = self.session.as_mut().filter(|_| self.write_lock.is_held());
        Some(&mut session?.connection)
    }

    /// The connection that a stage's tables must be copied through, unless any will do.
    pub async fn reader_for_stage(&mut self, control: Control<'_>) -> Option<&mut MySqlConnection> {
        if let (Some(stage), mut connections) = self.held_stage(control).ok()? {
            stage.end_if_begun(&mut connections).await;
        }
        if let Some(view) = self.held_stage.as_mut().and_then(HeldStage::view) {
            return Some(view);
        }
        let session = self.session.as_mut()?;
        if self.write_lock.is_held() || session.is_in_atomic_stage() {
            Some(&mut session.connection)
        } else {
            None
        }
    }

    /// Sets the write lock for an undo or a restore, without acquiring it yet.
    pub fn request_lock(&mut self, lock: WriteLock) {
        self.write_lock = lock;
    }

    pub async fn acquire_requested_lock(&mut self) -> Result<()> {
        if !self.write_lock.is_wanted() || self.write_lock.is_held() {
            return Ok(());
        }
        self.open_for_revert().await?;
        let session = require(&mut self.session)?;
        self.write_lock
            .acquire_gently(&mut session.connection, &self.server)
            .await
    }

    /// Returns the connection that keeps writers out during an undo or a restore, and its lock.
    /// A new one gets our own settings.
    pub async fn open_for_revert(&mut self) -> Result<(&mut MySqlConnection, &mut WriteLock)> {
        if self.session.is_none() {
            let session = FileSession::open(&self.server, &self.migration_lock).await?;
            let session = self.session.insert(session);
            session.configure_for_own_work(&self.server).await?;
        }
        let session = require(&mut self.session)?;
        Ok((&mut session.connection, &mut self.write_lock))
    }

    async fn execute(&mut self, sql: &str) -> Result<u64> {
        let session = require(&mut self.session)?;
        let outcome = execute(&mut session.connection, sql).await;
        if !session.unlock_rows_for_setting(&outcome).await? {
            return outcome;
        }
        self.row_lock_lapse = Some("no transaction allows a setting in `session_sql`".into());
        execute(&mut session.connection, sql).await
    }

    fn held_stage<'a>(
        &'a mut self,
        control: Control<'a>,
    ) -> Result<(Option<&'a mut HeldStage>, StageConnections<'a>)> {
        let connections = StageConnections {
            server: &self.server,
            staging: control.staging,
            control: control.connection,
            session: &mut require(&mut self.session)?.connection,
            lock: &mut self.write_lock,
        };
        Ok((self.held_stage.as_mut(), connections))
    }

    async fn forget_stage(&mut self) {
        self.row_lock_lapse = None;
        if let Some(stage) = self.held_stage.take() {
            stage.close().await;
        }
    }

    /// Makes sure of the session that the file of `stage` has, or of one that is as good as new.
    async fn open_for(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        let is_stale = |session: &mut FileSession| !session.can_run(stage.whole_file);
        if let Some(stale) = self.session.take_if(is_stale) {
            disconnect(stale.connection).await;
        }
        if self.session.is_none() {
            self.session = Some(FileSession::open(&self.server, &self.migration_lock).await?);
        }
        Ok(())
    }
}

fn require(session: &mut Option<FileSession>) -> Result<&mut FileSession> {
    Ok(session.as_mut().ok_or(MySqlError::ConnectionLost)?)
}

async fn kill_query(pool: &MySqlPool, connection_id: u64) -> Result<()> {
    let mut connection = pool.acquire().await?;
    execute(&mut connection, format!("KILL QUERY {connection_id}")).await?;
    Ok(())
}
