//! One object of a database.

use std::fmt;

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

use super::externals::Externals;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ObjectId {
    pub kind: ObjectKind,
    pub name: Name,
    /// Tells apart objects of one kind and name: argument types, a trigger's table. Empty for
    /// tables.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub qualifier: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Object {
    pub id: ObjectId,
    /// All that undo must bring back, as text that is the same whenever the object is. It therefore
    /// holds no counters and no internal ids.
    pub definition: String,
    /// The table or view it belongs to: that of an index, constraint, trigger, policy or owned
    /// sequence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part_of: Option<Name>,
    /// What it cannot exist without, beside `part_of`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub depends_on: Vec<ObjectId>,
    /// The SQL that runs when a trigger or rule fires, a routine is called or a view is written to.
    /// It is scanned for the names of tables and routines.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub body: String,
    /// Whether using it runs code that may write and that `body` does not show.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub opaque: bool,
    /// Present only on the object for the database itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub externals: Option<Box<Externals>>,
    /// The revision of the backend's reader that first listed such objects. The database's own
    /// object has the revision that read its catalog.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub revision: u32,
    /// Whether a newly made database has it too, so that it does not count against being empty.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub built_in: bool,
    /// Whether it belongs to a role whose rights the account lacks, so that the account can neither
    /// drop it nor make it again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_other_owner: bool,
    /// Whether a failed concurrent index build left it: undo drops it, but never brings it back.
    #[serde(rename = "debris", default, skip_serializing_if = "std::ops::Not::not")]
    pub is_invalid_index: bool,
    /// The state of parts that no undo can put back, such as an extension's members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parts_digest: Option<PartsDigest>,
    /// Present exactly if the kind is `Table`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<Table>,
    /// Whatever else the backend needs to put it back. Shared code never looks at it.
    #[serde(default, skip_serializing_if = "serde_json::Value::is_null")]
    pub detail: serde_json::Value,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PartsDigest {
    /// Differs once the object has been made anew, after which the digests cannot be compared.
    pub instance: String,
    pub digest: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Table {
    pub columns: Vec<String>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The tables that a change to this one also applies to: partitions, heirs, a virtual table's
    /// shadow tables.
    pub children: Vec<Name>,
    /// Whether a rollback leaves its rows changed, as with MyISAM.
    pub ignores_rollback: bool,
    /// Whether SQLite's `VACUUM` may give its rows new rowids.
    pub loose_rowids: bool,
    /// Whether any `ALTER TABLE` may change its values, by computing generated columns again in
    /// another time zone.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub recomputed_by_alter: bool,
    #[serde(skip_serializing_if = "Denied::is_nothing")]
    pub denied: Denied,
}

/// What the account may not do with a table of another role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Denied {
    /// To read every row.
    pub reading: bool,
    /// To keep its writers waiting.
    pub locking: bool,
    /// To write to it in any way.
    pub writing: bool,
}

impl Denied {
    pub fn is_nothing(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ForeignKey {
    pub columns: Vec<String>,
    pub parent: Name,
    pub parent_columns: Vec<String>,
    /// Whether deleting a parent row changes child rows.
    pub acts_on_delete: bool,
    /// Whether changing a parent's key changes child rows.
    pub acts_on_update: bool,
    /// Whether the server has checked every row, and checks them again when the key is put back.
    pub validated: bool,
}

impl ObjectId {
    pub fn new(kind: ObjectKind, name: Name) -> Self {
        Self {
            kind,
            name,
            qualifier: String::new(),
        }
    }

    pub fn table(name: &Name) -> Self {
        Self::new(ObjectKind::Table, name.clone())
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            ObjectKind::Database => return formatter.write_str("the database's settings"),
            ObjectKind::MaterializedView => "materialized view".to_owned(),
            ObjectKind::Other => "object".to_owned(),
            kind => format!("{kind:?}").to_lowercase(),
        };
        write!(formatter, "{kind} `{}`", self.name)?;
        if self.qualifier.is_empty() {
            Ok(())
        } else {
            write!(formatter, " ({})", self.qualifier)
        }
    }
}

impl Object {
    pub fn new(id: ObjectId, definition: String) -> Self {
        Self {
            id,
            definition,
            part_of: None,
            depends_on: Vec::new(),
            body: String::new(),
            opaque: false,
            externals: None,
            revision: 0,
            built_in: false,
            has_other_owner: false,
            is_invalid_index: false,
            parts_digest: None,
            table: None,
            detail: serde_json::Value::Null,
        }
    }

    /// Its columns, if it is a table.
    pub fn columns(&self) -> &[String] {
        self.table.as_ref().map_or(&[], |table| &table.columns)
    }

    /// Its foreign keys, if it is a table.
    pub fn foreign_keys(&self) -> &[ForeignKey] {
        self.table.as_ref().map_or(&[], |table| &table.foreign_keys)
    }

    /// The table that it is, or is part of.
    pub fn owner(&self) -> Option<&Name> {
        if self.table.is_some() {
            Some(&self.id.name)
        } else {
            self.part_of.as_ref()
        }
    }
}

fn is_zero(number: &u32) -> bool {
    *number == 0
}
