//! Questions about a table's rows that the same SQL answers on every database.

use migrate_plan::Name;

use super::traits::{Backend, Query, Value};
use crate::error::Result;
use crate::model::{Catalog, ForeignKey, Object};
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

/// Whether `table` has a row, or if `columns` are given, a value in one of them that is not just
/// its constant default.
pub(crate) async fn holds_data(
    backend: &mut dyn Backend,
    catalog: &Catalog,
    table: &Object,
    columns: &[String],
) -> Result<bool> {
    if table.columns().is_empty() {
        return Ok(false);
    }
    let dialect = backend.dialect();
    let name = &table.id.name;
    let mut sql = format!("SELECT 1 FROM {}", qualified(dialect, name));
    if !columns.is_empty() {
        let shape = backend.shape(catalog, name, catalog)?;
        let mut filled = Vec::new();
        for name in columns {
            let quoted = identifier(dialect, name);
            let mut condition = format!("{quoted} IS NOT NULL");
            if let Some(column) = shape.column(name)
                && let Some(default) = column.default.as_deref().filter(|sql| is_constant(sql))
            {
                let [value, default] = [&*quoted, default].map(|sql| Value { sql, column });
                let is_default = backend.syntax().is_identical(value, default);
                condition += &format!(" AND NOT ({is_default})");
            }
            filled.push(condition);
        }
        sql += &format!(" WHERE {}", filled.join(" OR "));
    }
    Ok(!backend.query(&format!("{sql} LIMIT 1")).await?.is_empty())
}

/// Whether evaluating the default `sql` calls nothing. A doubt only costs a rescue copy.
fn is_constant(sql: &str) -> bool {
    !sql.trim_start_matches('(').contains('(') && !sql.to_lowercase().contains("next")
}
