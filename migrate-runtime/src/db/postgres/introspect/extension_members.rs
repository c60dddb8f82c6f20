//! Noticing changes to the objects that belong to an extension.
//!
//! The catalog leaves these objects out, so no undo puts them back and no backup holds them. The
//! proof compares only their digest.

use std::collections::HashMap;

use super::catalog_row::CatalogRow;
use crate::db::postgres::ddl::{Class, ObjectKey};
use crate::support::warnings::Warnings;

/// Each extension as one read of the catalog shows it.
#[derive(Default)]
pub(super) struct ExtensionMembers(HashMap<ObjectKey, Extension>);

struct Extension {
    name: String,
    /// The statement that creates it, which names its version and schema.
    create: String,
    members_digest: Option<String>,
}

impl ExtensionMembers {
    pub fn add(&mut self, row: &CatalogRow) {
        if row.class == Class::Extension {
            let extension = Extension {
                name: row.name.clone().unwrap_or_default(),
                create: row.create.clone(),
                members_digest: row.members_digest.clone(),
            };
            self.0.insert(row.key, extension);
        }
    }

    /// An extension that was updated or moved is passed over, since the catalog shows that change.
    pub fn warn_of_changes_since(&self, earlier: &Self, warnings: &Warnings) {
        for (key, now) in &self.0 {
            let Some(before) = earlier.0.get(key) else {
                continue;
            };
            if now.create == before.create && now.members_digest != before.members_digest {
                warnings.add(format!(
                    "objects that belong to extension `{}` were changed; once that has committed, \
                     no undo takes it back and no backup holds it",
                    now.name
                ));
            }
        }
    }
}
