//! Creating a merge's staging tables, and loading copies into them.

use sqlx::MySqlConnection;

use super::column::names_in;
use super::column_type::{ColumnType, Family};
use crate::db::mysql::backend::RunState;
use crate::db::mysql::connection::{execute, fetch_row};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::error_codes::{ROW_TOO_LARGE, failed_with};
use crate::db::mysql::merge_state::MergeTable;
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::row_loader::{Fidelity, RowLoad, load_rows};
use crate::db::mysql::schema::{Element, ElementKind, TableDefinition};
use crate::db::{STAGING_ROW, StagingTable};
use crate::error::Result;
use crate::model::{Column, ColumnKind, Object, Relation, TableShape};
use crate::storage::Backup;
use crate::support::fault;

/// An index entry has 3072 bytes at most, and a character up to four.
const INDEXED_CHARACTERS: usize = 700;
const MOST_INDEX_PARTS: usize = 16;
const MOST_INDEXES: usize = 63;
/// Below this, even the worst plan for a join is quick.
const ROWS_WORTH_STATISTICS: u64 = 200;

pub(super) async fn create_staging(run: &mut RunState, table: &StagingTable) -> Result<Relation> {
    let name = run.staging.for_merge(table.number);
    let relation = Relation {
        name: quoted(&name),
        own_rows: quoted(&name),
    };
    let columns = table.columns.iter().map(|column| column.name.clone());
    let entry = MergeTable {
        name: name.clone(),
        columns: columns.collect(),
    };
    run.merge.tables.insert(relation.name.clone(), entry);
    create_table(&mut run.control, &name, &table.columns, &table.indexes).await?;
    fault::point("merge-staging-created");
    Ok(relation)
}

/// Creates a table with `columns`, and with [`STAGING_ROW`] as its primary key.
pub(super) async fn create_table(
    control: &mut MySqlConnection,
    name: &str,
    columns: &[Column],
    indexes: &[Vec<String>],
) -> Result<()> {
    let mut columns = columns.to_vec();
    loop {
        let created = execute(control, create_statement(name, &columns, indexes)).await;
        // The application's table may have left no room in its rows for our own columns.
        if !failed_with(&created, ROW_TOO_LARGE) || !move_longest_out_of_row(&mut columns) {
            return created.map(drop);
        }
    }
}

fn create_statement(name: &str, columns: &[Column], indexes: &[Vec<String>]) -> String {
    let mut elements = Vec::new();
    for column in columns {
        elements.push(column_definition(column, columns));
    }
    elements.push(format!(
        "{} bigint NOT NULL AUTO_INCREMENT PRIMARY KEY",
        quoted(STAGING_ROW)
    ));
    let mut keys = Vec::new();
    for index in indexes {
        let key = index_definition(index, columns).filter(|key| !keys.contains(key));
        keys.extend(key);
    }
    keys.truncate(MOST_INDEXES);
    format!(
        "DROP TABLE IF EXISTS {0}; CREATE TABLE {0} ({1}) ENGINE = InnoDB ROW_FORMAT = DYNAMIC",
        quoted(name),
        [elements, keys].concat().join(", ")
    )
}

fn column_definition(column: &Column, columns: &[Column]) -> String {
    let head = format!("{} {}", quoted(&column.name), column.data_type);
    let is_present = |name: &String| columns.iter().any(|other| other.name == *name);
    match (&column.kind, &column.default) {
        (ColumnKind::Generated(clause), _) => format!("{head} {clause}"),
        (_, Some(default)) if names_in(default).iter().all(is_present) => {
            format!("{head} NULL DEFAULT {default}")
        }
        _ => format!("{head} NULL"),
    }
}

