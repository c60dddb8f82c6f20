//! What an undo that merges rows does before it takes the write lock.
//!
//! A session under `LOCK TABLES` can create no table, and can rename only those that it has locked.
//! So on MySQL, where no other session can give a table its foreign keys or its name while its
//! relatives are locked, the replacement of such a table has to exist before the lock is taken.

use migrate_plan::Name;

use super::plan::check_names_in_use;
use super::prepare::create_staging_table;
use super::target::Target;
use crate::db::MergedTable;
use crate::db::mysql::backend::RunState;
use crate::error::Result;
use crate::model::{Catalog, ObjectId};

pub(super) async fn expect_merge(
    run: &mut RunState,
    before: &Catalog,
    merged: &[MergedTable<'_>],
) -> Result<()> {
    let now = run.catalog.last_read();
    for (number, &MergedTable { name, is_rebuilt }) in merged.iter().enumerate() {
        let id = ObjectId::table(name);
        let (Some(old), present) = (before.get(&id), now.get(&id)) else {
            continue;
        };
        if !is_rebuilt && present.is_some_and(|present| present.definition == old.definition) {
            run.merge.only_edited.insert(name.clone());
        }
        let parents: Vec<_> = old.foreign_keys().iter().map(|key| &key.parent).collect();
        let has_relatives = !parents.is_empty() || has_children(name, now);
        let can_lock_parents = parents.iter().all(|parent| now.table(parent).is_some());
        if is_rebuilt && has_relatives && can_lock_parents && !run.server.is_mariadb() {
            let staging_name = run.staging.for_merge(format_args!("new_{number}"));
            let table = Target::new(before, name, None, staging_name)?;
            let taken = check_names_in_use(now)?;
            create_staging_table(&mut run.control, &run.server, &table, &taken).await?;
            run.merge.prepared.insert(name.clone(), table.staging_name);
            let parents = parents.into_iter().cloned();
            run.merge.parents_of_prepared.extend(parents);
        }
    }
    Ok(())
}

pub(super) fn has_children(table: &Name, catalog: &Catalog) -> bool {
    let mut keys = catalog.tables().flat_map(|(_, child)| &child.foreign_keys);
    keys.any(|key| key.parent == *table)
}
