//! Our own SQL.

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};

use super::backend::Sqlite;
use super::database_file::DatabaseFile;
use super::error::explain_unreadable;
use super::quote::literal;
use crate::db::traits::Query;
use crate::error::Result;
use crate::model::{DatabaseInfo, Row};

#[async_trait]
impl Query for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.connection.query(sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        self.runner.execute(statements).await
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        let table = literal(&table.name);
        let sql = format!("SELECT name FROM pragma_table_info({table}, 'main')");
        let columns = self.connection.values(sql).await;
        columns.map_err(explain_unreadable)
    }

    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        // SQLite has no schemas, so a configured one is meant for the folder's other dialects.
        Ok(Name::qualified("main", &configured.name))
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        let file = DatabaseFile::read(&self.connection).await?;
        Ok(DatabaseInfo {
            dialect: Dialect::Sqlite,
            database: file.name(),
            identity: file.identity(),
            server_version: self.connection.value("SELECT sqlite_version()").await?,
            collation: "BINARY".into(),
            search_path: Vec::new(),
            ignores_case: true,
        })
    }
}
