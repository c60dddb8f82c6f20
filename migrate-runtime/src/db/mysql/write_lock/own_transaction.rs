//! A file's own transactions and table locks, inside our `LOCK TABLES`.
//!
//! `BEGIN`, `AND CHAIN`, `LOCK TABLES` and `UNLOCK TABLES` would each end our lock. Without
//! autocommit a session has a transaction and keeps its lock, and ours has the file's tables too.

use migrate_plan::{Fact, Statement, StatementKind};
use sqlx::MySqlConnection;

use crate::db::mysql::connection::{COMMIT, ROLLBACK, execute, fetch_row};
use crate::error::Result;
use crate::model::implicit_commit::{commits_implicitly, locks_tables, unlocks_tables};

#[derive(Default)]
pub(super) struct OwnTransaction {
    /// Whether autocommit is off only because the file has begun a transaction.
    is_imitated: bool,
}

impl OwnTransaction {
    /// Does to the transaction what `statement` would. Returns whether that is all it does.
    pub async fn stand_in_for(
        &mut self,
        statement: &Statement,
        session: &mut MySqlConnection,
    ) -> Result<bool> {
        let is_about_locks = locks_tables(statement) || unlocks_tables(statement);
        match statement.kind {
            StatementKind::Begin | StatementKind::Commit => self.end(COMMIT, session).await?,
            StatementKind::Rollback => self.end(ROLLBACK, session).await?,
            _ if is_about_locks => self.end(COMMIT, session).await?,
            _ => {
                if self.is_imitated && commits_implicitly(statement) {
                    self.end(COMMIT, session).await?;
                }
                return Ok(false);
            }
        }
        let begins = statement.kind == StatementKind::Begin || statement.facts.has(Fact::AndChain);
        if begins && has_autocommit(session).await? {
            execute(session, "SET autocommit = 0").await?;
            self.is_imitated = true;
        }
        Ok(true)
    }

    /// Ends the transaction by `ending`, and leaves autocommit as the file has set it.
    pub async fn end(&mut self, ending: &str, session: &mut MySqlConnection) -> Result<()> {
        execute(session, ending).await?;
        if std::mem::take(&mut self.is_imitated) {
            execute(session, "SET autocommit = 1").await?;
        }
        Ok(())
    }
}

pub(super) async fn has_autocommit(session: &mut MySqlConnection) -> Result<bool> {
    let row = fetch_row(session, "SELECT CAST(@@autocommit + 0 AS BINARY) LIMIT 1").await?;
    Ok(row.text(0) == "1")
}
