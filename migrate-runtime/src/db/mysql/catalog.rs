//! Reading what the database holds. The definitions themselves are the job of `schema`.

use std::collections::BTreeMap;

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::MySql;
use super::connection::fetch_rows;
use super::counters::counters;
use crate::db::traits::{Freshness, ReadCatalog};
use crate::error::Result;
use crate::model::{Catalog, Counters};

#[async_trait]
impl ReadCatalog for MySql {
    async fn catalog(&mut self, freshness: Freshness) -> Result<Catalog> {
        let run = self.run_state().await?;
        let mut catalog = run
            .catalog
            .catalog(&mut run.control, &run.server, freshness)
            .await?;
        // Only the planning of a stage uses them.
        if !run.undo.is_open() {
            run.incoming_keys
                .refresh(&mut run.control, &run.server)
                .await?;
        }
        run.incoming_keys.add_to(&mut catalog);
        Ok(catalog)
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sql = "SELECT table_name, data_length FROM information_schema.tables \
                   WHERE table_schema = DATABASE() AND table_type NOT IN ('VIEW', 'SEQUENCE')";
        let mut sizes = BTreeMap::new();
        for table in fetch_rows(self.any_connection()?, sql).await? {
            sizes.insert(Name::bare(table.text(0)), table.number(1).unwrap_or(0));
        }
        Ok(sizes)
    }

    async fn counters(&mut self) -> Result<Counters> {
        let run = self.run_state().await?;
        counters(&mut run.control, &run.server.warnings).await
    }
}
