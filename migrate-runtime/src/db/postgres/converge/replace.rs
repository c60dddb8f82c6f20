//! Giving a table the rows of a copy without emptying it, since a foreign key of another role
//! refers to it.

use std::collections::BTreeSet;

use super::hindrances::{self, CascadeWatch};
use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Column, ObjectDdl};
use crate::db::postgres::loader;
use crate::db::postgres::quote::{identifier, list, literal, qualified};
use crate::error::Result;
use crate::model::Object;
use crate::storage::Backup;

const COPIED_ROWS: &str = "pg_temp._migrate_copied_rows";

/// `key` is unique, and pairs the present rows with the copy's.
pub(super) async fn replace_rows(
    client: &mut Client,
    table: &Object,
    key: &[String],
    copy: &Backup,
) -> Result<()> {
    let name = qualified(&table.id.name);
    let ddl = ObjectDdl::of(table)?;
    let columns: Vec<_> = ddl
        .stored_columns()
        .map(|it| identifier(&it.name))
        .collect();
    // A key may be generated.
    let declare = |column: &Column| {
        let generated = column.generated.as_deref().unwrap_or_default();
        format!("{} {} {generated}", identifier(&column.name), column.r#type)
    };
    let declarations = list(ddl.columns.iter().map(declare));
    let create = format!("CREATE TABLE {COPIED_ROWS} ({declarations})");
    client.connection.run(create).await?;
    loader::load_into(client, COPIED_ROWS, table, copy).await?;

    let tables = BTreeSet::from([table.id.name.clone()]);
    let restore = hindrances::remove(client, &tables, false).await?;
    let connection = &mut client.connection;
    let always_generated = format!(
        "SELECT attname FROM pg_catalog.pg_attribute \
         WHERE attrelid = {}::pg_catalog.regclass AND attidentity = 'a'",
        literal(&name)
    );
    let fixed = connection.values(always_generated).await?;
    let watch = CascadeWatch::start(connection).await?;
    connection.run(writes(&name, &columns, key, &fixed)).await?;
    watch.check(connection, &tables).await?;
    connection
        .run(format!("{restore} DROP TABLE {COPIED_ROWS}"))
        .await?;
    Ok(())
}

/// No update may assign a `fixed` column, so a row that differs in one is deleted and inserted.
fn writes(table: &str, columns: &[String], key: &[String], fixed: &[String]) -> String {
    let fixed: Vec<_> = fixed.iter().map(|column| identifier(column)).collect();
    let paired = key
        .iter()
        .map(|column| identifier(column))
        .chain(fixed.clone());
    let is_pair: Vec<_> = paired
        .map(|it| format!("present.{it} = copied.{it}"))
        .collect();
    let is_pair = is_pair.join(" AND ");
    let values_of = |row: &str| list(columns.iter().map(|column| format!("{row}.{column}")));
    let assigned = columns.iter().filter(|column| !fixed.contains(column));
    let assignments = list(assigned.map(|column| format!("{column} = copied.{column}")));

    // A check that is still pending would keep the table from being altered.
    let mut sql = format!(
        "SET CONSTRAINTS ALL IMMEDIATE; ANALYZE {COPIED_ROWS}; \
         DELETE FROM ONLY {table} present \
         WHERE NOT EXISTS (SELECT FROM {COPIED_ROWS} copied WHERE {is_pair});"
    );
    if !assignments.is_empty() {
        sql += &format!(
            "UPDATE ONLY {table} present SET {assignments} FROM {COPIED_ROWS} copied \
             WHERE {is_pair} AND ROW({})::text COLLATE \"C\" <> ROW({})::text;",
            values_of("present"),
            values_of("copied")
        );
    }
    sql + &format!(
        "INSERT INTO {table} ({}) OVERRIDING SYSTEM VALUE SELECT {} FROM {COPIED_ROWS} copied \
         WHERE NOT EXISTS (SELECT FROM ONLY {table} present WHERE {is_pair})",
        columns.join(", "),
        values_of("copied")
    )
}
