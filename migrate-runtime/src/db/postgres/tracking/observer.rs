//! The second connection, which sees rows as they were before the open transaction.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use crate::db::postgres::baseline::{RoleScope, set_role};
use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::quote::literal;
use crate::error::Result;

/// A server that is full, or a pooler with no connection to spare, keeps a client waiting.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Observer {
    connection: Option<Connection>,
    /// Whether connecting has failed, so that later stages do not wait for it again.
    is_unavailable: bool,
}

impl Observer {
    /// A connection that has just answered, if one can be had.
    pub async fn connect(
        &mut self,
        client: &mut Client,
        options: &PgConnectOptions,
    ) -> Result<Option<&mut Connection>> {
        // It would need a session too, and the pooler may have none to spare.
        if client.shares_session(options).await? {
            return Ok(None);
        }
        if let Some(connection) = &mut self.connection
            && connection.run("BEGIN; ROLLBACK").await.is_err()
        {
            self.connection = None;
        }
        if self.connection.is_none() && !self.is_unavailable {
            let introduction = introduction(client).await?;
            let opening = tokio::time::timeout(PATIENCE, open(options, introduction));
            self.connection = opening.await.ok().and_then(Result::ok).flatten();
            self.is_unavailable = self.connection.is_none();
        }
        Ok(self.connection.as_mut())
    }

    /// Closes the connection, which may be in the middle of something.
    pub fn disconnect(&mut self) {
        self.connection = None;
    }
}

/// The statements that give a session the run's role. They end with a query that tells whether it
/// is on the run's server, since one address may lead to several.
async fn introduction(client: &mut Client) -> Result<String> {
    let mut sql = String::new();
    if client.connection.major_version() >= 14 {
        sql.push_str("SET idle_session_timeout = 0;");
    }
    let own_role = client.roles.as_ref().map(|roles| roles.acting.clone());
    let baseline = client.baseline().await?;
    let role = own_role.as_ref().unwrap_or(&baseline.role);
    Ok(format!(
        "{sql} {} SELECT NOT pg_catalog.pg_is_in_recovery() AND EXISTS ( \
             SELECT FROM pg_catalog.pg_stat_activity \
             WHERE pid = {}::int AND datname = pg_catalog.current_database())",
        set_role(RoleScope::Session, &baseline.user, role),
        literal(&baseline.process)
    ))
}

/// The application's pool may have only one connection, so this one gets a pool of its own.
async fn open(options: &PgConnectOptions, introduction: String) -> Result<Option<Connection>> {
    let pool = PgPoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None)
        .connect_lazy_with(options.clone());
    let mut connection = Connection::new(pool.acquire().await?);
    connection.keep_from_pool();
    if connection.is_true(introduction).await? {
        Ok(Some(connection))
    } else {
        Ok(None)
    }
}
