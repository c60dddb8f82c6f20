//! The backend as a [`Capture`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Postgres;
use super::large_objects;
use crate::db::traits::{Capture, CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::{Catalog, StageOutline};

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
        self.tracker
            .copy_changed_rows(&mut self.client, &self.options, (before, tables), drafts)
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
