//! What the objects that an undo made again have in common with the originals.

use std::collections::HashMap;

use super::equivalence::is_same_object;
use super::ids::{ObjectKey, ServerIds};
use super::object::ObjectDdl;
use crate::error::Result;
use crate::model::{Catalog, Object};

/// The undo of an earlier stage knows objects by the ids and the text that they had before a later
/// stage's undo made them again.
#[derive(Default)]
pub(crate) struct Lineage {
    originals: HashMap<ObjectKey, ServerIds>,
    equivalents: HashMap<ObjectKey, Equivalent>,
}

/// Two definitions that say the same.
struct Equivalent {
    /// The server prints the object so now.
    printed: String,
    /// The object was made from this one.
    source: String,
}

impl Lineage {
    pub fn original_ids(&self, object: &Object) -> ServerIds {
        let ids = ServerIds::of(object);
        self.originals.get(&ids.key).cloned().unwrap_or(ids)
    }

    pub fn note_origin(&mut self, made: &Object, source: &Object) {
        self.originals
            .insert(ServerIds::of(made).key, self.original_ids(source));
    }

    /// Returns whether `made` differs from `source`, but only in how the server prints it.
    pub fn note_equivalence(&mut self, made: &Object, source: &Object) -> Result<bool> {
        let prints_differently = made.definition != source.definition
            && made.depends_on == source.depends_on
            && is_same_object(ObjectDdl::of(made)?, &ObjectDdl::of(source)?);
        if !prints_differently {
            return Ok(false);
        }
        let key = ServerIds::of(made).key;
        // `made` may carry the definition that the undo of a later stage gave it.
        let printed = match self.equivalents.remove(&key) {
            Some(earlier) if earlier.source == made.definition => earlier.printed,
            _ => made.definition.clone(),
        };
        let source = source.definition.clone();
        self.equivalents.insert(key, Equivalent { printed, source });
        Ok(true)
    }

    /// Gives each object the definition it was made from, where that is known to say the same.
    pub fn with_source_definitions(&self, mut catalog: Catalog) -> Catalog {
        if self.equivalents.is_empty() {
            return catalog;
        }
        let mut replacements = Vec::new();
        for object in catalog.objects() {
            if let Some(equivalent) = self.equivalents.get(&ServerIds::of(object).key)
                && equivalent.printed == object.definition
            {
                replacements.push(Object {
                    definition: equivalent.source.clone(),
                    ..object.clone()
                });
            }
        }
        for object in replacements {
            catalog.insert(object);
        }
        catalog
    }
}
