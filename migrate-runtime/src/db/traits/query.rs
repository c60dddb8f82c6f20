//! Our own SQL, above all on the history and the journal.

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};

use crate::error::Result;
use crate::model::{DatabaseInfo, Row};

/// All that a start with nothing to do needs.
#[async_trait]
pub(crate) trait Query: Send {
    fn dialect(&self) -> Dialect;

    /// Runs one of our own queries, and gives every value as text (bytes that are no text, as hex).
    async fn query(&mut self, sql: &str) -> Result<Vec<Row>>;

    /// As [`Self::query`], on the history or the journal, which another role may keep than the data.
    async fn query_metadata(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.query(sql).await
    }

    /// Has our own work done with the rights that `session_sql` gives the files. The history must
    /// be located. It changes nothing.
    async fn follow_role(&mut self, _session_sql: &[String]) -> Result<()> {
        Ok(())
    }

    /// Runs our own statements, which commit together: with the open atomic stage or undo, or else
    /// at once. It works in the middle of a file too, whatever that has done to its session.
    async fn execute(&mut self, statements: &[String]) -> Result<()>;

    /// The columns of `table`; none if there is no such table.
    async fn columns(&mut self, table: &Name) -> Result<Vec<String>>;

    /// Finds where the history table is or will be, in a form that no file's settings can redirect.
    /// The backend's lock is then that table's. It writes nothing.
    async fn locate_history(&mut self, configured: &Name) -> Result<Name>;

    /// Describes the database, and refuses a server that we do not support. It changes nothing.
    async fn database_info(&mut self) -> Result<DatabaseInfo>;
}
