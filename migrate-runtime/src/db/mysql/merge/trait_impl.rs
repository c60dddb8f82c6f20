//! The backend as a [`Merge`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::copies::{copy_as_plain_tables, copy_merged_rows};
use super::in_place::keeps_rows_in_place;
use super::shape::shape_of;
use super::staging_table::{create_staging, load_staging};
use super::statements::{merge_execute, merge_query};
use super::syntax::MySqlSyntax;
use crate::db::mysql::backend::MySql;
use crate::db::mysql::error::MySqlError;
use crate::db::traits::{Merge, MergeSyntax, RelationUse, RowSelection, StagingTable};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, Relation, Row, TableShape};
use crate::storage::{Backup, Draft};

#[async_trait]
impl Merge for MySql {
    fn syntax(&self) -> &'static dyn MergeSyntax {
        &MySqlSyntax
    }

    fn shape(&self, catalog: &Catalog, table: &Name, _now: &Catalog) -> Result<TableShape> {
        match catalog.get(&ObjectId::table(table)) {
            Some(object) => shape_of(object),
            None => Err(MySqlError::UnknownDefinition(table.clone()).into()),
        }
    }

    fn keeps_rows_in_place(&self, before: &Object, now: &Object, has_edits: bool) -> bool {
        let is_mariadb = self.run.as_ref().is_some_and(|run| run.server.is_mariadb());
        !has_edits || keeps_rows_in_place(before, now, is_mariadb)
    }

    async fn create_staging(&mut self, table: &StagingTable) -> Result<Relation> {
        create_staging(self.run_state().await?, table).await
    }

    async fn load_staging(
        &mut self,
        staging: &Relation,
        table: &Object,
        shape: &TableShape,
        copy: &Backup,
    ) -> Result<()> {
        let name = &table.id.name;
        load_staging(self.run_state().await?, staging, table, shape, copy)
            .await
            .map_err(|error| error.during(format_args!("loading rows of table `{name}`")))
    }

    fn expect_reads(&mut self, reads: &[RelationUse]) {
        if let Some(run) = &mut self.run {
            run.merge.reads = reads.to_vec();
        }
    }

    async fn merge_query(&mut self, sql: &str) -> Result<Vec<Row>> {
        merge_query(self.run_state().await?, sql).await
    }

    async fn merge_execute(&mut self, sql: &str) -> Result<Result<u64>> {
        merge_execute(self.run_state().await?, sql).await
    }

    async fn copy_merged_rows(
        &mut self,
        table: &Object,
        rows: &RowSelection,
        draft: &mut Draft,
    ) -> Result<()> {
        copy_merged_rows(self.run_state().await?, table, rows, draft).await
    }

    async fn copy_as_plain_tables(
        &mut self,
        tables: &[(Name, RowSelection)],
        draft: &mut Draft,
    ) -> Result<Catalog> {
        copy_as_plain_tables(self.run_state().await?, tables, draft).await
    }

    async fn drop_staging(&mut self) -> Result<()> {
        let Some(run) = &mut self.run else {
            return Ok(());
        };
        let merge = std::mem::take(&mut run.merge);
        if !merge.is_under_way() {
            return Ok(());
        }
        run.staging.drop_tables(&mut run.control).await
    }
}
