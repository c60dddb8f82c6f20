//! Which objects belong to roles whose rights the account lacks.

use std::collections::{HashMap, HashSet};

use super::catalog_row::CatalogRow;
use crate::db::postgres::ddl::{Class, ObjectKey, RELATIONS};

#[derive(Default)]
pub(super) struct OtherOwners {
    /// A superuser has none.
    pub roles: HashSet<String>,
    /// The owners of those objects that can have parts.
    wholes: HashMap<ObjectKey, String>,
}

impl OtherOwners {
    /// This must see all rows before [`Self::of`] sees the first.
    pub fn note_wholes(&mut self, rows: &[Box<CatalogRow>]) {
        for row in rows.iter().filter(|row| row.part_of.is_none()) {
            if let Some(owner) = self.named_by(row) {
                self.wholes.insert(row.own_key(), owner.clone());
            }
        }
    }

    /// The other role that the object, or what it is a part of, belongs to.
    pub fn of(&self, row: &CatalogRow) -> Option<String> {
        let whole = match row.class {
            Class::DomainCheck => row.parent,
            _ => row.part_of.map(|id| ObjectKey(RELATIONS, id)),
        };
        let owner = self.named_by(row).or_else(|| self.wholes.get(&whole?));
        owner.cloned()
    }

    fn named_by<'r>(&self, row: &'r CatalogRow) -> Option<&'r String> {
        row.owner()
            .filter(|owner| self.roles.contains(*owner) && !row.is_replaceable)
    }
}
