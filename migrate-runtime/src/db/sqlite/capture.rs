//! Learning which rows a stage changes.

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Sqlite;
use super::tracking::{Tracker, trackable_tables};
use super::write_lock::obstacle_to_holding;
use crate::db::traits::{Capture, CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::{Catalog, StageOutline};

#[async_trait]
impl Capture for Sqlite {
    async fn track(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Vec<Name>> {
        let live = &self.connection;
        self.tracker = Tracker::default();
        // The triggers must not outlive a transaction of ours.
        if live.in_transaction().await? {
            return Ok(Vec::new());
        }
        let logs = trackable_tables(live, before, tables, stage).await?;
        // The application may have no room for another database. Holding writers needs none.
        if !logs.is_empty() && self.scratch.attach(live).await.is_ok() {
            self.tracker = Tracker::new(logs);
        }
        Ok(self.tracker.tables())
    }

    async fn copy_changed_rows(
        &mut self,
        _before: &Catalog,
        _tables: &[Name],
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        self.tracker
            .copy_changed_rows(&self.connection, &self.connector, drafts)
            .await
    }

    async fn obstacle_to_holding(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Option<String>> {
        Ok(obstacle_to_holding(before, tables, stage))
    }
}
