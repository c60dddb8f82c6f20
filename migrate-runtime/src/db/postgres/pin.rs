//! Keeping one server connection behind a pooler in transaction mode.
//!
//! Such a pooler takes the connection away when the server reports that no transaction is open, and
//! the server reports only at the end of a message. So each message that ends a transaction also
//! begins an empty one, which holds no snapshot and no lock. The session and its advisory lock then
//! last as on a direct connection. When the client leaves, or dies, the pooler finds a transaction
//! open and closes the server connection, so that no other client gets what was set on it.

use std::time::Duration;

use migrate_plan::Dialect;
use migrate_plan::sql::SqlText;
use sqlx::{AssertSqlSafe, Executor, PgConnection};

use super::error::is_in_failed_transaction;
use super::quote::literal;

const TERMINATE_ATTEMPTS: usize = 100;
const TERMINATE_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Pin {
    /// The id of the server process.
    process: String,
    /// Whether the open transaction is the empty one.
    is_idle: bool,
    last_message: Message,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Message {
    InsideTransaction,
    BeginsOrEndsTransaction,
    /// Statements that a direct connection would commit by themselves.
    Autocommit,
}

impl Pin {
    /// For a connection on which the empty transaction has just been begun.
    pub fn new(process: String) -> Self {
        Self {
            process,
            is_idle: true,
            last_message: Message::InsideTransaction,
        }
    }

    /// What to send so that `sql` has its usual effect, and a transaction is open afterwards.
    pub fn wrap(&mut self, sql: String) -> String {
        let was_idle = self.is_idle;
        if was_idle && !sql.starts_with("BEGIN") {
            self.last_message = Message::Autocommit;
            return format!("{sql}\n; COMMIT; BEGIN");
        }
        self.is_idle = ends_transaction(&sql);
        if !was_idle && !self.is_idle {
            self.last_message = Message::InsideTransaction;
            return sql;
        }
        self.last_message = Message::BeginsOrEndsTransaction;
        let before = if was_idle { "COMMIT; " } else { "" };
        let after = if self.is_idle { "\n; BEGIN" } else { "" };
        format!("{before}{sql}{after}")
    }

    /// Called when the last message has failed. Returns whether the server connection is still
    /// ours, which it is not if the commit itself failed.
    pub async fn recover(&mut self, connection: &mut PgConnection) -> bool {
        if self.last_message == Message::InsideTransaction {
            return true;
        }
        let answer = connection.execute("SELECT 1").await;
        if !answer.is_err_and(|error| is_in_failed_transaction(&error.into())) {
            self.end_lost_session(connection).await;
            return false;
        }
        self.is_idle = self.last_message == Message::Autocommit;
        !self.is_idle || connection.execute("ROLLBACK; BEGIN").await.is_ok()
    }

    /// The session is back in the pool with our lock, so it is ended while no other client uses it.
    async fn end_lost_session(&self, connection: &mut PgConnection) {
        let sql = format!(
            "SELECT CASE WHEN state = 'idle' OR pid = pg_catalog.pg_backend_pid() \
                 THEN pg_catalog.pg_terminate_backend(pid) END \
             FROM pg_catalog.pg_stat_activity WHERE pid = {}::int",
            literal(&self.process)
        );
        for _ in 0..TERMINATE_ATTEMPTS {
            let found = connection.fetch_optional(AssertSqlSafe(sql.clone())).await;
            if !matches!(found, Ok(Some(_))) {
                return;
            }
            tokio::time::sleep(TERMINATE_PAUSE).await;
        }
    }
}

/// Whether the last statement of `sql` is one of our own `COMMIT` and `ROLLBACK`.
fn ends_transaction(sql: &str) -> bool {
    if !sql.ends_with("COMMIT") && !sql.ends_with("ROLLBACK") {
        return false;
    }
    let text = SqlText::new(sql, Dialect::Postgres);
    let tokens = text.tokens();
    let last_statement = tokens.rsplit(|token| token.is(";")).next();
    matches!(last_statement, Some([word]) if word.is_any(&["commit", "rollback"]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_message_leaves_a_transaction_open() {
        let mut pin = Pin::new("1".into());
        for (sql, sent) in [
            ("SELECT 1", "SELECT 1\n; COMMIT; BEGIN"),
            ("BEGIN; ROLLBACK", "COMMIT; BEGIN; ROLLBACK\n; BEGIN"),
            ("BEGIN READ ONLY", "COMMIT; BEGIN READ ONLY"),
            ("SELECT 1 -- ; COMMIT", "SELECT 1 -- ; COMMIT"),
            ("SELECT 1 AS COMMIT", "SELECT 1 AS COMMIT"),
            ("SELECT 1; COMMIT", "SELECT 1; COMMIT\n; BEGIN"),
            ("SET a.b = 1", "SET a.b = 1\n; COMMIT; BEGIN"),
        ] {
            assert_eq!(pin.wrap(sql.into()), sent);
        }
    }
}
