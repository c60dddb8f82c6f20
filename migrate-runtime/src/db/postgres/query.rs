//! Our own SQL, and the description of the database.

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};
use sqlx::postgres::PgConnectOptions;

use super::backend::Postgres;
use super::client::{Client, Transaction};
use super::connection::Connection;
use super::error::PostgresError;
use super::quote::literal;
use super::roles::Roles;
use super::version::OLDEST_VERSION;
use super::{history_schema, policies, read_scope};
use crate::db::traits::Query;
use crate::error::Result;
use crate::model::{DatabaseInfo, Row};

#[async_trait]
impl Query for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        query(&mut self.client, sql).await
    }

    async fn query_metadata(&mut self, sql: &str) -> Result<Vec<Row>> {
        let sql = self.client.in_history_role(sql).await?;
        self.client.connection.rows(sql).await
    }

    async fn follow_role(&mut self, session_sql: &[String]) -> Result<()> {
        let client = &mut self.client;
        let history = &self.migration_lock.history;
        client.roles = Roles::find(
            &mut client.connection,
            session_sql,
            history,
            &client.warnings,
        )
        .await?;
        Ok(())
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        self.client.execute(statements).await
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        columns(&mut self.client.connection, table).await
    }

    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        let history = history_schema::locate_history(&mut self.client, configured).await?;
        self.migration_lock.history = history.clone();
        Ok(history)
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        database_info(&mut self.client.connection, &self.options).await
    }
}

/// In a run the caller asks what a table holds, and no policy may hide a part of the answer.
async fn query(client: &mut Client, sql: &str) -> Result<Vec<Row>> {
    let baseline = client.captured_baseline();
    let is_bound = baseline.is_some_and(|baseline| !baseline.bypasses_policies);
    let may_be_filtered = is_bound
        && (client.transaction == Transaction::Undo
            || !policies::forced_tables_in(client, sql).await?.is_empty());
    if !may_be_filtered {
        let sql = client.in_own_role(sql).await?;
        return client.connection.rows(sql).await;
    }
    read_scope::begin(client).await?;
    let rows = query_past_policies(client, sql).await;
    read_scope::end(client, rows).await
}

async fn query_past_policies(client: &mut Client, sql: &str) -> Result<Vec<Row>> {
    policies::lift_for(client, sql).await?;
    let path = &client.baseline().await?.loading_path;
    let sql = format!("SET LOCAL search_path = {path}; {sql}");
    client.connection.rows(sql).await
}

async fn columns(connection: &mut Connection, table: &Name) -> Result<Vec<String>> {
    let is_in_schema = match &table.schema {
        Some(schema) => format!(
            "relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = {})",
            literal(schema)
        ),
        None => "pg_catalog.pg_table_is_visible(oid)".to_owned(),
    };
    // A join would take longer to plan than to run.
    let sql = format!(
        "SELECT attname FROM pg_catalog.pg_attribute \
         WHERE attrelid = (SELECT oid FROM pg_catalog.pg_class \
                 WHERE relname = {} AND {is_in_schema}) \
             AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
        literal(&table.name)
    );
    connection.values(sql).await
}

async fn database_info(
    connection: &mut Connection,
    options: &PgConnectOptions,
) -> Result<DatabaseInfo> {
    let sql = "SELECT datname, pg_catalog.current_setting('server_version'), datcollate \
               FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()";
    let row = connection.row(sql).await?.unwrap_or_default();
    let database = row.text(0).to_owned();
    let server_version = row.text(1).to_owned();
    if connection.major_version() < OLDEST_VERSION {
        return Err(PostgresError::OldServer(server_version).into());
    }
    let host = match options.get_socket() {
        Some(folder) => folder.to_string_lossy(),
        None => options.get_host().into(),
    };
    Ok(DatabaseInfo {
        dialect: Dialect::Postgres,
        identity: format!("postgres://{host}:{}/{database}", options.get_port()),
        database,
        server_version,
        collation: row.text(2).into(),
        search_path: history_schema::search_path(connection).await?,
        ignores_case: false,
    })
}
