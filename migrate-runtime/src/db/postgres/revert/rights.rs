//! Finding what a run could change, but this account could not take back because another role owns
//! it.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::{Class, ObjectDdl, ServerIds, needed_by_others, with_owner};
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::missing_rights::missing_rights;
use crate::db::postgres::shape::{self, Survivors};
use crate::db::postgres::{large_objects, read_scope};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, ObservedChanges, RowWrites, WriteSet};

/// Judges a run by its statements. The inner error is the refusal.
pub(super) async fn check_planned(
    client: &mut Client,
    catalog: &Catalog,
    write_set: &WriteSet,
) -> Result<Result<()>> {
    let mut obstacles = would_be_made_again(client, catalog, destroyed(catalog, write_set)).await?;
    obstacles.extend(redefined(catalog, write_set).into_iter().map(with_owner));
    let mut written = Vec::new();
    for (name, impact) in &write_set.tables {
        match catalog.get(&ObjectId::table(name)) {
            Some(table) if table.has_other_owner && impact.is_altered => {
                obstacles.insert(format!(
                    "{}, who alone may alter it or drop its triggers",
                    with_owner(table)
                ));
            }
            Some(table) if impact.rewritten_at.is_some() => {
                written.push((table, Some(impact.writes)));
            }
            _ => {}
        }
    }
    obstacles.extend(rows_beyond_undo(client, catalog, written).await?);
    Ok(refuse(obstacles))
}

/// Judges the open stage by what the server shows, since a block or a routine may do anything.
pub(super) async fn check_observed(
    client: &mut Client,
    reader: &mut CatalogReader,
    before: &Catalog,
    write_set: &WriteSet,
    observed: &ObservedChanges,
) -> Result<Result<()>> {
    let written = observed.written.iter();
    let written = written.filter_map(|name| Some((before.get(&ObjectId::table(name))?, None)));
    let mut obstacles = rows_beyond_undo(client, before, written.collect()).await?;

    let observed: BTreeSet<_> = observed.touched().collect();
    let mut touched = needed_by_others(before);
    touched.retain(|id| observed.contains(id) || write_set.names(&id.name));
    if !touched.is_empty() {
        let now = reader.catalog(client).await?;
        obstacles.extend(changed_definitions(client, before, &now, &touched).await?);
    }
    Ok(refuse(obstacles))
}

fn refuse(obstacles: BTreeSet<String>) -> Result<()> {
    if obstacles.is_empty() {
        return Ok(());
    }
    Err(PostgresError::NotOwner(Vec::from_iter(obstacles)).into())
}

/// The objects that an undo may have to drop and make again. A name may also fit an object of
/// another role, which only the owner of its schema could drop.
fn destroyed(catalog: &Catalog, write_set: &WriteSet) -> Vec<ObjectId> {
    let rewritten: BTreeSet<_> = write_set.rewritten().collect();
    let is_in_own_schema = |object: &Object| {
        let schema = object.id.name.schema.as_ref().map(Name::bare);
        schema.is_some_and(|it| !catalog.has_other_owner(&ObjectId::new(ObjectKind::Schema, it)))
    };
    let mut ids = Vec::new();
    for object in write_set.destroyed.iter().filter_map(|id| catalog.get(id)) {
        let may_be_dropped =
            !object.has_other_owner || (object.part_of.is_none() && is_in_own_schema(object));
        if may_be_dropped && (object.table.is_none() || rewritten.contains(&object.id.name)) {
            ids.push(object.id.clone());
        }
    }
    ids
}

/// The objects of other roles that a statement alters, where its name fits none of the account's.
/// A grant on a schema mostly does nothing without its owner's rights.
fn redefined<'a>(catalog: &'a Catalog, write_set: &WriteSet) -> Vec<&'a Object> {
    let objects = write_set.redefined.iter().filter_map(|id| catalog.get(id));
    let (mut others, own): (Vec<_>, Vec<_>) = objects.partition(|object| object.has_other_owner);
    others.retain(|object| {
        let is_shared = matches!(object.id.kind, ObjectKind::Schema | ObjectKind::Database);
        let has_namesake = own.iter().any(|it| it.id.name.name == object.id.name.name);
        !is_shared && !has_namesake && object.part_of.is_none()
    });
    others
}

/// Describes the objects that go with `dropped`, and that the account could not create. A table of
/// another role speaks for its parts.
async fn would_be_made_again(
    client: &mut Client,
    catalog: &Catalog,
    dropped: Vec<ObjectId>,
) -> Result<BTreeSet<String>> {
    let ids = catalog.with_dependents(dropped);
    let objects: Vec<_> = ids.iter().filter_map(|id| catalog.get(id)).collect();
    let mut obstacles = BTreeSet::new();
    for object in &objects {
        let table = object.part_of.as_ref().map(ObjectId::table);
        let goes_with_table =
            table.is_some_and(|it| ids.contains(&it) && catalog.has_other_owner(&it));
        if object.has_other_owner && !goes_with_table {
            obstacles.insert(format!(
                "{}, and would have to be made again",
                with_owner(object)
            ));
        }
    }
    for (object, right) in missing_rights(client, catalog, objects).await? {
        obstacles.insert(format!("{}, since making it takes {right}", object.id));
    }
    Ok(obstacles)
}

