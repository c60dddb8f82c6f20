//! Giving a table the backup's columns without making it again, since objects of other roles
//! depend on it, or the account lacks a right that making it takes.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Class, Column, ObjectDdl, ServerIds, needed_by_others};
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::missing_rights::missing_rights;
use crate::db::postgres::quote::identifier;
use crate::db::postgres::shape::{self, Survivors};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// A column that comes back can only come last. So this also puts the columns of such tables in one
/// order in `present` and `wanted`, and leaves the rest to the diff.
pub(crate) async fn reshape_in_place(
    client: &mut Client,
    reader: &mut CatalogReader,
    present: &mut Catalog,
    wanted: &mut Catalog,
) -> Result<()> {
    let mut tables = Vec::new();
    let mut statements = Vec::new();
    let mut fixed = needed_by_others(present)
        .into_iter()
        .cloned()
        .collect::<BTreeSet<_>>();
    let parts = present
        .objects()
        .filter(|it| it.owner().is_some())
        .collect();
    for (part, _) in missing_rights(client, present, parts).await? {
        fixed.extend(part.owner().map(ObjectId::table));
    }
    for id in &fixed {
        if let (ObjectKind::Table, Some(now), Some(old)) =
            (id.kind, present.get(id), wanted.get(id))
            && !present.has_other_owner(id)
            && ObjectDdl::of(now)?.class == Class::Table
            && ObjectDdl::of(old)?.class == Class::Table
        {
            statements.extend(alterations(now, old, present)?);
            tables.push(id.clone());
        }
    }
    if !statements.is_empty() {
        client.run_with_retries(&statements.join(";\n")).await?;
        *present = reader.catalog(client).await?;
    }
    for id in &tables {
        align_columns(id, present, wanted)?;
    }
    Ok(())
}

fn alterations(now: &Object, old: &Object, catalog: &Catalog) -> Result<Vec<String>> {
    let (present, wanted) = (ObjectDdl::of(now)?, ObjectDdl::of(old)?);
    let (present_ids, wanted_ids) = (ServerIds::of(now), ServerIds::of(old));
    let survivors = Survivors {
        catalog,
        now: catalog,
    };
    let keys = shape::of_table(&now.id.name, survivors)?.keys;
    let alter = format!("ALTER {}", present.target);
    let mut statements = Vec::new();
    for (position, column) in wanted.columns.iter().enumerate() {
        let (name, data_type) = (identifier(&column.name), &column.r#type);
        // A guess could show the old column's values through another role's view of a new one.
        let is_renamed = |(place, other): &(usize, &Column)| {
            present_ids.key == wanted_ids.key
                && present_ids.column_number(*place) == wanted_ids.column_number(position)
                && find(&wanted, &other.name).is_none()
                && (&other.r#type, &other.generated) == (data_type, &column.generated)
        };
        let renamed = present.columns.iter().enumerate().find(is_renamed);
        let retype =
            format!("ALTER COLUMN {name} DROP DEFAULT, ALTER COLUMN {name} TYPE {data_type}");
        let is_in_key = keys.iter().any(|key| key.contains(&column.name));
        match (find(&present, &column.name), renamed) {
            (Some(same), _) if same.r#type == *data_type => {}
            (Some(_), _) if is_in_key => {
                statements.push(format!("{alter} {retype} USING {name}::text::{data_type}"));
            }
            // The present values are about to be replaced, and need not fit the old type.
            (Some(_), _) => statements.push(format!(
                "{alter} ALTER COLUMN {name} DROP NOT NULL, {retype} USING NULL"
            )),
            (None, Some((_, renamed))) => {
                let other_name = identifier(&renamed.name);
                statements.push(format!("{alter} RENAME COLUMN {other_name} TO {name}"));
            }
            (None, None) => {
                let generated = column.generated.as_deref().unwrap_or_default();
                statements.push(format!("{alter} ADD COLUMN {name} {data_type} {generated}"));
            }
        }
    }
    Ok(statements)
}

/// The diff pairs columns by their places, and drops those at the end.
fn align_columns(id: &ObjectId, present: &mut Catalog, wanted: &mut Catalog) -> Result<()> {
    let (Some(now), Some(old)) = (present.get(id).cloned(), wanted.get(id).cloned()) else {
        return Ok(());
    };
    let (mut now_ddl, mut old_ddl) = (ObjectDdl::of(&now)?, ObjectDdl::of(&old)?);
    now_ddl
        .columns
        .sort_by_key(|column| find(&old_ddl, &column.name).is_none());
    let place = |column: &Column| now_ddl.columns.iter().position(|it| it.name == column.name);
    old_ddl.columns.sort_by_key(place);
    present.insert(Object {
        definition: now_ddl.definition(),
        ..now
    });
    wanted.insert(Object {
        definition: old_ddl.definition(),
        ..old
    });
    Ok(())
}

fn find<'a>(table: &'a ObjectDdl, name: &str) -> Option<&'a Column> {
    table.columns.iter().find(|column| column.name == name)
}
