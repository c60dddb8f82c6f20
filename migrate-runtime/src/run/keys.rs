//! Which tables can be undone row by row.

use migrate_plan::Name;

use crate::db::Backend;
use crate::error::Result;
use crate::model::Catalog;

#[derive(Default)]
pub(super) struct TablesByKey {
    pub keyed: Vec<Name>,
    /// These go back whole.
    pub keyless: Vec<Name>,
    /// These have no rows but those of their partitions or shadow tables.
    pub rowless: Vec<Name>,
}

/// Whether the rows of `table` are all in its partitions or shadow tables.
pub(super) fn is_rowless(backend: &dyn Backend, catalog: &Catalog, table: &Name) -> Result<bool> {
    let has_children = catalog
        .table(table)
        .is_some_and(|table| !table.children.is_empty());
    Ok(has_children && backend.shape(catalog, table, catalog)?.columns.is_empty())
}

impl TablesByKey {
    pub fn of<'a>(
        backend: &dyn Backend,
        catalog: &Catalog,
        tables: impl Iterator<Item = &'a Name>,
    ) -> Result<Self> {
        let mut sorted = Self::default();
        for name in tables {
            // The changes to another role's table cannot be captured without these rights.
            let table = catalog.table(name);
            if table.is_none_or(|table| table.denied.reading || table.denied.locking) {
                continue;
            }
            let list = if !backend.shape(catalog, name, catalog)?.keys.is_empty() {
                &mut sorted.keyed
            } else if is_rowless(backend, catalog, name)? {
                &mut sorted.rowless
            } else {
                &mut sorted.keyless
            };
            list.push(name.clone());
        }
        Ok(sorted)
    }
}
