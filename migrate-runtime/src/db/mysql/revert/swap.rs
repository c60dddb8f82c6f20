//! Putting staging tables in the place of the present ones, and giving renamed tables their old
//! names.
//!
//! Renaming the present table away would take other tables' foreign keys with it, so it is dropped.
//! The `RENAME` that fills its place already waits by then, and the server serves that before the
//! writers that wait too.

use std::time::Duration;

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;
use tokio::sync::Notify;

use super::connections::Connections;
use super::locked_swap::{LockedSwap, can_swap_under_lock, swap_under_lock};
use super::plan::RevertPlan;
use super::stand_in_triggers::free_trigger_names;
use super::target::Target;
use crate::db::mysql::connection::{await_queued, execute};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::{ElementKind, in_creation_order};
use crate::db::mysql::staging::{StagingNames, in_transit_name};
use crate::error::Result;
use crate::support::fault;

/// After this the write lock is released, in case that is what the `RENAME` waits for.
const LONGEST_RENAME: Duration = Duration::from_secs(3);

/// This releases the write lock.
pub(super) async fn swap(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    staging: &StagingNames,
) -> Result<()> {
    let mut tables: Vec<_> = plan.tables.iter().collect();
    let Some(rename) = rename_statement(&tables) else {
        return connections.release_writers().await;
    };
    for object in plan.surplus(&[ObjectKind::View, ObjectKind::Sequence]) {
        if plan.occupies_table_name(&object.id) {
            connections.installer().remove(&object.id).await?;
        }
    }
    let reloaded = plan.reloaded_tables();
    let mut replaced: Vec<_> = reloaded.iter().filter_map(|table| table.now).collect();
    replaced.sort();
    let can_finish = |table: &&Target<'_>| can_finish_under_lock(connections, table);
    if replaced.is_empty() || !reloaded.iter().all(can_finish) {
        return drop_and_rename(connections, plan, replaced, &rename).await;
    }
    free_trigger_names(connections, plan, &replaced).await?;
    add_triggers(connections, plan).await;
    let mut parents = reloaded;
    parents.retain(|table| can_swap_under_lock(connections, plan, table));
    let is_parent = |name: &Name| parents.iter().any(|parent| parent.name == name);
    replaced.retain(|table| !is_parent(table));
    if swap_under_lock(connections, plan, &parents).await? == LockedSwap::Renamed {
        tables.retain(|table| !is_parent(table.name));
    }
    add_keys(connections, &tables).await;
    swap_without_gap(connections, &tables, &replaced, staging).await
}

/// Whether the staging table can get its foreign keys while the table that it replaces is locked.
/// MySQL makes such a key wait for its parent.
fn can_finish_under_lock(connections: &Connections<'_>, table: &Target<'_>) -> bool {
    let is_locked = table
        .now
        .is_none_or(|now| connections.write_lock.covers(now));
    let can_add_keys = connections.server.is_mariadb()
        || connections.has_locked_staging(table)
        || !table.definition.has_any(ElementKind::ForeignKey);
    is_locked && can_add_keys
}

/// Between the two, writers find the tables missing.
async fn drop_and_rename(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    replaced: Vec<&Name>,
    rename: &str,
) -> Result<()> {
    // Under its lock, the holder can drop only what it has locked.
    let (locked, others): (Vec<_>, Vec<_>) = replaced
        .into_iter()
        .partition(|table| connections.write_lock.covers(table));
    if !locked.is_empty() {
        execute(connections.holder, drop_statement(&locked)).await?;
    }
    if connections.write_lock.is_held() {
        connections.release_writers().await?;
    }
    if !others.is_empty() {
        execute(connections.holder, drop_statement(&others)).await?;
    }
    fault::point("revert-replaced-dropped");
    add_keys(connections, &plan.reloaded_tables()).await;
    add_triggers(connections, plan).await;
    execute(connections.control, rename).await?;
    // A gate hinders none of this, so it stays closed until the tables are back.
    connections.release_writers().await
}

