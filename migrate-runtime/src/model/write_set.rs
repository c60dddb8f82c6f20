//! What a group of statements can change.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Name;
use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::object::{Object, ObjectId};
use super::statement::Executed;

/// What a group of statements can change. A position counts statements from the group's first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct WriteSet {
    /// Every object that they name, in lower case, whether or not it exists.
    pub named: BTreeSet<Name>,
    /// The existing tables that they can change, under their names from before.
    #[serde(with = "pairs")]
    pub tables: BTreeMap<Name, TableImpact>,
    /// The first statement of unknown effect.
    pub unknown_at: Option<usize>,
    /// What they change in other databases, with the position of the statement that does.
    pub elsewhere: Vec<(Name, usize)>,
    /// Whether they write rows in one way only, by `UPDATE` or by `INSERT`, and call no procedure.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub writes_in_one_way: bool,
    /// Whether they run code that can commit when no transaction is open around it.
    #[serde(skip)]
    pub may_commit: bool,
    /// Existing objects that undo would have to make anew, with all that depends on them.
    #[serde(skip)]
    pub destroyed: Vec<ObjectId>,
    /// Existing objects that undo would have to define again, leaving their dependents alone.
    #[serde(skip)]
    pub redefined: Vec<ObjectId>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TableImpact {
    /// The first statement after which no inverse brings the rows back.
    pub rewritten_at: Option<usize>,
    /// Whether all such statements only drop or retype columns, and so keep every row.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub only_columns_change: bool,
    /// The columns, in lower case, that the statements' own `SET` clauses assign.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub assigned_columns: BTreeSet<String>,
    /// The names it is given, in order.
    pub later_names: Vec<Name>,
    /// A column's name from before, and a name it is given.
    pub later_columns: Vec<(String, String)>,
    /// Whether a statement alters it, or gives it a part such as a trigger.
    #[serde(skip)]
    pub is_altered: bool,
    #[serde(skip)]
    pub writes: RowWrites,
}

/// The ways in which rows may be written.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RowWrites {
    pub inserts: bool,
    pub updates: bool,
    pub deletes: bool,
}

impl WriteSet {
    /// The tables whose rows only a copy brings back.
    pub fn rewritten(&self) -> impl Iterator<Item = &Name> {
        self.tables
            .iter()
            .filter(|(_, impact)| impact.rewritten_at.is_some())
            .map(|(name, _)| name)
    }

    /// Whether they keep every row, and lose values only by dropping or retyping columns.
    pub fn only_columns_change(&self) -> bool {
        let mut impacts = self.tables.values();
        self.unknown_at.is_none()
            && impacts.all(|impact| impact.rewritten_at.is_none() || impact.only_columns_change)
    }

    /// Whether one of the `executed` statements is such that only a copy brings rows back.
    pub fn rewrites_within(&self, executed: Executed) -> bool {
        let mut positions = self
            .tables
            .values()
            .filter_map(|impact| impact.rewritten_at);
        positions.any(|position| executed.includes(position))
    }

    /// The positions of statements that make undo harder than it was before them.
    pub fn turning_points(&self) -> BTreeSet<usize> {
        let rewrites = self
            .tables
            .values()
            .filter_map(|impact| impact.rewritten_at);
        rewrites
            .chain(self.unknown_at)
            .chain(self.elsewhere.iter().map(|(_, position)| *position))
            .collect()
    }

    /// Whether a rollback takes back what they write.
    pub fn rolls_back(&self, catalog: &Catalog) -> bool {
        self.rewritten()
            .filter_map(|name| catalog.table(name))
            .all(|table| !table.ignores_rollback)
    }

    /// The objects that undoing them could have to put back.
    pub fn at_stake<'a>(&self, catalog: &'a Catalog) -> Vec<&'a Object> {
        let mut ids = catalog.with_dependents(
            self.rewritten()
                .map(ObjectId::table)
                .chain(self.destroyed.iter().cloned()),
        );
        ids.extend(self.redefined.iter().cloned());
        ids.iter()
            .filter_map(|id| catalog.get(id))
            .filter(|object| !object.built_in)
            .collect()
    }

    /// Whether they name this object, in any letter case.
    pub fn names(&self, name: &Name) -> bool {
        self.named.contains(&folded(name))
    }
}

/// `name` in lower case, for comparisons that must rather find too much than too little.
pub(crate) fn folded(name: &Name) -> Name {
    Name {
        schema: name.schema.as_ref().map(|schema| schema.to_lowercase()),
        name: name.name.to_lowercase(),
    }
}

/// JSON has no maps with structured keys.
mod pairs {
    use super::{BTreeMap, Deserialize, Name, TableImpact};

    pub fn serialize<S: serde::Serializer>(
        map: &BTreeMap<Name, TableImpact>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(
        from: D,
    ) -> Result<BTreeMap<Name, TableImpact>, D::Error> {
        Vec::deserialize(from).map(BTreeMap::from_iter)
    }
}
