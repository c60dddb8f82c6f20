//! Writing names and values into SQLite's SQL.

use migrate_plan::Dialect;

use crate::support::sql;

pub(super) fn identifier(name: &str) -> String {
    sql::identifier(Dialect::Sqlite, name)
}

pub(super) fn literal(text: &str) -> String {
    sql::literal(Dialect::Sqlite, text)
}

/// The texts as literals with commas between them, for `IN (…)`.
pub(super) fn literal_list<'a>(texts: impl Iterator<Item = &'a str>) -> String {
    texts.map(literal).collect::<Vec<_>>().join(", ")
}