/// Drops the sorted `replaced`, each once the `RENAME` of `tables` waits for it.
async fn swap_without_gap(
    connections: &mut Connections<'_>,
    tables: &[&Target<'_>],
    replaced: &[&Name],
    staging: &StagingNames,
) -> Result<()> {
    let Some(rename) = rename_statement(tables) else {
        return connections.release_writers().await;
    };
    // The `RENAME` locks names in their order. It has to be waiting before it comes to a staging
    // table, which a `DROP` needs as a child. So the names that follow go with the last before.
    let before_staging = replaced.partition_point(|table| staging.sort_after(&table.name));
    let (singly, together) = replaced.split_at(before_staging.saturating_sub(1));
    let mut batches: Vec<_> = singly.chunks(1).chain([together]).collect();
    batches.retain(|batch| !batch.is_empty());
    let Connections {
        server,
        control,
        holder,
        write_lock,
    } = connections;
    if before_staging == 0
        && let Some(all) = batches.pop()
    {
        execute(holder, drop_statement(all)).await?;
        fault::point("revert-replaced-dropped");
    }
    // On MariaDB a child's writer does not wait for the parent's name, and would find no parent.
    let is_unmoved = |table: &&Target<'_>| table.is_reloaded() || table.now == Some(table.name);
    let keeps_children_locked = server.is_mariadb() && tables.iter().all(is_unmoved);
    let has_ended = Notify::new();
    let rename_and_tell = async {
        let renamed = execute(control, &rename).await;
        has_ended.notify_one();
        renamed
    };
    let drop_and_release = async {
        let dropped = drop_when_awaited(holder, &batches, server.control_id).await;
        if dropped.is_ok() && keeps_children_locked {
            let _ = tokio::time::timeout(LONGEST_RENAME, has_ended.notified()).await;
        }
        dropped.and(write_lock.release(holder).await)
    };
    let (renamed, dropped) = tokio::join!(rename_and_tell, drop_and_release);
    dropped?;
    if renamed.is_err() {
        execute(control, rename).await?;
    }
    Ok(())
}

async fn drop_when_awaited(
    holder: &mut MySqlConnection,
    batches: &[&[&Name]],
    renamer_id: u64,
) -> Result<()> {
    let mut can_see_wait = true;
    for tables in batches {
        if can_see_wait {
            can_see_wait = await_queued(holder, renamer_id).await;
        }
        execute(holder, drop_statement(tables)).await?;
        fault::point("revert-replaced-dropped");
    }
    Ok(())
}

/// Gives the staging tables their triggers, so that no write finds them without.
async fn add_triggers(connections: &mut Connections<'_>, plan: &RevertPlan<'_>) {
    let mut triggers = plan.triggers();
    for table in plan.reloaded_tables() {
        let staging = Name::bare(&table.staging_name);
        let mut installer = connections.installer_under_lock(&staging);
        let mut outcome = Ok(());
        for (_, program) in in_creation_order(triggers.remove(table.name).unwrap_or_default()) {
            let sql = program.sql_on(&staging.name);
            outcome = outcome.and(installer.create(&program, &sql).await);
        }
        warn_if_bare(connections, table, outcome);
    }
}

/// The same for the foreign keys of those of `tables` that are reloaded.
async fn add_keys(connections: &mut Connections<'_>, tables: &[&Target<'_>]) {
    for table in tables.iter().filter(|table| table.is_reloaded()) {
        let outcome = connections
            .alterer(&table.staging_name)
            .add_all(ElementKind::ForeignKey, &table.definition)
            .await;
        warn_if_bare(connections, table, outcome);
    }
}

/// Another table may still have one of the names. The last step then adds it, or fails.
fn warn_if_bare(connections: &Connections<'_>, table: &Target<'_>, outcome: Result<()>) {
    if let Err(error) = outcome {
        connections.server.warnings.add(format!(
            "table `{}` is without a foreign key or trigger for a moment: {error}",
            table.name
        ));
    }
}

fn drop_statement(tables: &[&Name]) -> String {
    let names = comma_separated(tables.iter().map(|table| quoted(&table.name)));
    format!("DROP TABLE {names}")
}

/// `None` if no table is reloaded or renamed.
fn rename_statement(tables: &[&Target<'_>]) -> Option<String> {
    let step = |from: &str, to: &str| format!("{} TO {}", quoted(from), quoted(to));
    let mut move_away = Vec::new();
    let mut move_in = Vec::new();
    for table in tables {
        if table.is_reloaded() {
            move_in.push(step(&table.staging_name, &table.name.name));
        } else if let Some(now) = table.now
            && now != table.name
        {
            let in_transit = in_transit_name(&table.staging_name);
            move_away.push(step(&now.name, &in_transit));
            move_in.push(step(&in_transit, &table.name.name));
        }
    }
    if move_in.is_empty() {
        return None;
    }
    Some(format!(
        "RENAME TABLE {}",
        [move_away, move_in].concat().join(", ")
    ))
}
