//! What a restore replaces, and what it leaves because it is another definer's.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::backend::RunState;
use super::dump::rows_match;
use super::error::MySqlError;
use super::grants::Grants;
use super::schema::is_readable;
use crate::db::traits::Restore;
use crate::error::Result;
use crate::model::{Catalog, ObjectId};

/// Each object that is to be as the backup has it, or gone.
///
/// A table cannot be reloaded without losing its triggers. If the account cannot create one again,
/// the table stays where it is as in the backup. Otherwise the trigger is taken out of `present`,
/// provided that the user `accepts_gaps`.
pub(super) async fn objects_to_revert(
    run: &mut RunState,
    request: &Restore<'_>,
    present: &mut Catalog,
    accepts_gaps: bool,
) -> Result<Vec<ObjectId>> {
    let grants = Grants::read(&mut run.control, &run.server).await?;
    let mut ids = own_objects(request.wanted, present, &grants);
    ids.retain(|id| !request.kept.contains(id));
    let mut lost = Vec::new();
    let mut gaps = Vec::new();
    for trigger in present.of_kind(ObjectKind::Trigger) {
        let (Some(table), Some(obstacle)) =
            (&trigger.part_of, grants.obstacle_to_anothers(trigger))
        else {
            continue;
        };
        if !ids.contains(&ObjectId::table(table)) {
            continue;
        }
        if is_as_in_backup(run, request, present, table).await? {
            ids.retain(|id| present.get(id).is_none_or(|it| it.owner() != Some(table)));
        } else {
            gaps.push(format!("{} on `{table}`: {obstacle}", trigger.id));
            lost.push(trigger.id.clone());
        }
    }
    if !gaps.is_empty() && !accepts_gaps {
        return Err(MySqlError::TriggersLostInRestore(gaps).into());
    }
    for (id, gap) in lost.iter().zip(gaps) {
        present.remove(id);
        run.server.warnings.add(format!(
            "going on as told, although the restore drops {gap}"
        ));
    }
    Ok(ids.into_iter().collect())
}

/// What is as the backup has it can stay, unless it has rows or a position, or goes with a table.
fn own_objects(wanted: &Catalog, present: &Catalog, grants: &Grants) -> BTreeSet<ObjectId> {
    let mut ids: BTreeSet<_> = wanted.differences(present).into_iter().collect();
    for kind in [ObjectKind::Table, ObjectKind::Sequence, ObjectKind::Trigger] {
        ids.extend(wanted.of_kind(kind).map(|object| object.id.clone()));
    }
    ids.retain(|id| {
        let object = wanted.get(id).or(present.get(id));
        wanted.get(id).is_none_or(is_readable)
            && object.is_none_or(|object| grants.obstacle_to_anothers(object).is_none())
    });
    ids
}

/// Whether `table` has the definition, the triggers and the rows that the backup has for it.
async fn is_as_in_backup(
    run: &mut RunState,
    request: &Restore<'_>,
    present: &Catalog,
    table: &Name,
) -> Result<bool> {
    let wanted = request.wanted;
    let is_of_table = |id: &ObjectId| {
        let mut versions = wanted.get(id).into_iter().chain(present.get(id));
        versions.any(|object| object.owner() == Some(table))
    };
    match wanted.get(&ObjectId::table(table)) {
        Some(object) if !wanted.differences(present).iter().any(is_of_table) => {
            rows_match(run, object, request.backup).await
        }
        _ => Ok(false),
    }
}
