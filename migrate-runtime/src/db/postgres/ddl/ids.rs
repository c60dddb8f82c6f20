//! How the server knows an object. Backups and journals hold this too, so no field may be renamed.

use serde::{Deserialize, Serialize};

use super::json::{is_default, to_json};
use crate::model::Object;

/// The id of the system catalog `pg_class`.
pub(crate) const RELATIONS: u32 = 1259;
/// The id of the system catalog `pg_type`.
pub(crate) const TYPES: u32 = 1247;

/// The server's ids for an object, which stay the same through a rename. As JSON, this is the
/// object's `detail`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ServerIds {
    pub key: ObjectKey,
    /// The ids of an enum's labels, a composite type's attributes, or a hypertable's chunks.
    pub members: Vec<u32>,
    /// A relation's file, which changes when it is emptied, rewritten or refreshed.
    pub file: u32,
    #[serde(default)]
    pub facts: ObjectFacts,
}

/// What matters for making an object again, but is no part of its definition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ObjectFacts {
    /// For an extension's table, the extension's version.
    #[serde(skip_serializing_if = "is_default")]
    pub version: Option<String>,
    /// Whether it is a check that may refuse a row today which it once accepted.
    #[serde(skip_serializing_if = "is_default")]
    pub unstable: bool,
    /// Whether it is a domain's check that is best added after the rows are loaded, since its
    /// function may have been replaced.
    #[serde(skip_serializing_if = "is_default")]
    pub follows_rows: bool,
    /// Whether its definition or comment has a character that comes back from UTF-8 as other bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub has_lossy_text: bool,
    /// How many rows broke a validated constraint before the run.
    #[serde(skip_serializing_if = "is_default")]
    pub violations: u64,
    /// Whether it is a trigger that the server accepts only while its table has no generated
    /// column.
    #[serde(skip_serializing_if = "is_default")]
    pub precedes_generated: bool,
    /// For the database, the settings under which its sessions compute values.
    #[serde(skip_serializing_if = "is_default")]
    pub locale: Vec<(String, String)>,
    /// The role that it belongs to, if the account lacked that role's rights.
    #[serde(skip_serializing_if = "is_default")]
    pub other_owner: Option<String>,
    /// The server's numbers for a table's columns, if dropped ones have left gaps between them.
    #[serde(skip_serializing_if = "is_default")]
    pub column_numbers: Vec<u32>,
}

/// The id of a system catalog, and of a row in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ObjectKey(pub u32, pub u32);

impl ServerIds {
    pub fn of(object: &Object) -> Self {
        object
            .detail
            .as_str()
            .and_then(|text| serde_json::from_str(text).ok())
            .unwrap_or_default()
    }

    /// The number of a table's column, which stays the same through a rename and is never reused.
    pub fn column_number(&self, position: usize) -> u32 {
        let listed = self.facts.column_numbers.get(position);
        listed.copied().unwrap_or(position as u32 + 1)
    }

    /// The JSON is kept as text, which takes a fraction of the memory of a tree.
    pub fn detail(&self) -> serde_json::Value {
        if is_default(&self.facts) {
            to_json(&(self.key, &self.members, self.file)).into()
        } else {
            to_json(&(self.key, &self.members, self.file, &self.facts)).into()
        }
    }
}
