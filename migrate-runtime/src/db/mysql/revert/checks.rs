//! Giving staging tables their `CHECK`s before they go live.
//!
//! On MySQL a check's name is unique in the database, and cannot be changed. So the table that is
//! replaced has to give up its own first, which it does only once its replacement is loaded.

use super::connections::Connections;
use super::plan::RevertPlan;
use super::target::Target;
use crate::db::mysql::connection::execute;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{Element, ElementKind, depends_on_zone};
use crate::error::Result;
use crate::storage::Backup;

pub(super) async fn move_checks_to_staging_tables(
    connections: &mut Connections<'_>,
    plan: &mut RevertPlan<'_>,
) -> Result<()> {
    let mut needed = Vec::new();
    for table in plan.reloaded_tables() {
        needed.extend(table.definition.all(ElementKind::Check));
    }
    if connections.server.is_mariadb() || needed.is_empty() {
        return Ok(());
    }
    let has_needed_name = |check: &Element| {
        needed
            .iter()
            .any(|wanted| wanted.name.eq_ignore_ascii_case(&check.name))
    };
    for table in &plan.tables {
        if let Some(now) = connections.alterable_before_swap(table) {
            let mut alterer = connections.alterer(&now.name);
            alterer
                .drop_all(ElementKind::Check, has_needed_name)
                .await?;
        }
    }
    for table in &mut plan.tables {
        if let Some(copy) = table.copy
            && table.definition.has_any(ElementKind::Check)
        {
            add_checks(connections, table, copy).await?;
        }
    }
    Ok(())
}

async fn add_checks(
    connections: &mut Connections<'_>,
    table: &mut Target<'_>,
    copy: &Backup,
) -> Result<()> {
    let staged = connections
        .alterer(&table.staging_name)
        .read_definition()
        .await?;
    if staged.has_any(ElementKind::Check) {
        return Ok(());
    }
    // Adding a check copies the table, and would compute all its rows again in one time zone.
    let must_reload = depends_on_zone(&table.definition);
    if must_reload {
        let empty = format!("DELETE FROM {}", quoted(&table.staging_name));
        execute(connections.for_staging(table), empty).await?;
    }
    let mut alterer = connections.alterer(&table.staging_name);
    let added = alterer.add_all(ElementKind::Check, &table.definition).await;
    if must_reload {
        table.loaded = Some(connections.load_rows(table, copy).await?);
    }
    // Another table may still have one of the names. The last step then adds them, or fails.
    if let Err(error) = added {
        let warning = format!(
            "table `{}` is without its checks for a moment: {error}",
            table.name
        );
        connections.server.warnings.add(warning);
        if must_reload {
            table.loaded = None;
        }
    }
    Ok(())
}
