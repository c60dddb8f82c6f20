//! Our own SQL, and the description of the database.

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};

use super::backend::MySql;
use super::connection::{
    TEXT_RESULTS, begin_under_lock, end_under_lock, execute_atomically, execute_each, fetch_column,
    fetch_rows,
};
use super::error_codes::{NOT_LOCKED, failed_with};
use super::quote::literal;
use super::server::Server;
use crate::db::traits::Query;
use crate::error::Result;
use crate::model::{DatabaseInfo, Row};

#[async_trait]
impl Query for MySql {
    fn dialect(&self) -> Dialect {
        Dialect::MySql
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        let Some(run) = &mut self.run else {
            return fetch_rows(self.any_connection()?, sql).await;
        };
        let sql = format!("{TEXT_RESULTS}; {sql}");
        run.lock_for_open_undo().await?;
        // Only the holder can read the tables that it has locked, and it can read no others.
        if let Some(holder) = run.sessions.lock_holder() {
            let answer = fetch_rows(holder, &sql).await;
            if !failed_with(&answer, NOT_LOCKED) {
                return answer;
            }
        }
        fetch_rows(&mut run.control, sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        let run = self.run_state().await?;
        // The lock of an undo that merges rows covers the history and the journal.
        if run.undo.is_open()
            && run.merge.is_under_way()
            && let Some(holder) = run.sessions.lock_holder()
        {
            begin_under_lock(holder).await?;
            let written = execute_each(holder, statements).await;
            return end_under_lock(holder, written).await;
        }
        match run.sessions.in_atomic_stage() {
            Some(session) => session.execute(&run.server, statements).await,
            None => execute_atomically(&mut run.control, statements).await,
        }
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        // The `LIMIT` overrides any `sql_select_limit` of the pool's.
        let sql = format!(
            "SELECT column_name FROM information_schema.columns \
             WHERE table_schema = {} AND table_name = {} ORDER BY ordinal_position LIMIT 4096",
            table.schema.as_deref().map_or("DATABASE()".into(), literal),
            literal(&table.name)
        );
        fetch_column(self.any_connection()?, sql).await
    }

    /// A bare name will do, since our own statements always run in the pool's database.
    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        self.history = configured.clone();
        if configured.schema.as_deref() == self.pool.connect_options().get_database() {
            self.history.schema = None;
        }
        Ok(self.history.clone())
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        let pool = self.pool.clone();
        let warnings = self.warnings.clone();
        let server = Server::read(self.any_connection()?, &pool, &warnings).await?;
        let options = pool.connect_options();
        let address = match options.get_socket() {
            Some(socket) => socket.display().to_string(),
            None => format!("{}:{}", options.get_host(), options.get_port()),
        };
        Ok(DatabaseInfo {
            dialect: Dialect::MySql,
            identity: format!("mysql://{address}/{}", server.database),
            database: server.database,
            server_version: server.version.to_string(),
            collation: server.collation,
            search_path: Vec::new(),
            ignores_case: server.ignores_case,
        })
    }
}
