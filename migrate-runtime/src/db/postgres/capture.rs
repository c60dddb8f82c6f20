//! The backend as a [`Capture`].

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

use super::backend::Postgres;
use super::large_objects;
use super::shape::Survivors;
use crate::db::traits::{Capture, CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::{Catalog, ObjectId, StageOutline};

#[async_trait]
impl Capture for Postgres {
    async fn track(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Vec<Name>> {
        let resumes_file = self.file.is_open();
        let client = &mut self.client;
        self.tracker
            .track(client, &self.options, (before, tables), stage, resumes_file)
            .await
    }

    async fn copy_changed_rows(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        self.stage.fire_deferred_triggers(&mut self.client).await?;
        let tables = self.tables_with_their_old_types(before, tables).await?;
        self.tracker
            .copy_changed_rows(&mut self.client, &self.options, (before, &tables), drafts)
            .await
    }

    async fn obstacle_to_holding(
        &mut self,
        _before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Option<String>> {
        let obstacle = if !stage.atomic {
            "the statements run outside a transaction of the run's, and only that can hold a lock"
        } else if tables.contains(&large_objects::table()) {
            "PostgreSQL has no lock for large objects"
        } else {
            return Ok(None);
        };
        Ok(Some(obstacle.into()))
    }
}

impl Postgres {
    /// A change to a type, such as a dropped attribute, changes values in rows that are not
    /// written. A batch is only tracked if it cannot make one.
    async fn tables_with_their_old_types(
        &mut self,
        before: &Catalog,
        tables: &[Name],
    ) -> Result<Vec<Name>> {
        let types_of = |table: &Name| {
            let table = before.get(&ObjectId::table(table));
            let needs = table.into_iter().flat_map(|table| &table.depends_on);
            needs.filter(|id| matches!(id.kind, ObjectKind::Type | ObjectKind::Table))
        };
        let mut tables = tables.to_vec();
        if !self.tracker.is_in_round() && tables.iter().any(|it| types_of(it).next().is_some()) {
            let now = self.catalog_reader.catalog(&mut self.client).await?;
            let survivors = Survivors {
                catalog: before,
                now: &now,
            };
            tables.retain(|table| types_of(table).all(|id| survivors.includes(id)));
        }
        Ok(tables)
    }
}
