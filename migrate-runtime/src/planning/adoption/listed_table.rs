//! A table as adoption sees it, without reading the whole catalog.

use migrate_plan::Name;

pub(crate) struct ListedTable {
    /// It has a schema only on PostgreSQL.
    pub name: Name,
    pub columns: Vec<String>,
    /// Whether this account may read its rows.
    pub is_readable: bool,
    /// Whether it is where a bare name is created, or where our history is.
    pub is_in_own_schema: bool,
}
