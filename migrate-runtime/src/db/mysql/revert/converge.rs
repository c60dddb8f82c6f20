//! The last step of a revert, when only definitions still differ.

use migrate_plan::ObjectKind::{Database, Event, Routine, Sequence, View};

use super::connections::Connections;
use super::histograms::converge_histograms;
use super::plan::RevertPlan;
use super::triggers::converge_triggers;
use crate::db::mysql::connection::execute;
use crate::db::mysql::schema::ElementKind;
use crate::error::Result;

/// Each pass covers all tables, because a foreign key depends on the columns of two.
pub(super) async fn converge_tables(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
) -> Result<()> {
    for table in &plan.tables {
        if !table.is_reloaded() {
            connections
                .alterer(&table.name.name)
                .rename_columns(table.columns)
                .await?;
        }
    }
    let mut differing = Vec::new();
    for table in &plan.tables {
        let wanted = &table.definition;
        let mut alterer = connections.alterer(&table.name.name);
        if alterer.read_definition().await? != *wanted {
            alterer
                .drop_all(ElementKind::ForeignKey, |key| {
                    !wanted.elements.contains(key)
                })
                .await?;
            differing.push(table);
        }
    }
    for table in &differing {
        if !table.is_reloaded() {
            connections
                .alterer(&table.name.name)
                .converge(&table.definition)
                .await?;
        }
    }
    for table in &differing {
        let mut alterer = connections.alterer(&table.name.name);
        alterer
            .add_all(ElementKind::ForeignKey, &table.definition)
            .await?;
        if table.is_reloaded() {
            alterer
                .add_all(ElementKind::Check, &table.definition)
                .await?;
        } else {
            alterer.converge(&table.definition).await?;
        }
    }
    Ok(())
}

pub(super) async fn converge_other_objects(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
) -> Result<()> {
    for object in plan.surplus(&[Event, View, Routine, Sequence]) {
        // The swap has dropped those already.
        if !plan.occupies_table_name(&object.id) {
            connections.installer().remove(&object.id).await?;
        }
    }
    for placeholder in plan.placeholder_sequences() {
        connections.installer().remove(&placeholder.id).await?;
    }
    for database in plan.wanted(&[Database]) {
        execute(connections.control, &database.definition).await?;
    }
    for sequence in plan.late_sequences() {
        connections
            .installer()
            .install_sequence(sequence, plan.keeps_counters)
            .await?;
    }
    let mut programs = plan.wanted(&[Routine, View]);
    if !connections.server.is_mariadb() {
        programs.extend(plan.spoiled_views());
    }
    connections.installer().install_programs(programs).await?;
    converge_triggers(connections.control, connections.server, plan.triggers()).await?;
    for (table, wanted) in plan.histograms() {
        converge_histograms(connections.control, connections.server, table, &wanted).await?;
    }
    // An event may start at once, so all that it could use comes before it.
    connections
        .installer()
        .install_programs(plan.wanted(&[Event]))
        .await
}
