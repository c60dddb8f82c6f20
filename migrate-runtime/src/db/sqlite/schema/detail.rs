//! What this backend keeps in an object's `detail`. Its serde form is part of the stored format.

use serde::{Deserialize, Serialize};

use crate::db::sqlite::quote::identifier;
use crate::model::Object;

/// What putting an object back needs beside its SQL.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::sqlite) struct Detail {
    /// Its rowid in `sqlite_schema`, from which the order that triggers fire in follows.
    pub position: i64,
    pub is_virtual: bool,
    /// A name for the rowid, unless the table has none or a column holds it.
    pub rowid: Option<String>,
    /// The columns that are not generated.
    pub stored: Vec<String>,
    /// The generated columns whose values are on the disk.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub computed: Vec<String>,
    pub storage: Storage,
    /// The statements that fill a statistics table, where its definition is only their digest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<String>,
}

/// Where a table keeps its rows.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::db::sqlite) enum Storage {
    /// In this database: it is a plain table, or its module names its shadow tables to SQLite.
    #[default]
    Database,
    /// Its module cannot write.
    ReadOnly,
    /// This connection lacks its module, and so can neither read nor write it.
    NotLoaded,
    /// Its module can write, and does not say where. Only its rows show whether it has changed.
    Unknown,
}

impl Detail {
    pub fn of(object: &Object) -> Self {
        Self::deserialize(&object.detail).unwrap_or_default()
    }

    pub fn put_into(&self, object: &mut Object) {
        object.detail = serde_json::to_value(self).unwrap_or_default();
    }

    /// Whether copies hold its rows. Those of most virtual tables are in their shadow tables.
    pub fn has_own_rows(&self) -> bool {
        !self.is_virtual || self.storage == Storage::Unknown
    }

    /// The same with its computed columns among the stored ones, as a copy has them.
    pub fn with_computed(mut self) -> Self {
        self.stored.append(&mut self.computed);
        self
    }

    /// The names of the rowid and of the stored columns.
    pub fn column_names(&self) -> Vec<String> {
        self.rowid.iter().chain(&self.stored).cloned().collect()
    }

    /// The rowid and the stored columns, as a list for SQL.
    pub fn column_list(&self) -> String {
        let mut columns = Vec::from_iter(self.rowid.clone());
        columns.extend(self.stored.iter().map(|column| identifier(column)));
        columns.join(", ")
    }
}

/// Whether `object` is a virtual table with this `storage`, whose rows are in no plain table.
pub(in crate::db::sqlite) fn has_no_shadows(object: &Object, storage: Storage) -> bool {
    let Some(table) = &object.table else {
        return false;
    };
    let is_virtual = table.columns.is_empty();
    is_virtual && table.children.is_empty() && Detail::of(object).storage == storage
}