/// `touched` are objects of other roles, or objects that those need.
async fn changed_definitions(
    client: &mut Client,
    before: &Catalog,
    now: &Catalog,
    touched: &BTreeSet<&ObjectId>,
) -> Result<BTreeSet<String>> {
    let mut obstacles = BTreeSet::new();
    let mut rebuilt = Vec::new();
    for id in before.differences(now) {
        match (before.get(&id), now.get(&id)) {
            (Some(old), Some(new)) if touched.contains(&id) => {
                let (old_ddl, new_ddl) = (ObjectDdl::of(old)?, ObjectDdl::of(new)?);
                let is_reshaped = old_ddl.columns.len() != new_ddl.columns.len();
                // The text of another role's view also changes when a table of ours is renamed.
                if old.has_other_owner && (old_ddl.access != new_ddl.access || is_reshaped) {
                    obstacles.insert(with_owner(old));
                } else if (old_ddl.class == Class::View && is_reshaped)
                    || (old.table.is_some() && !shape::keeps_rows_in_place(old, new))
                {
                    rebuilt.push(id);
                }
            }
            (Some(object), None) | (None, Some(object)) if object.has_other_owner => {
                let table = object.part_of.as_ref().map(ObjectId::table);
                let is_of_others_table =
                    table.as_ref().is_some_and(|it| before.has_other_owner(it));
                let is_touched = match &table {
                    Some(table) => is_of_others_table && touched.contains(table),
                    None => touched.contains(&id),
                };
                if is_touched {
                    obstacles.insert(with_owner(object));
                }
            }
            _ => {}
        }
    }
    obstacles.extend(would_be_made_again(client, before, rebuilt).await?);
    Ok(obstacles)
}

/// Describes the `written` tables whose rows no ordinary statement of this account takes back.
/// Where the ways of writing are not given, the server's counts tell them.
async fn rows_beyond_undo(
    client: &mut Client,
    catalog: &Catalog,
    mut written: Vec<(&Object, Option<RowWrites>)>,
) -> Result<BTreeSet<String>> {
    written.retain(|(table, _)| table.has_other_owner || table.id.name == large_objects::table());
    let mut obstacles = BTreeSet::new();
    if written.is_empty() {
        return Ok(obstacles);
    }
    read_scope::begin(client).await?;
    let looking = async {
        for (table, writes) in written {
            let connection = &mut client.connection;
            if table.has_other_owner {
                let why = why_rows_stay(connection, catalog, table, writes).await?;
                obstacles
                    .extend(why.map(|why| format!("the rows of {}: {why}", with_owner(table))));
            } else if large_objects::may_write_others(connection).await? {
                obstacles.insert("the large objects of other roles that it may write".into());
            }
        }
        Ok(obstacles)
    };
    let obstacles = looking.await;
    read_scope::end(client, obstacles).await
}

async fn why_rows_stay(
    connection: &mut Connection,
    catalog: &Catalog,
    table: &Object,
    writes: Option<RowWrites>,
) -> Result<Option<String>> {
    let name = &table.id.name;
    if ObjectDdl::of(table)?.class == Class::PartitionedTable {
        return Ok(None);
    }
    if catalog.hides_rows_of(name) {
        return Ok(Some("this account cannot read all of them".into()));
    }
    let now = catalog;
    if shape::of_table(name, Survivors { catalog, now })?
        .keys
        .is_empty()
    {
        return Ok(Some("they could only go back all together".into()));
    }
    let id = ServerIds::of(table).key.1;
    let was_done = |way: fn(RowWrites) -> bool, counter: &str| match writes {
        Some(writes) => way(writes).to_string(),
        None => format!("pg_stat_get_xact_tuples_{counter}({id}) > 0"),
    };
    // The numbers are the bit of `tgtype` and the `ev_type` that stand for each command.
    let sql = format!(
        "SELECT CASE WHEN NOT has_table_privilege({id}::oid, command) \
                 THEN 'this account lacks the ' || command || ' privilege' \
             ELSE 'an undo''s ' || command || ' would fire ' || fired END \
         FROM (VALUES ('DELETE', 8, '4', {}), ('UPDATE', 16, '2', {}), ('INSERT', 4, '3', {})) \
             inverse(command, trigger_bit, rule_type, is_needed) \
         LEFT JOIN LATERAL ( \
             SELECT format('the trigger `%s`', tgname) FROM pg_trigger \
             WHERE tgrelid = {id} AND tgtype & trigger_bit <> 0 AND tgenabled IN ('O', 'A') \
                 AND (NOT tgisinternal OR tgparentid <> 0 AND tgconstraint = 0) \
             UNION ALL SELECT format('the rule `%s`', rulename) FROM pg_rewrite \
             WHERE ev_class = {id} AND ev_type::text = rule_type AND ev_enabled IN ('O', 'A') \
             LIMIT 1) code(fired) ON true \
         WHERE is_needed AND (fired IS NOT NULL OR NOT has_table_privilege({id}::oid, command))",
        was_done(|writes| writes.inserts, "inserted"),
        was_done(|writes| writes.updates, "updated"),
        was_done(|writes| writes.deletes, "deleted"),
    );
    connection.value(sql).await
}
