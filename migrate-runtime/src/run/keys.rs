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

impl TablesByKey {
    pub fn of<'a>(
        backend: &dyn Backend,
        catalog: &Catalog,
        tables: impl Iterator<Item = &'a Name>,
    ) -> Result<Self> {
        let mut sorted = Self::default();
        for name in tables {
            let Some(table) = catalog.table(name) else {
                continue;
            };
            let shape = backend.shape(catalog, name, catalog)?;
            let list = if !shape.keys.is_empty() {
                &mut sorted.keyed
            } else if shape.columns.is_empty() && !table.children.is_empty() {
                &mut sorted.rowless
            } else {
                &mut sorted.keyless
            };
            list.push(name.clone());
        }
        Ok(sorted)
    }
}
