//! Writing copies of rows that a query selects.

use migrate_plan::{Name, ObjectKind};

use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{self, Class, ObjectDdl};
use crate::db::postgres::dump::write_definitions;
use crate::db::postgres::quote::{identifier, list, qualified};
use crate::db::postgres::rows::{RowFile, RowFormat};
use crate::db::postgres::shape::{TEXT, is_built_in, split_collation};
use crate::db::traits::RowSelection;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, Table};
use crate::storage::Draft;

pub(super) async fn write_merged_rows(
    client: &mut Client,
    table: &Object,
    rows: &RowSelection,
    draft: &mut Draft,
) -> Result<()> {
    let format = RowFormat::for_merged_rows(&client.baseline().await?.encoding);
    write_rows(client, table, rows, format, draft).await
}

pub(super) async fn write_plain_tables(
    client: &mut Client,
    tables: &[(Name, RowSelection)],
    draft: &mut Draft,
) -> Result<Catalog> {
    let mut catalog = Catalog::default();
    for (name, rows) in tables {
        let schema = name.schema.as_deref().map(schema);
        let mut table = plain_table(name, rows);
        table
            .depends_on
            .extend(schema.iter().map(|it| it.id.clone()));
        for object in schema.into_iter().chain([table]) {
            catalog.insert(object);
        }
    }
    write_definitions(client, draft, &catalog).await?;
    for (name, rows) in tables {
        let format = RowFormat::for_some_rows(&client.baseline().await?.encoding);
        write_rows(client, &plain_table(name, rows), rows, format, draft).await?;
    }
    Ok(catalog)
}

async fn write_rows(
    client: &mut Client,
    table: &Object,
    rows: &RowSelection,
    format: RowFormat,
    draft: &mut Draft,
) -> Result<()> {
    let mut file = RowFile::create(draft, table, format).await?;
    let alias = &rows.alias;
    let values = file.columns().iter().map(|name| format!("{alias}.{name}"));
    let select = format!(
        "SELECT {} FROM {} AS {alias} WHERE {}",
        list(values),
        rows.relation.own_rows,
        rows.condition
    );
    file.append(&mut client.connection, &select).await?;
    file.finish(draft).await
}

fn plain_table(name: &Name, rows: &RowSelection) -> Object {
    let mut columns = Vec::new();
    for column in &rows.columns {
        let (data_type, _) = split_collation(&column.data_type);
        // A value of `regclass` or its kin names an object that another database lacks.
        let loads_anywhere = is_built_in(data_type) && !data_type.starts_with("reg");
        columns.push(ddl::Column {
            name: column.name.clone(),
            r#type: if loads_anywhere { data_type } else { TEXT }.to_owned(),
            ..ddl::Column::default()
        });
    }
    let ddl = ObjectDdl {
        class: Class::Table,
        target: format!("TABLE {}", qualified(name)),
        create: format!("CREATE TABLE {}", qualified(name)),
        columns,
        ..ObjectDdl::default()
    };
    let mut table = Object::new(ObjectId::table(name), ddl.definition());
    table.table = Some(Table {
        columns: ddl.columns.into_iter().map(|column| column.name).collect(),
        ..Table::default()
    });
    table
}

fn schema(name: &str) -> Object {
    let ddl = ObjectDdl {
        class: Class::Schema,
        target: format!("SCHEMA {}", identifier(name)),
        create: format!("CREATE SCHEMA IF NOT EXISTS {}", identifier(name)),
        ..ObjectDdl::default()
    };
    let id = ObjectId::new(ObjectKind::Schema, Name::bare(name));
    Object::new(id, ddl.definition())
}
