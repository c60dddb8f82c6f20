//! Turning the answer to `SHOW CREATE TABLE` into a definition that gives the same table again.

use migrate_plan::Name;
use sqlx::MySqlConnection;
use sqlx::mysql::MySqlRow;

use super::collations;
use super::detail::ObjectDetail;
use super::element::{Element, ElementKind};
use super::literals::{as_utf8, recover_question_marks};
use super::qualifier::requalified;
use super::table_definition::TableDefinition;
use super::time_zone::stores_zoned_values;
use crate::db::mysql::connection::{RAW_RESULTS, bytes, execute, fetch_raw_rows};
use crate::db::mysql::quote::quoted;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{ForeignKey, Object, ObjectId, Table};

/// A table as it is now.
pub(crate) struct LiveTable {
    pub definition: TableDefinition,
    /// Its next `AUTO_INCREMENT` value.
    pub counter: Option<u64>,
}

pub(crate) async fn read_table(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &str,
) -> Result<LiveTable> {
    execute(connection, RAW_RESULTS).await?;
    let answer = fetch_raw_rows(connection, format!("SHOW CREATE TABLE {}", quoted(table))).await?;
    let create = answer.first().and_then(|row| bytes(row, 1));
    normalize(connection, server, table, create.unwrap_or_default()).await
}

/// The catalog's object for the table that `row` describes.
pub(super) async fn describe_table(
    connection: &mut MySqlConnection,
    server: &Server,
    id: &ObjectId,
    row: &MySqlRow,
) -> Result<Object> {
    let name = &id.name.name;
    let create = bytes(row, 1).unwrap_or_default();
    let table = normalize(connection, server, name, create).await?;
    Ok(table_object(id, table))
}

pub(crate) fn table_object(id: &ObjectId, table: LiveTable) -> Object {
    let LiveTable {
        definition,
        counter,
    } = table;
    let name = &id.name.name;
    let columns = definition.all(ElementKind::Column);
    let mut object = Object::new(id.clone(), definition.create_statement(name, None));
    object.table = Some(Table {
        columns: columns.map(|column| column.name.clone()).collect(),
        foreign_keys: definition
            .all(ElementKind::ForeignKey)
            .map(foreign_key)
            .collect(),
        children: definition
            .merged_tables()
            .into_iter()
            .map(Name::bare)
            .collect(),
        recomputed_by_alter: stores_zoned_values(&definition),
        ignores_rollback: !definition.is_transactional(),
        ..Table::default()
    });
    let detail = ObjectDetail {
        counter,
        ..ObjectDetail::default()
    };
    detail.attach_to(object)
}

async fn normalize(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &str,
    create: &[u8],
) -> Result<LiveTable> {
    let create = requalified(&as_utf8(create), "", &server.database, None);
    let mut definition = TableDefinition::parse(&create)?;
    recover_question_marks(connection, table, &mut definition).await?;
    collations::leave_out_inherited(&mut definition);
    if !server.is_mariadb() {
        collations::add_implied(connection, &mut definition).await?;
    }
    let counter = definition.take_counter();
    Ok(LiveTable {
        definition,
        counter,
    })
}

fn foreign_key(key: &Element) -> ForeignKey {
    let reference = key.reference();
    ForeignKey {
        columns: reference.columns,
        parent: Name {
            schema: reference.database,
            name: reference.parent,
        },
        parent_columns: reference.parent_columns,
        acts_on_delete: reference.acts_on_delete,
        acts_on_update: reference.acts_on_update,
        validated: false,
    }
}
