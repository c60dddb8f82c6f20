//! Dropping the tables and columns that the run has added, while no writer can fill them.

use migrate_plan::ObjectKind;

use super::connections::Connections;
use super::plan::RevertPlan;
use super::stand_in_triggers::is_stand_in;
use crate::db::mysql::schema::ElementKind;
use crate::error::Result;
use crate::model::ObjectId;

/// The triggers and foreign keys that would block this or the swap go first.
pub(super) async fn drop_added(
    connections: &mut Connections<'_>,
    plan: &mut RevertPlan<'_>,
) -> Result<()> {
    let reloaded = plan.reloaded_tables();
    let is_replaced = |name| reloaded.iter().any(|table| table.now == Some(name));
    for trigger in plan.surplus(&[ObjectKind::Trigger]) {
        if let Some(table) = &trigger.part_of
            && connections.write_lock.covers(table)
            && !(is_stand_in(&trigger.id) && is_replaced(table))
        {
            connections
                .installer_under_lock(table)
                .remove(&trigger.id)
                .await?;
        }
    }
    for table in &plan.tables {
        let unwanted = plan.unwanted_foreign_keys(table)?;
        if !unwanted.is_empty()
            && let Some(now) = connections.alterable_before_swap(table)
        {
            let mut alterer = connections.alterer(&now.name);
            alterer
                .drop_all(ElementKind::ForeignKey, |key| unwanted.contains(&key.name))
                .await?;
        }
    }
    for table in &plan.created {
        connections
            .installer_under_lock(table)
            .remove(&ObjectId::table(table))
            .await?;
    }
    for table in &mut plan.tables {
        if !table.is_reloaded()
            && let Some(now) = table.now
            && connections.write_lock.covers(now)
        {
            let mut alterer = connections.alterer(&now.name);
            alterer
                .rename_columns(std::mem::take(&mut table.columns))
                .await?;
            alterer.converge(&table.definition).await?;
        }
    }
    Ok(())
}
