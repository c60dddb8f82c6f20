//! Finding out whether a connection pooler shares our session with other clients.

use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, Executor, PgConnection, Row};
use tokio::time::timeout;

use super::client::Client;
use super::error::PostgresError;
use crate::error::Result;

const PROBES: usize = 3;
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const SERVER_PROCESS: &str = "SELECT pg_catalog.pg_backend_pid()::text";

/// In transaction mode, another client's transaction gets our server process, or pushes us to a
/// different one.
pub(super) async fn refuse_shared_session(
    client: &mut Client,
    options: &PgConnectOptions,
) -> Result<()> {
    let baseline = client.baseline().await?;
    if baseline.is_direct {
        return Ok(());
    }
    let own_process = baseline.process.clone();
    for _ in 0..PROBES {
        // A pooler in session mode may have no connection to spare, which is no reason to refuse.
        let probe = timeout(PROBE_TIMEOUT, Probe::open(options))
            .await
            .ok()
            .and_then(Result::ok);
        let took_our_process = probe
            .as_ref()
            .is_some_and(|probe| probe.process == own_process);
        let is_shared = took_our_process
            || client.connection.value(SERVER_PROCESS).await?.as_ref() != Some(&own_process);
        let could_probe = probe.is_some();
        match probe {
            Some(probe) => probe.close().await,
            None => client.warnings.add(
                "the connection goes through a pooler that gave no second connection, so it could \
                 not be checked that the pooler is in session mode",
            ),
        }
        if is_shared {
            return Err(PostgresError::TransactionPooler.into());
        }
        if !could_probe {
            break;
        }
    }
    Ok(())
}

/// A second client, which occupies a server process by keeping a transaction open.
struct Probe {
    connection: PgConnection,
    process: String,
}

impl Probe {
    async fn open(options: &PgConnectOptions) -> sqlx::Result<Self> {
        let mut connection = PgConnection::connect_with(options).await?;
        connection.execute("BEGIN").await?;
        let process = connection.fetch_one(SERVER_PROCESS).await?.try_get(0)?;
        Ok(Self {
            connection,
            process,
        })
    }

    async fn close(mut self) {
        let _ = self.connection.execute("ROLLBACK").await;
        let _ = self.connection.close().await;
    }
}
