//! The step from one catalog to the next, so that the journal holds each definition once and not once a stage.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Catalog, Object, ObjectId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Delta {
    set: Vec<Arc<Object>>,
    removed: Vec<ObjectId>,
}

impl Delta {
    pub fn between(old: &Catalog, new: &Catalog) -> Self {
        let is_new = |object: &&Arc<Object>| {
            old.0.get(&object.id).is_none_or(|known| !Arc::ptr_eq(known, object) && known != *object)
        };
        Self {
            set: new.0.values().filter(is_new).cloned().collect(),
            removed: old.0.keys().filter(|id| !new.0.contains_key(id)).cloned().collect(),
        }
    }

    /// Takes `catalog` one step on, and returns the step back.
    pub fn apply(&self, catalog: &mut Catalog) -> Self {
        let mut back = Self::default();
        back.set.extend(self.removed.iter().filter_map(|id| catalog.0.remove(id)));
        for object in &self.set {
            match catalog.0.insert(object.id.clone(), Arc::clone(object)) {
                Some(replaced) => back.set.push(replaced),
                None => back.removed.push(object.id.clone()),
            }
        }
        back
    }
}
