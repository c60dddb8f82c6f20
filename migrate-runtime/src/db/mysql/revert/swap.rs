//! Putting staging tables in the place of the present ones, and giving renamed tables their old
//! names.
//!
//! Renaming the present table away would take other tables' foreign keys with it, so it is dropped.
//! On MariaDB the `RENAME` that fills its place already waits by then, and the server serves that
//! before the writers that wait too.

use std::time::Duration;

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;

use super::connections::Connections;
use super::plan::RevertPlan;
use super::target::Target;
use crate::db::mysql::connection::{execute, waits_for_metadata_lock};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::{ElementKind, in_creation_order};
use crate::db::mysql::staging::{StagingNames, in_transit_name};
use crate::error::Result;
use crate::support::fault;

const QUEUE_POLLS: u32 = 200;
const QUEUE_POLL_PAUSE: Duration = Duration::from_millis(2);

/// This releases the write lock.
pub(super) async fn swap(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    staging: &StagingNames,
) -> Result<()> {
    let Some(rename) = rename_statement(&plan.tables) else {
        return connections.release_writers().await;
    };
    for object in plan.surplus(&[ObjectKind::View, ObjectKind::Sequence]) {
        if plan.occupies_table_name(&object.id) {
            connections.installer().remove(&object.id).await?;
        }
    }
    let mut replaced: Vec<_> = plan
        .reloaded_tables()
        .iter()
        .filter_map(|table| table.now)
        .collect();
    replaced.sort();
    // The `RENAME` locks names in their order. It has to be waiting before it comes to a staging
    // table, which a `DROP` needs as a child. And MySQL makes a foreign key wait for its parent.
    let before_staging = replaced.partition_point(|table| staging.sort_after(&table.name));
    let are_all_locked = replaced
        .iter()
        .all(|table| connections.write_lock.covers(table));
    if connections.server.is_mariadb() && before_staging > 0 && are_all_locked {
        swap_without_gap(connections, plan, &replaced, before_staging, &rename).await
    } else {
        drop_and_rename(connections, plan, replaced, &rename).await
    }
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
    connections.release_writers().await?;
    if !others.is_empty() {
        execute(connections.holder, drop_statement(&others)).await?;
    }
    fault::point("revert-replaced-dropped");
    add_keys_and_triggers(connections, plan).await;
    execute(connections.control, rename).await?;
    Ok(())
}

/// The first `before_staging` of the sorted `replaced` are dropped one at a time, each once the
/// `RENAME` waits for it. The rest go with the last of those.
async fn swap_without_gap(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    replaced: &[&Name],
    before_staging: usize,
    rename: &str,
) -> Result<()> {
    // The staging tables' triggers need these names.
    for trigger in plan.now.of_kind(ObjectKind::Trigger) {
        if let Some(table) = &trigger.part_of
            && replaced.binary_search(&table).is_ok()
        {
            connections
                .installer_under_lock(table)
                .remove(&trigger.id)
                .await?;
        }
    }
    add_keys_and_triggers(connections, plan).await;
    let (singly, together) = replaced.split_at(before_staging - 1);
    let batches: Vec<_> = singly.chunks(1).chain([together]).collect();
    let Connections {
        server,
        control,
        holder,
        write_lock,
    } = connections;
    let drop_and_release = async {
        let dropped = drop_when_awaited(holder, &batches, server.control_id).await;
        dropped.and(write_lock.release(holder).await)
    };
    let (renamed, dropped) = tokio::join!(execute(control, rename), drop_and_release);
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

/// If the wait cannot be seen, all that is lost is that some writers may find a table missing.
async fn await_queued(observer: &mut MySqlConnection, connection_id: u64) -> bool {
    for _ in 0..QUEUE_POLLS {
        match waits_for_metadata_lock(observer, connection_id).await {
            Ok(true) => return true,
            Ok(false) => tokio::time::sleep(QUEUE_POLL_PAUSE).await,
            Err(_) => return false,
        }
    }
    false
}

/// Gives the staging tables their foreign keys and triggers, so that no write finds them without.
async fn add_keys_and_triggers(connections: &mut Connections<'_>, plan: &RevertPlan<'_>) {
    let mut triggers = plan.triggers();
    for table in plan.reloaded_tables() {
        let mut alterer = connections.alterer(&table.staging_name);
        let mut outcome = alterer
            .add_all(ElementKind::ForeignKey, &table.definition)
            .await;
        for (_, program) in in_creation_order(triggers.remove(table.name).unwrap_or_default()) {
            let sql = program.sql_on(&table.staging_name);
            outcome = outcome.and(connections.installer().create(&program, &sql).await);
        }
        // Another table may still have one of the names. The last step then adds it, or fails.
        if let Err(error) = outcome {
            connections.server.warnings.add(format!(
                "table `{}` is without a foreign key or trigger for a moment: {error}",
                table.name
            ));
        }
    }
}

fn drop_statement(tables: &[&Name]) -> String {
    let names = comma_separated(tables.iter().map(|table| quoted(&table.name)));
    format!("DROP TABLE {names}")
}

/// `None` if no table is reloaded or renamed.
fn rename_statement(tables: &[Target<'_>]) -> Option<String> {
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
