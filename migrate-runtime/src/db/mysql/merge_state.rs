//! What the backend remembers of a merge, from its first staging table until they are dropped.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Name;

use crate::db::RelationUse;

#[derive(Default)]
pub(super) struct MergeState {
    /// The staging tables, by their quoted names.
    pub tables: BTreeMap<String, MergeTable>,
    /// What the queries of the coming undo read.
    pub reads: Vec<RelationUse>,
    /// The tables that get edits and nothing else.
    pub only_edited: BTreeSet<Name>,
    /// For tables that will be reloaded, the staging tables that were created to be locked too.
    pub prepared: BTreeMap<Name, String>,
    /// The tables that the foreign keys of those refer to.
    pub parents_of_prepared: BTreeSet<Name>,
    /// The tables whose copies did not load with all their derived values.
    pub inexact_tables: BTreeSet<Name>,
    /// Whether row locks stand in for a `LOCK TABLES` that the server has refused to this undo.
    pub has_row_locks: bool,
}

pub(super) struct MergeTable {
    pub name: String,
    pub columns: Vec<String>,
}

impl MergeState {
    pub fn is_under_way(&self) -> bool {
        !self.tables.is_empty()
    }
}
