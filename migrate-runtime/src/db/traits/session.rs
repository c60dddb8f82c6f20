//! Running the user's files.

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};

use crate::error::Result;
use crate::model::{Catalog, ObservedChanges, Row, StageOutline};

/// A stage lasts from [`Self::begin`] to [`Self::commit`] or [`Self::rollback`], and a file from
/// [`Self::start_file`] to [`Self::finish_file`]. A stage may hold several files, and a file that
/// spans stages keeps its session.
#[async_trait]
pub(crate) trait Session: Send {
    /// Keeps other writers off `tables` until the coming stage ends, as far as the server allows.
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()>;

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()>;

    /// Gives the file the session as it was acquired, plus `session_sql`.
    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()>;

    /// Runs a statement, and returns how many rows it matched. Transaction control comes only in a
    /// stage that is not atomic; there a `COMMIT` with nothing open, or a `BEGIN` inside a
    /// transaction, is no error.
    async fn run(&mut self, statement: &Statement) -> Result<u64>;

    /// Runs a verify query in the file's session, without letting it write, and returns its first
    /// row.
    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>>;

    /// Something that makes the statement in `run` or `first_row` fail soon. It is dropped unpolled
    /// if not needed.
    fn interrupter(&self) -> BoxFuture<'static, ()>;

    /// Checks what the file deferred, commits a transaction of its own that it left open, and ends
    /// its session.
    async fn finish_file(&mut self) -> Result<()>;

    /// Asked between the files of an atomic stage: whether it must commit now, as the server is
    /// running out of room.
    async fn must_commit(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// Asked just before an atomic stage commits: what the server shows that it touched.
    async fn observed_changes(&mut self, _before: &Catalog) -> Result<Option<ObservedChanges>> {
        Ok(None)
    }

    /// Ends the stage or the undo, and lets writers go on.
    async fn commit(&mut self) -> Result<()>;

    /// Rolls back whatever is open, if anything, lets writers go on, and ends the current file's
    /// session.
    async fn rollback(&mut self) -> Result<()>;
}
