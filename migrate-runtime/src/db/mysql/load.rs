//! Restoring a backup. It is a revert like an undo's, but to the backup's catalog.

use async_trait::async_trait;

use super::backend::{MySql, RunState};
use super::dump::copy_objects;
use super::grants::Grants;
use super::restore_scope::objects_to_revert;
use super::revert::{RevertPlan, Reverter};
use super::schema::{TableDefinition, with_sequence_positions};
use super::server::Server;
use super::undo_checks::check_restorable;
use super::write_lock::WriteLock;
use crate::db::traits::{Freshness, Load, Rescue, Restore};
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::support::fault;

#[async_trait]
impl Load for MySql {
    async fn restores_in_pieces(&mut self, _present: &Catalog, _wanted: &Catalog) -> Result<bool> {
        Ok(true)
    }

    async fn restore(
        &mut self,
        request: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        restore(self.run_state().await?, request, rescue).await
    }
}

async fn restore(
    run: &mut RunState,
    request: &Restore<'_>,
    mut rescue: Option<&mut dyn Rescue>,
) -> Result<()> {
    let wanted = request.wanted;
    let present = run
        .catalog
        .catalog(&mut run.control, &run.server, Freshness::Fresh)
        .await?;
    let present = with_sequence_positions(&mut run.control, present).await?;
    run.catalog.invalidate();
    let mut replaceable = present.clone();
    replaceable.retain(|object| !(request.spares)(object));

    let accepts_gaps = rescue
        .as_mut()
        .is_some_and(|rescue| rescue.draft().may_omit());
    let objects = objects_to_revert(run, request, &mut replaceable, accepts_gaps).await?;
    let recreated: Vec<_> = objects.iter().filter_map(|id| wanted.get(id)).collect();
    let grants = check_restorable(&mut run.control, &run.server, &run.staging, &recreated).await?;
    warn_of_local_rows(&recreated, &run.server)?;
    let plan = RevertPlan::for_restore(request, &replaceable, objects, &run.staging)?;

    run.sessions.end(&mut run.control).await?;
    run.sessions
        .request_lock(WriteLock::on(replaceable.tables().map(|(name, _)| name)));
    let mut reverter = Reverter::open(run, plan).await?;
    reverter.prepare().await?;
    if let Err(error) = lock_and_rescue(&mut reverter, &present, &grants, rescue).await {
        reverter.abandon().await;
        return Err(error);
    }
    fault::point("restore-rescued");
    reverter.apply().await?;
    run.sessions.end(&mut run.control).await
}

fn warn_of_local_rows(objects: &[&Object], server: &Server) -> Result<()> {
    for table in objects.iter().filter(|object| object.table.is_some()) {
        let definition = TableDefinition::parse(&table.definition)?;
        let engine = definition.option("ENGINE").unwrap_or_default();
        if server.topology.keeps_rows_local(engine) {
            server.warnings.add(format!(
                "{} is left empty on the other nodes, since Galera does not replicate {engine}",
                table.id
            ));
        }
    }
    Ok(())
}

/// Keeps writers out, and then copies all that is there.
async fn lock_and_rescue(
    reverter: &mut Reverter<'_>,
    present: &Catalog,
    grants: &Grants,
    rescue: Option<&mut dyn Rescue>,
) -> Result<()> {
    let Some(rescue) = rescue else {
        // Nothing is overwritten, so the warning about an inexact load is enough.
        reverter.hold_writers().await?;
        return Ok(());
    };
    if !rescue.draft().may_omit() {
        reverter.demand_exact_loads()?;
    }
    let mut reader = reverter.hold_writers().await?;
    rescue.draft().omit(grants.hidden_objects())?;
    copy_objects(
        &mut reader,
        present,
        present.objects().collect(),
        rescue.draft(),
    )
    .await?;
    rescue.keep(present).await
}
