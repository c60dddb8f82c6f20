//! Cancelling the running statement from a second connection.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

use crate::db::postgres::client::Client;
use crate::db::postgres::quote::literal;

pub(super) fn interrupter(
    client: &Client,
    options: Arc<PgConnectOptions>,
) -> BoxFuture<'static, ()> {
    let process = client
        .captured_baseline()
        .map(|baseline| baseline.process.clone());
    let warnings = client.warnings.clone();
    Box::pin(async move {
        let Some(process) = process else { return };
        if let Err(error) = cancel(&options, &process).await {
            warnings.add(format!(
                "the running statement could not be cancelled, and is left to finish: {error}"
            ));
        }
    })
}

async fn cancel(options: &PgConnectOptions, process: &str) -> sqlx::Result<()> {
    let sql = format!(
        "SELECT pg_catalog.pg_cancel_backend({}::int)",
        literal(process)
    );
    let mut connection = PgConnection::connect_with(options).await?;
    connection.execute(AssertSqlSafe(sql)).await?;
    connection.close().await
}
