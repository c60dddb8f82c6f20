//! The step from one catalog to the next, so that the journal holds each definition once and not
//! once a stage.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::{Catalog, Object, ObjectId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CatalogDelta {
    set: Vec<Arc<Object>>,
    removed: Vec<ObjectId>,
}

impl CatalogDelta {
    pub fn between(old: &Catalog, new: &Catalog) -> Self {
        let mut delta = Self::default();
        for change in old.changes(new) {
            match change {
                (_, Some(object)) => delta.set.push(Arc::clone(object)),
                (gone, None) => delta.removed.extend(gone.map(|object| object.id.clone())),
            }
        }
        delta
    }

    /// Takes `catalog` one step on, and returns the step back.
    pub fn apply(&self, catalog: &mut Catalog) -> Self {
        let mut back = Self::default();
        for id in &self.removed {
            back.set.extend(catalog.remove(id));
        }
        for object in &self.set {
            match catalog.insert(Arc::clone(object)) {
                Some(replaced) => back.set.push(replaced),
                None => back.removed.push(object.id.clone()),
            }
        }
        back
    }
}
