//! Which tables `backup_exclude` leaves out of a full backup.

use std::collections::BTreeSet;

use migrate_plan::{Name, glob};

use crate::model::{Catalog, DatabaseInfo, ObjectId};

#[derive(Default)]
pub(crate) struct Exclusion {
    pub tables: BTreeSet<Name>,
    /// SQLite's virtual tables that a pattern fits. Emptying their shadow tables would break them.
    pub unexcludable: Vec<Name>,
}

impl Exclusion {
    /// `catalog` must lack the history and the journal, which no backup can do without.
    pub fn of(patterns: &[String], catalog: &Catalog, info: &DatabaseInfo) -> Self {
        let mut exclusion = Self::default();
        let tables = catalog.tables().map(|(name, _)| name);
        let mut waiting: Vec<_> = tables.filter(|name| fits(patterns, name, info)).collect();
        while let Some(name) = waiting.pop() {
            let Some(table) = catalog.get(&ObjectId::table(name)) else {
                continue;
            };
            let is_shadow = table.part_of.is_some();
            if info.capabilities().has_shadow_tables && (is_shadow || table.columns().is_empty()) {
                if !is_shadow {
                    exclusion.unexcludable.push(name.clone());
                }
            } else if exclusion.tables.insert(name.clone()) {
                // The rows of a partitioned table are in its partitions.
                waiting.extend(table.table.iter().flat_map(|table| &table.children));
            }
        }
        exclusion
    }
}

/// Where there are no schemas, the database's name stands in for one.
fn fits(patterns: &[String], table: &Name, info: &DatabaseInfo) -> bool {
    let schema = table.schema.as_ref().unwrap_or(&info.database);
    let full_name = format!("{schema}.{}", table.name);
    patterns.iter().any(|pattern| {
        // Otherwise `log*` would take every table of a schema `logistics`.
        let names_schema = pattern.contains('.');
        glob::matches(pattern, &table.name) || (names_schema && glob::matches(pattern, &full_name))
    })
}
