//! Giving a table the backup's columns without making it again, since objects of other roles
//! depend on it.

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Class, Column, ObjectDdl, needed_by_others};
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::quote::identifier;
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
    for id in needed_by_others(present) {
        if let (ObjectKind::Table, Some(now), Some(old)) =
            (id.kind, present.get(id), wanted.get(id))
            && !present.has_other_owner(id)
        {
            let (now, old) = (ObjectDdl::of(now)?, ObjectDdl::of(old)?);
            if now.class == Class::Table && old.class == Class::Table {
                statements.extend(alterations(&now, &old));
                tables.push(id.clone());
            }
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

/// A column that has taken the place of one of its type is taken for that one, renamed. If it is
/// not, no harm is done, since every value is replaced.
fn alterations(present: &ObjectDdl, wanted: &ObjectDdl) -> Vec<String> {
    let alter = format!("ALTER {}", present.target);
    let mut statements = Vec::new();
    for (position, column) in wanted.columns.iter().enumerate() {
        let (name, data_type) = (identifier(&column.name), &column.r#type);
        let is_renamed = |other: &&Column| {
            find(wanted, &other.name).is_none()
                && (&other.r#type, &other.generated) == (data_type, &column.generated)
        };
        let renamed = present.columns.get(position).filter(is_renamed);
        match (find(present, &column.name), renamed) {
            (Some(same), _) if same.r#type == *data_type => {}
            (Some(_), _) => statements.push(format!(
                "{alter} ALTER COLUMN {name} DROP DEFAULT, \
                 ALTER COLUMN {name} TYPE {data_type} USING {name}::text::{data_type}"
            )),
            (None, Some(renamed)) => {
                let other_name = identifier(&renamed.name);
                statements.push(format!("{alter} RENAME COLUMN {other_name} TO {name}"));
            }
            (None, None) => {
                let generated = column.generated.as_deref().unwrap_or_default();
                statements.push(format!("{alter} ADD COLUMN {name} {data_type} {generated}"));
            }
        }
    }
    statements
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
