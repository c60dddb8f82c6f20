//! The backend as a [`Merge`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::copies;
use super::syntax::PostgresSyntax;
use crate::db::postgres::backend::Postgres;
use crate::db::postgres::read_scope;
use crate::db::postgres::shape::{self, Survivors};
use crate::db::traits::{Merge, MergeSyntax, RowSelection, StagingTable};
use crate::error::Result;
use crate::model::{Catalog, Object, Relation, Row, TableShape};
use crate::storage::{Backup, Draft};

/// The tables that an undo only reads need no lock. The server checks a foreign key with a row
/// lock at its other end, which the undo's lock on that table keeps waiting.
#[async_trait]
impl Merge for Postgres {
    fn syntax(&self) -> &'static dyn MergeSyntax {
        &PostgresSyntax
    }

    fn shape(&self, catalog: &Catalog, table: &Name, now: &Catalog) -> Result<TableShape> {
        shape::of_table(table, Survivors { catalog, now })
    }

    fn keeps_rows_in_place(&self, before: &Object, now: &Object, _has_edits: bool) -> bool {
        shape::keeps_rows_in_place(before, now)
    }

    async fn create_staging(&mut self, table: &StagingTable) -> Result<Relation> {
        let history = &self.migration_lock.history;
        self.staging.create(&mut self.client, history, table).await
    }

    async fn load_staging(
        &mut self,
        staging: &Relation,
        table: &Object,
        _shape: &TableShape,
        copy: &Backup,
    ) -> Result<()> {
        self.staging
            .load(&mut self.client, staging, table, copy)
            .await
    }

    async fn merge_query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.staging.query(&mut self.client, sql).await
    }

    async fn merge_execute(&mut self, sql: &str) -> Result<Result<u64>> {
        self.staging.execute(&mut self.client, sql).await
    }

    async fn copy_merged_rows(
        &mut self,
        table: &Object,
        rows: &RowSelection,
        draft: &mut Draft,
    ) -> Result<()> {
        self.begin_copy(&[rows]).await?;
        let written = copies::write_merged_rows(&mut self.client, table, rows, draft).await;
        read_scope::end(&mut self.client, written).await
    }

    async fn copy_as_plain_tables(
        &mut self,
        tables: &[(Name, RowSelection)],
        draft: &mut Draft,
    ) -> Result<Catalog> {
        let selections: Vec<_> = tables.iter().map(|(_, rows)| rows).collect();
        self.begin_copy(&selections).await?;
        let written = copies::write_plain_tables(&mut self.client, tables, draft).await;
        read_scope::end(&mut self.client, written).await
    }

    async fn drop_staging(&mut self) -> Result<()> {
        self.staging.drop_all(&mut self.client).await
    }
}

impl Postgres {
    /// Begins a read scope in which the `selections` can be evaluated.
    async fn begin_copy(&mut self, selections: &[&RowSelection]) -> Result<()> {
        let mut sql = String::new();
        for rows in selections {
            sql.push_str(&format!("{} {} ", rows.relation.name, rows.condition));
        }
        self.staging.begin_reading(&mut self.client, &sql).await
    }
}
