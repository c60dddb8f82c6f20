//! The crate's quoting, for this dialect.

use migrate_plan::{Dialect, Name};

use crate::support::sql;

pub(super) fn identifier(name: &str) -> String {
    sql::identifier(Dialect::Postgres, name)
}

pub(super) fn qualified(name: &Name) -> String {
    sql::qualified(Dialect::Postgres, name)
}

/// The literal stays on one line, since some files of a copy are read line by line.
pub(super) fn literal(text: &str) -> String {
    sql::literal(Dialect::Postgres, text).replace('\n', "\\n")
}

pub(super) fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}
