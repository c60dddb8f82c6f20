//! The backend's [`Revert`].

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

use super::expectation::expect_merge;
use super::plan::RevertPlan;
use super::reverter::Reverter;
use super::undo_lock::undo_lock;
use crate::db::mysql::backend::{MySql, RunState};
use crate::db::mysql::counters::raise_counters;
use crate::db::mysql::dump::colliding_rows;
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::grants::Grants;
use crate::db::mysql::schema::IncomingKeys;
use crate::db::mysql::undo_checks::{check_engines, check_restorable};
use crate::db::traits::{MergedTable, Reversal, Revert, Rows};
use crate::error::Result;
use crate::model::{Catalog, Counters, Object};

#[async_trait]
impl Revert for MySql {
    async fn check_restorable(&mut self, _catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        let run = self.run_state().await?;
        check_restorable(&mut run.control, &run.server, &run.staging, objects).await?;
        // A run that changes the rows of no existing table sets off no cascade.
        if objects.iter().any(|object| object.table.is_some()) {
            run.incoming_keys = IncomingKeys::read(&mut run.control, &run.server).await?;
        }
        check_engines(objects, &run.server.topology)?;
        let gaps = colliding_rows(&mut run.control, &run.server, objects).await?;
        if !gaps.is_empty() {
            return Err(MySqlError::UnrestorableRows(gaps).into());
        }
        Ok(())
    }

    async fn expect_merge(&mut self, before: &Catalog, merged: &[MergedTable<'_>]) -> Result<()> {
        expect_merge(self.run_state().await?, before, merged).await
    }

    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()> {
        let history = self.history.clone();
        let run = self.run_state().await?;
        run.sessions.end(&mut run.control).await?;
        let lock = undo_lock(tables, run.catalog.last_read(), &run.merge, &history);
        run.sessions.request_lock(lock);
        run.merge.has_row_locks = false;
        run.undo.open();
        Ok(())
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        revert(self.run_state().await?, reversal).await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        let run = self.run_state().await?;
        raise_counters(&mut run.control, floor, &run.server.warnings).await
    }
}

async fn revert(run: &mut RunState, reversal: &Reversal<'_>) -> Result<()> {
    let mut plan = RevertPlan::for_undo(reversal, &run.staging)?;
    plan.use_prepared_tables(&run.merge.prepared);
    let replaced = plan.replaced_objects();
    if !replaced.is_empty() {
        let grants = Grants::read(&mut run.control, &run.server).await?;
        grants.check_restorable(&replaced)?;
    }
    // The catalog holds no grants, and does not show whether a routine was dropped or altered.
    for routine in plan.wanted(&[ObjectKind::Routine]) {
        run.server.warnings.add(format!(
            "if the run dropped {}, undo does not bring back the grants on it: grant them again",
            routine.id
        ));
    }
    run.lock_for_open_undo().await?;
    run.catalog.note_reversal(reversal);
    let mut reverter = Reverter::open(run, plan).await?;
    reverter.prepare().await?;
    reverter.apply().await?;
    let verified = reverter.exactly_loaded();
    run.undo.record_verified(verified);
    let edited = reversal.edits.iter().map(|edits| &edits.table);
    let mut written = edited.chain(reloaded_tables(reversal));
    match written.find(|table| run.merge.inexact_tables.contains(table)) {
        Some(table) => Err(MySqlError::DerivedValuesDiffer(table.clone()).into()),
        None => Ok(()),
    }
}

fn reloaded_tables<'a>(reversal: &'a Reversal<'_>) -> impl Iterator<Item = &'a Name> {
    let tables = reversal.tables.iter();
    let reloaded = tables.filter(|table| matches!(table.rows, Rows::Reloaded(_)));
    reloaded.map(|table| &table.before)
}
