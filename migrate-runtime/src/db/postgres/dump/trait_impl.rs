//! The backend as a [`Dump`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::dumper::Dumper;
use crate::db::postgres::backend::Postgres;
use crate::db::postgres::rows;
use crate::db::traits::Dump;
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::{Backup, Draft};

#[async_trait]
impl Dump for Postgres {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        Dumper::new(&mut self.client, draft)
            .back_up(&mut self.catalog_reader)
            .await
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        self.stage.fire_deferred_triggers(&mut self.client).await?;
        Dumper::new(&mut self.client, draft)
            .copy_tables(catalog, tables)
            .await
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        rows::rows_match(&mut self.client, table, copy).await
    }
}
