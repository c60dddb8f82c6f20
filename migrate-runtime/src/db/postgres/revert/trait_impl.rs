//! The backend as a [`Revert`].

use std::collections::BTreeSet;

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

use super::{preflight, rename, rights, staging_tables};
use crate::db::postgres::backend::Postgres;
use crate::db::postgres::converge::{Converger, Edits, Goal};
use crate::db::postgres::ddl::Lineage;
use crate::db::traits::{Reversal, Revert, Rows};
use crate::error::Result;
use crate::model::{Catalog, Counters, Object, ObjectId, ObservedChanges, WriteSet};
use crate::support::fault;

#[async_trait]
impl Revert for Postgres {
    async fn check_restorable(&mut self, catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        preflight::check_restorable(&mut self.client, &mut self.catalog_reader, catalog, objects)
            .await
    }

    async fn check_rights(
        &mut self,
        catalog: &Catalog,
        write_set: &WriteSet,
    ) -> Result<Result<()>> {
        rights::check_planned(&mut self.client, catalog, write_set).await
    }

    async fn check_observed(
        &mut self,
        before: &Catalog,
        write_set: &WriteSet,
        observed: &ObservedChanges,
    ) -> Result<Result<()>> {
        let reader = &mut self.catalog_reader;
        rights::check_observed(&mut self.client, reader, before, write_set, observed).await
    }

    fn set_counter_floor(&mut self, floor: &Counters) {
        self.counter_guard.set_counter_floor(floor);
    }

    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()> {
        self.undo.begin_undo(&mut self.client, tables).await
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        let staging_tables =
            staging_tables::release(&mut self.client, &self.staging, reversal).await?;
        let mut edits = None;
        if !reversal.edits.is_empty() {
            edits = Some(Edits {
                reversal,
                set_search_path: self.staging.set_search_path(&mut self.client).await?,
                staging_tables,
            });
        }
        let renames = rename::statements(reversal, &self.catalog_reader.lineage)?;
        if !renames.is_empty() {
            self.client.run_with_retries(&renames.join(";\n")).await?;
            fault::point("revert-renamed");
        }
        // The staging tables have changed the system catalogs, so a read would be a whole one.
        let present = if only_edits_rows(reversal) {
            self.catalog_reader.last_read(&self.client)?
        } else {
            self.catalog_reader.catalog(&mut self.client).await?
        };
        let goal = Goal::of_reversal(reversal, edits);
        let lineage = &self.catalog_reader.lineage;
        let refresh = stale_views(reversal.before, &present, &goal, lineage);
        Converger::new(self, goal, refresh).converge(present).await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        self.counter_guard
            .raise_counters(&mut self.client, &mut self.catalog_reader, floor)
            .await
    }
}

fn only_edits_rows(reversal: &Reversal<'_>) -> bool {
    let mut tables = reversal.tables.iter();
    reversal.objects.is_empty() && tables.all(|table| matches!(table.rows, Rows::Kept { .. }))
}

/// The materialized views that have been refreshed since `before`, from tables whose rows now go
/// back.
fn stale_views(
    before: &Catalog,
    present: &Catalog,
    goal: &Goal<'_>,
    lineage: &Lineage,
) -> BTreeSet<ObjectId> {
    if present
        .of_kind(ObjectKind::MaterializedView)
        .next()
        .is_none()
    {
        return BTreeSet::new();
    }
    let mut tables = goal.edits.as_ref().map(Edits::tables).unwrap_or_default();
    tables.extend(goal.copies.keys().map(|&table| table.clone()));
    let readers = present.with_dependents(tables.iter().map(ObjectId::table));
    let mut stale = BTreeSet::new();
    for view in present.of_kind(ObjectKind::MaterializedView) {
        let Some(old) = before.get(&view.id) else {
            continue;
        };
        let was_refreshed = lineage.original_ids(old).file != lineage.original_ids(view).file;
        if was_refreshed && !view.has_other_owner && readers.contains(&view.id) {
            stale.insert(view.id.clone());
        }
    }
    stale
}
