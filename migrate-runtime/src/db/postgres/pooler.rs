//! Finding out whether a connection pooler shares our session with other clients.

use std::pin::pin;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, Executor, PgConnection, Row};
use tokio::time::timeout;

use crate::error::Result;
use crate::support::warnings::Warnings;

const PROBES: usize = 3;
const PATIENCE: Duration = Duration::from_secs(3);
const SERVER_PROCESS: &str = "SELECT pg_catalog.pg_backend_pid()::text";

/// Whether a pooler stands between us and the server. It does not pass the client's start-up
/// settings on, but sets them afterwards.
pub(super) async fn is_behind_pooler(connection: &mut PgConnection) -> Result<bool> {
    let sql = "SELECT FROM pg_catalog.pg_settings WHERE source = 'client' \
               AND name IN ('DateStyle', 'TimeZone', 'extra_float_digits')";
    Ok(connection.fetch_all(sql).await?.is_empty())
}

/// In transaction mode, another client's transaction gets our server process, or pushes us to a
/// different one.
pub(super) async fn is_in_transaction_mode(
    connection: &mut PgConnection,
    options: &PgConnectOptions,
    warnings: &Warnings,
) -> Result<bool> {
    if !is_behind_pooler(connection).await? {
        return Ok(false);
    }
    let own_process = server_process(connection).await?;
    for _ in 0..PROBES {
        let mut opening = pin!(Probe::open(options));
        let probe = match timeout(PATIENCE, &mut opening).await {
            Ok(Ok(probe)) => probe,
            Ok(Err(error)) => {
                warnings.add(format!(
                    "the connection goes through a pooler that gave no second connection, so it \
                     is taken to be in transaction mode: {error}"
                ));
                return Ok(true);
            }
            // The pooler has no connection to spare. In transaction mode it serves the probe, which
            // has waited longer, before it answers us.
            Err(_) => {
                return tokio::select! {
                    process = server_process(connection) => Ok(process? != own_process),
                    Ok(probe) = opening => {
                        probe.close().await;
                        Ok(true)
                    }
                };
            }
        };
        if probe.displaces(connection, &own_process).await? {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn server_process(connection: &mut PgConnection) -> Result<String> {
    Ok(connection.fetch_one(SERVER_PROCESS).await?.try_get(0)?)
}

/// A second client, which occupies a server process by keeping a transaction open.
struct Probe {
    connection: PgConnection,
    process: String,
}

impl Probe {
    async fn open(options: &PgConnectOptions) -> Result<Self> {
        let mut connection = PgConnection::connect_with(options).await?;
        connection.execute("BEGIN").await?;
        let process = server_process(&mut connection).await?;
        Ok(Self {
            connection,
            process,
        })
    }

    /// Whether `connection` has lost `own_process`. The probe ends either way.
    async fn displaces(self, connection: &mut PgConnection, own_process: &str) -> Result<bool> {
        if self.process == own_process {
            self.close().await;
            return Ok(true);
        }
        let mut asking = pin!(server_process(connection));
        // The probe may have the pooler's only server connection.
        let prompt_answer = timeout(PATIENCE, &mut asking).await;
        self.close().await;
        let process = match prompt_answer {
            Ok(process) => process?,
            Err(_) => asking.await?,
        };
        Ok(process != own_process)
    }

    async fn close(mut self) {
        let _ = self.connection.execute("ROLLBACK").await;
        let _ = self.connection.close().await;
    }
}
