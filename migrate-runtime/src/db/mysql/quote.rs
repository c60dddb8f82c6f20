//! Writing names, values and lists into SQL.

use migrate_plan::Dialect;

use crate::support::sql;

pub(super) fn quoted(name: &str) -> String {
    sql::identifier(Dialect::MySql, name)
}

pub(super) fn literal(text: &str) -> String {
    sql::literal(Dialect::MySql, text)
}

pub(super) fn comma_separated(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}
