//! The foreign keys into and out of the merged tables.

use std::collections::HashSet;

use migrate_plan::Name;

use crate::db::Backend;
use crate::error::Result;
use crate::format::Orphans;
use crate::model::{Catalog, ForeignKey};
use crate::planning::undo_plan::UndoPlan;
use crate::run::keys::is_rowless;

/// A foreign key that is to hold after the undo, with partitions in place of their parents.
pub(super) struct NamedLink<'a> {
    pub child: Name,
    pub key: &'a ForeignKey,
    pub parents: Vec<Name>,
    pub is_returning: bool,
}

pub(super) struct LinkFinder<'a> {
    pub before: &'a Catalog,
    pub now: &'a Catalog,
    /// The keys that rows broke before the stage.
    pub orphans: &'a [Orphans],
}

impl<'a> LinkFinder<'a> {
    pub fn links_of(
        &self,
        backend: &dyn Backend,
        plan: &UndoPlan,
        merged: &HashSet<&Name>,
    ) -> Result<Vec<NamedLink<'a>>> {
        let mut links: Vec<NamedLink<'a>> = Vec::new();
        if merged.is_empty() {
            return Ok(links);
        }
        // A table that somebody else has made since refers to rows too.
        let is_others = |name: &Name| {
            let is_renamed = plan
                .tables
                .iter()
                .any(|table| table.now.as_ref() == Some(name));
            self.before.table(name).is_none() && !plan.created.contains(name) && !is_renamed
        };
        let others = self.now.tables().filter(|(name, _)| is_others(name));
        for (owner, table) in self.before.tables().chain(others) {
            for key in &table.foreign_keys {
                // An old orphan looks like a row whose parent the application has deleted. Such a
                // key is only counted, after the undo.
                if self.was_broken(owner, key) {
                    continue;
                }
                // Only the server can see to a key whose other end the account may not read.
                if self.now.hides_rows_of(owner) || self.now.hides_rows_of(&key.parent) {
                    continue;
                }
                let children = self.holders_of_rows(backend, owner)?;
                let parents = self.holders_of_rows(backend, &key.parent)?;
                let has_merged_parent = parents.iter().any(|parent| merged.contains(parent));
                for child in children {
                    let is_same = |link: &NamedLink<'_>| link.child == child && link.key == key;
                    let is_concerned = has_merged_parent || merged.contains(&child);
                    if is_concerned && !parents.is_empty() && !links.iter().any(is_same) {
                        links.push(NamedLink {
                            child,
                            key,
                            parents: parents.clone(),
                            is_returning: !self.is_there_now(owner, key),
                        });
                    }
                }
            }
        }
        Ok(links)
    }

    fn was_broken(&self, owner: &Name, key: &ForeignKey) -> bool {
        self.orphans.iter().any(|orphans| {
            let is_of_key = orphans.columns == key.columns && orphans.parent == key.parent;
            orphans.rows > 0 && orphans.table == *owner && is_of_key
        })
    }

    fn is_there_now(&self, owner: &Name, key: &ForeignKey) -> bool {
        let table = self.now.table(owner);
        table.is_some_and(|table| table.foreign_keys.contains(key))
    }

    /// `name` itself, or its partitions. There are none for a table that is not in this database.
    fn holders_of_rows(&self, backend: &dyn Backend, name: &Name) -> Result<Vec<Name>> {
        let catalog = self.catalog_with(name);
        let Some(table) = catalog.table(name) else {
            return Ok(Vec::new());
        };
        if !is_rowless(backend, catalog, name)? {
            return Ok(vec![name.clone()]);
        }
        let mut holders = Vec::new();
        for partition in &table.children {
            holders.extend(self.holders_of_rows(backend, partition)?);
        }
        Ok(holders)
    }

    pub fn catalog_with(&self, table: &Name) -> &'a Catalog {
        if self.before.table(table).is_some() {
            self.before
        } else {
            self.now
        }
    }
}
