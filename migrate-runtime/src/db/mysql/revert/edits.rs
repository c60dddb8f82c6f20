//! Taking rows back by ordinary writes, in one transaction under the write lock.

use sqlx::MySqlConnection;

use super::connections::Connections;
use super::muted_triggers::MutedTriggers;
use super::plan::RevertPlan;
use crate::db::RowEdits;
use crate::db::mysql::connection::{
    begin_under_lock, end_under_lock, execute, execute_each, fetch_optional,
};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::staging::UNDO_VARIABLE;
use crate::error::Result;
use crate::support::fault;

pub(super) async fn apply_edits(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
) -> Result<()> {
    let Connections { server, holder, .. } = connections;
    if plan.edits.is_empty() && plan.record_of_edits.is_empty() {
        // Row locks that stand in for the write lock would block the steps that follow.
        return end_under_lock(holder, Ok(())).await;
    }
    let triggers = MutedTriggers::of(holder, server, plan.edits).await?;
    let mut edited = triggers.mute(holder, server).await;
    if edited.is_ok() {
        edited = edit_in_transaction(holder, plan).await;
    }
    let restored = triggers.restore(holder, server).await;
    edited.and(restored)
}

async fn edit_in_transaction(holder: &mut MySqlConnection, plan: &RevertPlan<'_>) -> Result<()> {
    // Rows may be older than a `CHECK`. The mode is lenient for the same reason, and each table's
    // comparison catches a value that the server has coerced.
    let settings = |is_editing: bool| {
        let marker = if is_editing { "1" } else { "NULL" };
        let checks = !is_editing;
        format!("SET {UNDO_VARIABLE} = {marker} /*M!100201 , check_constraint_checks = {checks} */")
    };
    execute(holder, settings(true)).await?;
    begin_under_lock(holder).await?;
    let written = write_and_record(holder, plan).await;
    end_under_lock(holder, written).await?;
    fault::point("revert-edits-committed");
    execute(holder, settings(false)).await?;
    Ok(())
}

async fn write_and_record(holder: &mut MySqlConnection, plan: &RevertPlan<'_>) -> Result<()> {
    for edits in plan.edits {
        let table = &edits.table;
        edit_table(holder, edits)
            .await
            .map_err(|error| error.during(format_args!("putting back rows of `{table}`")))?;
        fault::point("revert-edited");
    }
    execute_each(holder, plan.record_of_edits).await
}

async fn edit_table(holder: &mut MySqlConnection, edits: &RowEdits) -> Result<()> {
    let statements = [&edits.delete, &edits.update, &edits.insert];
    for statement in statements.into_iter().flatten() {
        execute(holder, statement).await?;
    }
    match fetch_optional(holder, &edits.check).await? {
        Some(_) => Err(MySqlError::EditedRowsDiffer(edits.table.clone()).into()),
        None => Ok(()),
    }
}
