//! Writing names and values into SQLite's SQL.

use migrate_plan::{Dialect, Name};

use crate::support::sql;

pub(super) fn identifier(name: &str) -> String {
    sql::identifier(Dialect::Sqlite, name)
}

/// A table of the database, and not a temporary one of the same name.
pub(super) fn in_main(table: &Name) -> String {
    format!("main.{}", identifier(&table.name))
}

pub(super) fn identifier_list(names: &[String]) -> String {
    let names: Vec<_> = names.iter().map(|name| identifier(name)).collect();
    names.join(", ")
}

/// The `columns` of `alias`. Without that, SQLite would take the name of a missing one for a text.
pub(super) fn qualified_list(alias: &str, columns: &[String]) -> String {
    let qualified = |column: &String| format!("{alias}.{}", identifier(column));
    columns.iter().map(qualified).collect::<Vec<_>>().join(", ")
}

pub(super) fn literal(text: &str) -> String {
    sql::literal(Dialect::Sqlite, text)
}

/// The texts as literals with commas between them, for `IN (…)`.
pub(super) fn literal_list<'a>(texts: impl Iterator<Item = &'a str>) -> String {
    texts.map(literal).collect::<Vec<_>>().join(", ")
}
