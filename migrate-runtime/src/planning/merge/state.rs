//! What is known of one table's merge.

use std::collections::BTreeSet;

use crate::model::{Column, Relation};

/// No query uses one table more often than this.
const MOST_USES_IN_A_QUERY: usize = 5;

/// The state of a table's merge, once the old and the new rows are loaded.
pub(crate) struct RowMerge {
    pub method: Method,
    /// The positions of the columns that identify a row. There are none without a live table.
    pub key: Vec<usize>,
    pub old: Source,
    pub new: Source,
    /// The columns of the new rows.
    pub new_columns: Vec<Column>,
    /// Whether the new rows were worked out from the old, because a crash left no copy of them.
    pub new_rows_are_assumed: bool,
    pub survey: Survey,
    /// It is made last, since its indexes depend on the survey.
    pub targets: Source,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    /// The targets are the rows that need a write.
    InPlace,
    /// The targets are all the rows, and the table is loaded from them.
    Rebuild,
}

/// A table or a staging table, as queries name it.
#[derive(Clone, Default)]
pub(crate) struct Source {
    pub relation: Relation,
    pub(super) number: usize,
}

impl Source {
    pub fn new(relation: Relation, number: usize) -> Self {
        Self { relation, number }
    }

    /// Its alias where one query has used it `earlier_uses` times already.
    pub(super) fn alias(&self, earlier_uses: usize) -> String {
        format!("m{}_{earlier_uses}", self.number)
    }

    pub fn aliases(&self) -> Vec<String> {
        (0..MOST_USES_IN_A_QUERY)
            .map(|uses| self.alias(uses))
            .collect()
    }
}

/// What the stage did to the rows.
#[derive(Default)]
pub(crate) struct Survey {
    pub inserted_rows: bool,
    pub deleted_rows: bool,
    /// The positions of the columns in which it changed a value, and that undo has to put back.
    pub changed_columns: BTreeSet<usize>,
    /// Whether a key may stand for another row than before. The application's write under such a
    /// key may then be meant for that other row, so each is a conflict.
    pub reused_keys: bool,
}

impl Survey {
    pub fn is_empty(&self) -> bool {
        !self.inserted_rows && !self.deleted_rows && self.changed_columns.is_empty()
    }

    pub(super) fn changed_any(&self, columns: &[usize]) -> bool {
        columns
            .iter()
            .any(|column| self.changed_columns.contains(column))
    }
}
