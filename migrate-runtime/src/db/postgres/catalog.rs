//! Reading what the database holds.

use std::collections::BTreeMap;

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Postgres;
use super::counters;
use crate::db::traits::{Freshness, ReadCatalog};
use crate::error::Result;
use crate::model::{Catalog, Counters};

const TABLE_SIZES: &str = "
    SELECT nspname, relname, coalesce(pg_catalog.pg_table_size(c.oid), 0)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't'";

#[async_trait]
impl ReadCatalog for Postgres {
    /// The catalog is always fresh, since the server is asked each time whether anything has
    /// changed.
    async fn catalog(&mut self, _freshness: Freshness) -> Result<Catalog> {
        self.catalog_reader.catalog(&mut self.client).await
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let mut sizes = BTreeMap::new();
        for row in self.client.connection.rows(TABLE_SIZES).await? {
            sizes.insert(Name::qualified(row.text(0), row.text(1)), row.number(2)?);
        }
        Ok(sizes)
    }

    async fn counters(&mut self) -> Result<Counters> {
        counters::counters(&mut self.client).await
    }
}
