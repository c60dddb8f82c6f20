//! Reading what the database holds.

use std::collections::BTreeMap;

use async_trait::async_trait;
use migrate_plan::{Dialect, Name};

use super::backend::Sqlite;
use super::{counters, file_settings};
use crate::db::traits::{Freshness, ReadCatalog};
use crate::error::Result;
use crate::model::{Catalog, Counters};
use crate::support::sql::qualified;

#[async_trait]
impl ReadCatalog for Sqlite {
    /// Every read is fresh, because the reader compares all of `sqlite_schema` with its cache.
    async fn catalog(&mut self, _freshness: Freshness) -> Result<Catalog> {
        let live = &self.connection;
        self.catalog.catalog(live, live, &self.connector).await
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sql = "SELECT name, pgsize FROM dbstat WHERE aggregate = 1";
        // A SQLite that was built without `dbstat` gives no sizes.
        let rows = self.connection.query_if_valid(sql).await?;
        let mut sizes = BTreeMap::new();
        for row in rows.unwrap_or_default() {
            sizes.insert(Name::bare(row.text(0)), row.number(1)?);
        }
        Ok(sizes)
    }

    async fn database_size(&mut self) -> Result<u64> {
        let sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        let rows = self.connection.query(sql).await?;
        rows.first().map_or(Ok(0), |row| row.number(0))
    }

    async fn counters(&mut self) -> Result<Counters> {
        let mut counters = counters::counters(&self.connection).await?;
        counters.extend(file_settings::read(&self.connection).await?);
        Ok(counters)
    }

    async fn vacuum_would_renumber(&mut self, table: &Name) -> Result<bool> {
        let table = qualified(Dialect::Sqlite, table);
        let gaps = format!(
            "SELECT count(*) FROM {table} HAVING min(_rowid_) <> 1 OR max(_rowid_) <> count(*)"
        );
        Ok(!self.connection.query(gaps).await?.is_empty())
    }
}
