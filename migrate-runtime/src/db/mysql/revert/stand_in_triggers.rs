//! Freeing the names of a table's triggers for the staging table that is about to replace it.
//!
//! Were they just dropped, a crash would leave the application writing without them. So each gives
//! way to a copy under another name, which goes with the table.

use migrate_plan::{Name, ObjectKind};
use sha2::{Digest, Sha256};

use super::connections::Connections;
use super::plan::RevertPlan;
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::schema::in_creation_order;
use crate::error::Result;
use crate::model::ObjectId;

const PREFIX: &str = "~migrate_stand_in_";

/// `replaced` is sorted.
pub(super) async fn free_trigger_names(
    connections: &mut Connections<'_>,
    plan: &RevertPlan<'_>,
    replaced: &[&Name],
) -> Result<()> {
    let added = plan.surplus(&[ObjectKind::Trigger]);
    let added: Vec<_> = added.into_iter().map(|trigger| &trigger.id).collect();
    let triggers = plan.now.of_kind(ObjectKind::Trigger);
    for (trigger, program) in in_creation_order(triggers.filter(|it| !is_stand_in(&it.id))) {
        let Some(table) =
            (trigger.part_of.as_ref()).filter(|it| replaced.binary_search(it).is_ok())
        else {
            continue;
        };
        let digest = hex::encode(Sha256::digest(&trigger.id.name.name));
        let sql = program.sql_named(
            &connections.server.database,
            &format!("{PREFIX}{digest:.32}"),
        );
        let mut installer = connections.installer_under_lock(table);
        if let Some(sql) = sql.filter(|_| !added.contains(&&trigger.id)) {
            match installer.drop_and_create(&trigger.id, &program, &sql).await {
                Ok(()) => continue,
                Err(error) if is_transient(&error) => return Err(error),
                // It names a column that the run has dropped, and could not fire anyway.
                Err(_) => {}
            }
        }
        installer.remove(&trigger.id).await?;
    }
    Ok(())
}

pub(super) fn is_stand_in(trigger: &ObjectId) -> bool {
    trigger.name.name.starts_with(PREFIX)
}
