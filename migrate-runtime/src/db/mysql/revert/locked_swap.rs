//! Replacing a parent table on MySQL, without ever letting go of its children.
//!
//! The session that drops a table keeps its name locked as long as it has locked a child. So
//! neither the parent's users nor the children's see the moment before the `RENAME`.

use super::connections::Connections;
use super::expectation::has_children;
use super::plan::RevertPlan;
use super::target::Target;
use crate::db::mysql::connection::execute;
use crate::db::mysql::error_codes::{NOT_LOCKED, failed_with};
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::ElementKind;
use crate::error::Result;
use crate::support::fault;

/// Whether `table` is a parent that the lock's holder can replace by itself.
pub(super) fn can_swap_under_lock(
    connections: &Connections<'_>,
    plan: &RevertPlan<'_>,
    table: &Target<'_>,
) -> bool {
    table.is_reloaded()
        && table.now == Some(table.name)
        && connections.write_lock.covers(table.name)
        && connections.has_locked_staging(table)
        && has_children(table.name, plan.now)
}

/// How far [`swap_under_lock`] has come.
#[derive(PartialEq, Eq)]
pub(super) enum LockedSwap {
    Renamed,
    /// A child is in another database, where the holder has not locked it.
    OnlyDropped,
}

pub(super) async fn swap_under_lock(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    parents: &[&Target<'_>],
) -> Result<LockedSwap> {
    if parents.is_empty() {
        return Ok(LockedSwap::Renamed);
    }
    // A child that is replaced too has lost its key, so its staging table has to keep the name.
    for table in plan.reloaded_tables() {
        try_adding_keys(connections, &table.staging_name, table).await;
    }
    let mut renames = Vec::new();
    for table in parents {
        let name = quoted(&table.name.name);
        execute(connections.holder, format!("DROP TABLE {name}")).await?;
        fault::point("revert-replaced-dropped");
        renames.push(format!("{} TO {name}", quoted(&table.staging_name)));
    }
    let rename = format!("RENAME TABLE {}", renames.join(", "));
    let renamed = execute(connections.holder, rename).await;
    if failed_with(&renamed, NOT_LOCKED) {
        return Ok(LockedSwap::OnlyDropped);
    }
    renamed?;
    for table in parents {
        try_adding_keys(connections, &table.name.name, table).await;
    }
    Ok(LockedSwap::Renamed)
}

/// A key does not fit while its parent has another type. A later step adds it then, or fails.
async fn try_adding_keys(connections: &mut Connections<'_>, name: &str, table: &Target<'_>) {
    let mut alterer = connections.alterer(name);
    let _ = alterer
        .add_all(ElementKind::ForeignKey, &table.definition)
        .await;
}