/// The index ends before a column that none can have.
fn index_definition(index: &[String], columns: &[Column]) -> Option<String> {
    let prefix = INDEXED_CHARACTERS / index.len().clamp(1, MOST_INDEX_PARTS);
    let mut parts = Vec::new();
    for name in index.iter().take(MOST_INDEX_PARTS) {
        let Some(column) = columns.iter().find(|column| column.name == *name) else {
            break;
        };
        let data_type = ColumnType::parse(&column.data_type);
        match data_type.family {
            Family::Json | Family::Opaque => break,
            Family::Text | Family::Bytes if data_type.capacity() > prefix => {
                parts.push(format!("{}({prefix})", quoted(name)));
            }
            // A `TEXT` or a `BLOB` needs a prefix, even if that is all of it.
            Family::Text | Family::Bytes if data_type.is_out_of_row() => {
                parts.push(format!("{}({})", quoted(name), data_type.capacity() / 4));
            }
            _ => parts.push(quoted(name)),
        }
    }
    if parts.is_empty() {
        return None;
    }
    Some(format!("KEY ({})", comma_separated(parts)))
}

/// Makes the longest `VARCHAR` or `VARBINARY` a `TEXT` or a `BLOB`. Returns whether there was one.
fn move_longest_out_of_row(columns: &mut [Column]) -> bool {
    let candidates = columns
        .iter_mut()
        .filter(|column| column.data_type.starts_with("var"));
    let Some(column) =
        candidates.max_by_key(|column| ColumnType::parse(&column.data_type).capacity())
    else {
        return false;
    };
    let name = if column.data_type.starts_with("varchar") {
        "text"
    } else {
        "blob"
    };
    let collation = column.data_type.split_once(')').unwrap_or_default().1;
    column.data_type = format!("{name}{collation}");
    column.default = column.default.take().map(|default| format!("({default})"));
    true
}

pub(super) async fn load_staging(
    run: &mut RunState,
    staging: &Relation,
    table: &Object,
    shape: &TableShape,
    copy: &Backup,
) -> Result<()> {
    let name = &table.id.name;
    let definition = TableDefinition::parse(&table.definition)?;
    let Some(target) = run.merge.tables.get_mut(&staging.name) else {
        return Err(MySqlError::UnknownDefinition(name.clone()).into());
    };
    let control = &mut run.control;
    if (definition.all(ElementKind::Column)).any(Element::is_computed_and_stored) {
        add_generated_columns(control, target, shape).await?;
    }
    let row = quoted(STAGING_ROW);
    let last = fetch_row(control, format!("SELECT MAX({row}) FROM {}", staging.name)).await?;
    let load = RowLoad {
        name,
        definition: &definition,
        staging_name: &target.name,
        condition: last.get(0).map(|last| format!("{row} > {last}")),
        is_shared: true,
    };
    if load_rows(control, &run.server, &load, copy).await? == Fidelity::OtherDerivedValues {
        run.merge.inexact_tables.insert(name.clone());
    }
    fault::point("merge-staging-loaded");
    let rows = copy.file_of(name).map_or(0, |file| file.content.rows);
    refresh_statistics(control, &staging.name, rows).await
}

/// A load is proved by the stored generated values too.
async fn add_generated_columns(
    control: &mut MySqlConnection,
    table: &mut MergeTable,
    shape: &TableShape,
) -> Result<()> {
    let mut clauses = Vec::new();
    for column in &shape.columns {
        if !column.is_stored() && !table.columns.contains(&column.name) {
            clauses.push(format!("ADD {}", column_definition(column, &shape.columns)));
            table.columns.push(column.name.clone());
        }
    }
    if !clauses.is_empty() {
        let sql = format!("ALTER TABLE {} {}", quoted(&table.name), clauses.join(", "));
        execute(control, sql).await?;
    }
    Ok(())
}

/// The server takes a new table's indexes for useless until it has looked at them, which it does
/// only some seconds after `added_rows` have come.
pub(super) async fn refresh_statistics(
    connection: &mut MySqlConnection,
    quoted_table: &str,
    added_rows: u64,
) -> Result<()> {
    if added_rows >= ROWS_WORTH_STATISTICS {
        execute(connection, format!("ANALYZE LOCAL TABLE {quoted_table}")).await?;
    }
    Ok(())
}
