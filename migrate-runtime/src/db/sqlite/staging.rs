//! The row merge's staging tables, which live in the scratch database.

use super::connection::Connection;
use super::quote::{identifier, identifier_list, literal};
use super::scratch::SCRATCH;
use crate::db::traits::{STAGING_ROW, StagingTable};
use crate::error::Result;
use crate::model::{Column, ColumnKind, Relation};

/// The size that the planner is told for every staging table. It takes a table without statistics
/// to have a million rows, and might then scan the application's table and probe ours. With a much
/// smaller number it might join two large staging tables without their indexes.
const CLAIMED_ROWS: u32 = 1000;

pub(super) async fn create_staging(live: &Connection, table: &StagingTable) -> Result<Relation> {
    let name = format!("migrate~staging_{}", table.number);
    let quoted = identifier(&name);
    let mut columns = vec![format!("{} INTEGER PRIMARY KEY", identifier(STAGING_ROW))];
    columns.extend(table.columns.iter().map(column_definition));
    let mut statements = vec![format!(
        "CREATE TABLE {SCRATCH}.{quoted} ({})",
        columns.join(", ")
    )];
    let mut statistics = vec![format!("({}, NULL, '{CLAIMED_ROWS}')", literal(&name))];
    for (number, columns) in table.indexes.iter().enumerate() {
        let index = format!("{name}_{number}");
        statements.push(format!(
            "CREATE INDEX {SCRATCH}.{} ON {quoted} ({})",
            identifier(&index),
            identifier_list(columns)
        ));
        statistics.push(format!(
            "({}, {}, '{CLAIMED_ROWS}{}')",
            literal(&name),
            literal(&index),
            " 1".repeat(columns.len())
        ));
    }
    // This gathers nothing. It creates the table for statistics, and has the planner read that.
    let analyze = format!("ANALYZE {SCRATCH}.sqlite_schema");
    statements.push(format!(
        "{analyze}; INSERT INTO {SCRATCH}.sqlite_stat1 VALUES {}; {analyze}",
        statistics.join(", ")
    ));
    live.execute(statements.join("; ")).await?;
    let name = format!("{SCRATCH}.{quoted}");
    Ok(Relation {
        own_rows: name.clone(),
        name,
    })
}

fn column_definition(column: &Column) -> String {
    let definition = format!("{} {}", identifier(&column.name), column.data_type);
    match (&column.kind, &column.default) {
        (ColumnKind::Generated(clause), _) => format!("{definition} {clause}"),
        (_, Some(default)) => format!("{definition} DEFAULT ({default})"),
        (_, None) => definition,
    }
}
