//! Taking back what a stage has committed.

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Sqlite;
use super::error::SqliteError;
use super::later_writes::{LaterWrites, Surroundings};
use super::reverter::Reverter;
use super::schema::{Storage, has_no_shadows};
use super::{counters, file_settings};
use crate::db::traits::{Reloads, Reversal, Revert};
use crate::error::Result;
use crate::model::{Catalog, Counters, Object};

#[async_trait]
impl Revert for Sqlite {
    async fn check_restorable(&mut self, _catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        for object in objects {
            if has_no_shadows(object, Storage::Unknown) {
                return Err(SqliteError::UnrestorableVirtualTable(object.id.clone()).into());
            }
        }
        Ok(())
    }

    async fn begin_undo(&mut self, _tables: &[Name]) -> Result<()> {
        self.undo_copies = Some(Default::default());
        self.runner.begin_undo().await
    }

    async fn set_aside_later_writes(&mut self, reloads: &Reloads<'_>) -> Result<Vec<Name>> {
        let live = &self.connection;
        if self.first_data_version == Some(live.data_version().await?) {
            return Ok(Vec::new());
        }
        let backend = Surroundings {
            live,
            connector: &self.connector,
            copies: self.undo_copies.get_or_insert_default(),
            scratch: &mut self.scratch,
        };
        let writes = self.later_writes.insert(LaterWrites::default());
        writes.set_aside(backend, reloads).await
    }

    async fn reapply_later_writes(&mut self) -> Result<()> {
        match &self.later_writes {
            Some(writes) => writes.reapply(&self.connection, &self.warnings).await,
            None => Ok(()),
        }
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        let reverter = Reverter {
            live: &self.connection,
            connector: &self.connector,
            copies: self.undo_copies.get_or_insert_default(),
            warnings: &self.warnings,
            reversal,
        };
        reverter.revert().await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        let mut floor = floor.clone();
        file_settings::take_and_compare(&self.connection, &mut floor, &self.warnings).await?;
        counters::raise_counters(&self.connection, &floor).await
    }
}
