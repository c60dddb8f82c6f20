//! What SQL in a database can run or write to, although no object of its catalog describes it.

use migrate_plan::Name;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Externals {
    pub libraries: Vec<Library>,
    /// The event triggers that are switched on, those of extensions too.
    pub event_triggers: Vec<EventTrigger>,
    /// Tables whose rows are on another server.
    pub foreign_tables: Vec<Name>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub incoming_keys: Vec<IncomingKey>,
}

/// A foreign key by which a write to a table of this database changes a table of another.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct IncomingKey {
    /// Qualified with its database.
    pub child: Name,
    pub parent: Name,
    pub acts_on_delete: bool,
    pub acts_on_update: bool,
}

/// The routines and operators of one extension, or of none, that may write and whose code cannot be
/// read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Library {
    /// In lower case.
    pub routines: Vec<Name>,
    /// The extension's own tables, as far as its routines may write them for this account.
    pub tables: Vec<Name>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct EventTrigger {
    /// The commands that it fires on, such as `ALTER TABLE`. With none, it fires on all.
    pub tags: Vec<String>,
    /// The SQL of its function, if that is written in SQL.
    pub body: Option<String>,
}
