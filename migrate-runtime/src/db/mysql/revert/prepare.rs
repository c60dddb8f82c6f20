//! Building and filling the staging tables, which changes nothing that the application uses.

use std::collections::BTreeSet;

use sqlx::MySqlConnection;

use super::connections::Connections;
use super::plan::{RevertPlan, check_names_in_use};
use super::target::Target;
use crate::db::mysql::connection::execute;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::row_loader::Fidelity;
use crate::db::mysql::schema::{ElementKind, read_table};
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::StagingNames;
use crate::error::Result;
use crate::storage::Backup;
use crate::support::fault;

pub(super) async fn build_staging_tables(
    connections: &mut Connections<'_>,
    plan: &mut RevertPlan<'_>,
    staging: &StagingNames,
) -> Result<()> {
    staging.drop_reload_tables(connections.control).await?;
    for sequence in plan.early_sequences() {
        connections
            .installer()
            .install_sequence(&sequence, false)
            .await?;
    }
    let check_names = check_names_in_use(plan.now)?;
    let server = connections.server;
    for table in &mut plan.tables {
        let Some(copy) = table.copy else { continue };
        if plan.keeps_counters
            && let Some(now) = table.now
        {
            let present = read_table(connections.for_table(now), server, &now.name).await?;
            table.counter = table.counter.max(present.counter);
        }
        let loaded = build_staging_table(connections, table, copy, &check_names)
            .await
            .map_err(|error| error.during(format_args!("loading table `{}`", table.name)))?;
        table.loaded = Some(loaded);
        fault::point("revert-staging-loaded");
    }
    Ok(())
}

/// Removes all that it can, and returns the first error.
pub(super) async fn remove_staging_objects(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    staging: &StagingNames,
) -> Result<()> {
    let mut outcome = staging.drop_reload_tables(connections.control).await;
    for sequence in plan.early_sequences() {
        outcome = outcome.and(connections.installer().remove(&sequence.id).await);
    }
    outcome
}

async fn build_staging_table(
    connections: &mut Connections<'_>,
    table: &Target<'_>,
    copy: &Backup,
    check_names_in_use: &BTreeSet<String>,
) -> Result<Fidelity> {
    if !table.is_prepared {
        let Connections {
            control, server, ..
        } = connections;
        create_staging_table(control, server, table, check_names_in_use).await?;
    } else if let Some(next) = table.counter {
        let name = quoted(&table.staging_name);
        let sql = format!("ALTER TABLE {name} AUTO_INCREMENT = {next}");
        execute(connections.for_staging(table), sql).await?;
    }
    fault::point("revert-staging-created");
    connections.load_rows(table, copy).await
}

pub(super) async fn create_staging_table(
    control: &mut MySqlConnection,
    server: &Server,
    table: &Target<'_>,
    check_names_in_use: &BTreeSet<String>,
) -> Result<()> {
    // The names of constraints are unique in a database, and the present table still has them.
    let mut definition = table.definition.clone();
    definition.remove_all(ElementKind::ForeignKey);
    let has_taken_name = definition
        .all(ElementKind::Check)
        .any(|check| check_names_in_use.contains(&check.name.to_lowercase()));
    if has_taken_name && !server.is_mariadb() {
        definition.remove_all(ElementKind::Check);
    }
    let name = &table.staging_name;
    execute(control, definition.create_statement(name, table.counter)).await?;
    if let Some(statement) = definition.drop_defaults_statement(name) {
        execute(control, statement).await?;
    }
    Ok(())
}
