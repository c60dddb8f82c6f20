//! What a diff is asked for, and what it gives.

use std::collections::BTreeSet;

use migrate_plan::Name;

use crate::db::postgres::locale::Phase;
use crate::model::ObjectId;

/// What is asked for, beyond the two catalogs.
#[derive(Default)]
pub(crate) struct DiffOptions {
    /// Tables whose rows come from a copy. Every other table keeps its rows, even if it must be
    /// rebuilt.
    pub reload: BTreeSet<Name>,
    /// Tables that keep their rows, and get edits to them on the way.
    pub edit: BTreeSet<Name>,
    pub clearance: Clearance,
    /// Objects that the server would not change in place.
    pub rebuild: BTreeSet<ObjectId>,
    /// Objects made a moment ago, which making again would not improve.
    pub settled: BTreeSet<ObjectId>,
    /// Materialized views to compute again.
    pub refresh: BTreeSet<ObjectId>,
    /// Whether the server must afterwards print each definition exactly as before, which an undo
    /// promises. That can take more steps.
    pub exact_text: bool,
}

/// What is dropped for the edits, and made again after them. Making a constraint again scans its
/// table, so as little as possible is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Clearance {
    #[default]
    Nothing,
    ForeignKeys,
    /// All that would also be in the way of a reload.
    Everything,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub steps: Vec<Step>,
    pub dropped: BTreeSet<ObjectId>,
    pub created: BTreeSet<ObjectId>,
    pub altered: BTreeSet<ObjectId>,
    /// The materialized views that are computed from their queries.
    pub refreshed: Vec<ObjectId>,
    /// Whether rows wait in temporary tables meanwhile, so that the plan must be one transaction.
    pub carries_rows: bool,
    /// How many of the first steps set these rows aside as text.
    pub(super) steps_that_set_aside: usize,
    /// The first step that computes a materialized view.
    pub(super) first_refresh: Option<usize>,
}

impl Plan {
    /// An object that is rebuilt is listed twice.
    pub fn touched_objects(&self) -> Vec<&ObjectId> {
        self.dropped
            .iter()
            .chain(&self.created)
            .chain(&self.altered)
            .collect()
    }

    /// Whether the catalog may be another afterwards.
    pub fn changes_definitions(&self) -> bool {
        self.steps.iter().any(|step| !matches!(step, Step::Edit))
    }

    pub fn phase_of(&self, step: usize) -> Phase {
        if step < self.steps_that_set_aside {
            Phase::Printing
        } else if self.first_refresh.is_some_and(|first| step >= first) {
            Phase::Refreshing
        } else {
            Phase::Loading
        }
    }
}

pub(crate) enum Step {
    Sql {
        sql: String,
        /// The object to rebuild instead, should the server refuse to change it this way.
        in_place: Option<Box<ObjectId>>,
        /// The constraint that it adds, if the server then checks the rows against it.
        validates: Option<Box<ObjectId>>,
    },
    /// Fills an empty table from its copy.
    Load(Name),
    /// Gives a table that cannot be emptied the rows of its copy. They are paired by `key`.
    Replace { table: Name, key: Vec<String> },
    /// Makes the edits to all tables.
    Edit,
}
