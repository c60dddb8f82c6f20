//! The server's own evidence of what a transaction touched.

use migrate_plan::Name;
use serde::{Deserialize, Serialize};

use super::object::ObjectId;

/// Tables go by their names from before the transaction.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ObservedChanges {
    /// Tables whose rows it wrote.
    pub written: Vec<Name>,
    /// Tables that it locked as a change of schema or a truncation does.
    pub altered: Vec<Name>,
    /// Other objects that it created, changed or dropped, as far as the server tells.
    pub objects: Vec<ObjectId>,
}

impl ObservedChanges {
    /// Adds what a later transaction touched.
    pub fn extend(&mut self, later: Self) {
        self.written.extend(later.written);
        self.altered.extend(later.altered);
        self.objects.extend(later.objects);
    }
}

impl ObservedChanges {
    /// The objects and tables whose definitions may have changed.
    pub fn touched(&self) -> impl Iterator<Item = ObjectId> {
        let tables = self.altered.iter().map(ObjectId::table);
        tables.chain(self.objects.iter().cloned())
    }
}
