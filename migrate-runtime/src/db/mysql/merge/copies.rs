//! Writing chosen rows of a merge as copies.

use migrate_plan::Name;

use super::staging_table::create_table;
use super::statements::merge_connection;
use crate::db::mysql::backend::RunState;
use crate::db::mysql::connection::execute;
use crate::db::mysql::dump::{RowFile, RowSource, write_tables};
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{read_table, table_object};
use crate::db::{RowSelection, STAGING_ROW};
use crate::error::Result;
use crate::model::{Catalog, Column, Object, ObjectId};
use crate::storage::Draft;

pub(super) async fn copy_merged_rows(
    run: &mut RunState,
    table: &Object,
    rows: &RowSelection,
    draft: &mut Draft,
) -> Result<()> {
    write_tables(&[table], draft).await?;
    write_rows(run, table, rows, draft).await
}

pub(super) async fn copy_as_plain_tables(
    run: &mut RunState,
    tables: &[(Name, RowSelection)],
    draft: &mut Draft,
) -> Result<Catalog> {
    let mut objects = Vec::new();
    for (name, rows) in tables {
        objects.push(plain_table(run, name, &rows.columns).await?);
    }
    write_tables(&objects.iter().collect::<Vec<_>>(), draft).await?;
    for (object, (_, rows)) in objects.iter().zip(tables) {
        write_rows(run, object, rows, draft).await?;
    }
    Ok(objects.into_iter().collect())
}

async fn write_rows(
    run: &mut RunState,
    table: &Object,
    rows: &RowSelection,
    draft: &mut Draft,
) -> Result<()> {
    let (connection, server) = merge_connection(run).await?;
    let RowSelection {
        relation,
        alias,
        condition,
        ..
    } = rows;
    let source = RowSource {
        from: format!("{} AS {alias} WHERE {condition}", relation.own_rows),
        qualifier: alias.clone(),
    };
    let mut file = RowFile::create(table, server, draft).await?;
    file.append(connection, &source).await?;
    for inexact in file.finish(draft).await? {
        server.warnings.add(format!("a copy leaves out {inexact}"));
    }
    Ok(())
}

/// A restore is proved by the definition as the server words it, so the server is asked.
async fn plain_table(run: &mut RunState, name: &Name, columns: &[Column]) -> Result<Object> {
    let plain = |column: &Column| Column {
        name: column.name.clone(),
        data_type: column.data_type.clone(),
        is_nullable: true,
        ..Column::default()
    };
    let columns: Vec<_> = columns.iter().map(plain).collect();
    let sample = run.staging.for_merge("sample");
    create_table(&mut run.control, &sample, &columns, &[]).await?;
    let mut table = read_table(&mut run.control, &run.server, &sample).await?;
    execute(&mut run.control, format!("DROP TABLE {}", quoted(&sample))).await?;
    let elements = &mut table.definition.elements;
    elements.retain(|element| !element.is_primary_key() && element.name != STAGING_ROW);
    Ok(table_object(&ObjectId::table(name), table))
}
