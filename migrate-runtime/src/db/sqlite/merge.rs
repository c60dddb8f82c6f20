//! The backend as a [`Merge`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Sqlite;
use crate::db::traits::{Merge, MergeSyntax, RowSelection, StagingTable};
use crate::error::Result;
use crate::model::{Catalog, Object, Relation, Row, TableShape};
use crate::storage::{Backup, Draft};

#[async_trait]
impl Merge for Sqlite {
    fn syntax(&self) -> &'static dyn MergeSyntax {
        todo!()
    }
    fn shape(&self, _: &Catalog, _: &Name, _: &Catalog) -> Result<TableShape> {
        Ok(TableShape::default())
    }
    fn keeps_rows_in_place(&self, _: &Object, _: &Object, _: bool) -> bool {
        todo!()
    }
    async fn create_staging(&mut self, _: &StagingTable) -> Result<Relation> {
        todo!()
    }
    async fn load_staging(
        &mut self,
        _: &Relation,
        _: &Object,
        _: &TableShape,
        _: &Backup,
    ) -> Result<()> {
        todo!()
    }
    async fn merge_query(&mut self, _: &str) -> Result<Vec<Row>> {
        todo!()
    }
    async fn merge_execute(&mut self, _: &str) -> Result<Result<u64>> {
        todo!()
    }
    async fn copy_merged_rows(
        &mut self,
        _: &Object,
        _: &RowSelection,
        _: &mut Draft,
    ) -> Result<()> {
        todo!()
    }
    async fn copy_as_plain_tables(
        &mut self,
        _: &[(Name, RowSelection)],
        _: &mut Draft,
    ) -> Result<Catalog> {
        todo!()
    }
    async fn drop_staging(&mut self) -> Result<()> {
        Ok(())
    }
}
