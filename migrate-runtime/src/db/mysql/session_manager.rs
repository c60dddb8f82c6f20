//! A run's second connection: opening, replacing and ending it, and the write lock that it holds.

use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};
use sqlx::{MySqlConnection, MySqlPool};

use super::connection::{disconnect, execute};
use super::error::MySqlError;
use super::file_session::FileSession;
use super::migration_lock::MigrationLock;
use super::schema::CatalogCache;
use super::server::Server;
use super::write_lock::{FileLocking, WriteLock};
use crate::error::Result;
use crate::model::{Row, StageOutline};

pub(super) struct SessionManager {
    server: Server,
    migration_lock: MigrationLock,
    session: Option<FileSession>,
    write_lock: WriteLock,
    /// How the current file's statements get along with `write_lock`.
    file_locking: FileLocking,
}

impl SessionManager {
    pub fn new(server: Server, migration_lock: MigrationLock) -> Self {
        Self {
            server,
            migration_lock,
            session: None,
            write_lock: WriteLock::default(),
            file_locking: FileLocking::default(),
        }
    }

    pub async fn hold_writers(
        &mut self,
        tables: &[Name],
        stage: &StageOutline<'_>,
        cache: &CatalogCache,
    ) -> Result<()> {
        self.open_for(&stage.statements).await?;
        let session = require(&mut self.session)?;
        if stage.atomic {
            return session.lock_rows(tables).await;
        }
        let lock = &mut self.write_lock;
        *lock = WriteLock::on(tables);
        self.file_locking = FileLocking::plan(lock, &stage.statements, cache, &self.server);
        self.file_locking
            .hold_writers(lock, session, &self.server)
            .await
    }

    pub async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.open_for(&stage.statements).await?;
        require(&mut self.session)?.begin(stage.atomic);
        Ok(())
    }

    pub async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        let session = require(&mut self.session)?;
        session.check_quoting(script)?;
        for sql in session_sql {
            session.note_session_sql(sql);
            let outcome = self.write_lock.execute(&mut session.connection, sql).await;
            let outcome = session
                .retry_refused_setting(sql, outcome, &self.server)
                .await;
            outcome.map_err(|error| error.during("`session_sql` failed"))?;
        }
        Ok(())
    }

    pub async fn run(
        &mut self,
        statement: &Statement,
        cache: &CatalogCache,
        control: &mut MySqlConnection,
    ) -> Result<u64> {
        let session = require(&mut self.session)?;
        session
            .prepare_for(statement, cache.may_have_programs())
            .await?;
        let lock = &mut self.write_lock;
        let connection = &mut session.connection;
        let outcome = self
            .file_locking
            .run(statement, lock, connection, control, cache, &self.server)
            .await;
        session
            .retry_refused_setting(&statement.sql, outcome, &self.server)
            .await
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
        self.write_lock.release(&mut session.connection).await
    }

    /// Ends the session, and returns once the server has rolled back and unlocked what it left.
    pub async fn end(&mut self, control: &mut MySqlConnection) -> Result<()> {
        self.write_lock.abandon().await;
        let Some(session) = self.session.take() else {
            return Ok(());
        };
        disconnect(session.connection).await;
        self.migration_lock.await_session_end(control).await
    }

    pub async fn close(self) {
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
    pub fn locked_session(&mut self) -> Option<&mut FileSession> {
        if self.write_lock.is_held() {
            self.session.as_mut()
        } else {
            None
        }
    }

    pub fn lock_holder(&mut self) -> Option<&mut MySqlConnection> {
        Some(&mut self.locked_session()?.connection)
    }

    /// Sets the write lock for an undo or a restore, without acquiring it yet.
    pub fn request_lock(&mut self, lock: WriteLock) {
        self.write_lock = lock;
    }

    pub async fn acquire_requested_lock(&mut self) -> Result<()> {
        if !self.write_lock.is_wanted() {
            return Ok(());
        }
        self.open_for_revert().await?;
        let session = require(&mut self.session)?;
        self.write_lock
            .acquire(&mut session.connection, &self.server)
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

    /// Makes sure of a session in which `statements` behave as on a new connection.
    async fn open_for(&mut self, statements: &[&Statement]) -> Result<()> {
        if let Some(stale) = self.session.take_if(|session| !session.can_run(statements)) {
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
