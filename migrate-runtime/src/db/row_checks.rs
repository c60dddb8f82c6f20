//! Questions about a table's rows that the same SQL answers on every database.

use migrate_plan::Name;

use super::traits::Query;
use crate::error::Result;
use crate::model::ForeignKey;
use crate::support::sql::{identifier, qualified};

/// How many rows of `child` point to no row through `key`.
pub(crate) async fn count_orphans(
    backend: &mut dyn Query,
    child: &Name,
    key: &ForeignKey,
) -> Result<u64> {
    let dialect = backend.dialect();
    let mut filled = Vec::new();
    let mut equal = Vec::new();
    for (column, parent_column) in key.columns.iter().zip(&key.parent_columns) {
        let column = identifier(dialect, column);
        filled.push(format!("c.{column} IS NOT NULL"));
        equal.push(format!(
            "p.{} = c.{column}",
            identifier(dialect, parent_column)
        ));
    }
    let sql = format!(
        "SELECT COUNT(*) FROM {} c WHERE {} AND NOT EXISTS (SELECT 1 FROM {} p WHERE {})",
        qualified(dialect, child),
        filled.join(" AND "),
        qualified(dialect, &key.parent),
        equal.join(" AND "),
    );
    match backend.query(&sql).await?.first() {
        Some(row) => row.number(0),
        None => Ok(0),
    }
}

/// Whether `table` has a row, or if `columns` are given, a value in one of them.
pub(crate) async fn holds_data(
    backend: &mut dyn Query,
    table: &Name,
    columns: &[String],
) -> Result<bool> {
    let dialect = backend.dialect();
    let mut sql = format!("SELECT 1 FROM {}", qualified(dialect, table));
    if !columns.is_empty() {
        let filled: Vec<_> = columns
            .iter()
            .map(|column| format!("{} IS NOT NULL", identifier(dialect, column)))
            .collect();
        sql += &format!(" WHERE {}", filled.join(" OR "));
    }
    Ok(!backend.query(&format!("{sql} LIMIT 1")).await?.is_empty())
}
