//! One table of a merge, with its columns paired across its three states.

use migrate_plan::Name;

use super::state::{Method, RowMerge, Source, Survey};
use crate::model::{Column, ColumnKind, ForeignKey, TableImpact, TableShape};
use crate::planning::undo_plan::present_column;
use crate::planning::unfinished_run::UnfinishedRun;
use crate::support::sql::has_column;

/// A table whose rows are merged, or one that is only read because of a foreign key.
pub(crate) struct MergeTable {
    /// Its name before the stage.
    pub name: Name,
    pub before: TableShape,
    /// `None` if its present rows, if it has any, are to be replaced whole.
    pub live: Option<LiveTable>,
    /// One for each column of `before`.
    pub columns: Vec<MergeColumn>,
    /// `None` if it is only read.
    pub rows: Option<RowMerge>,
}

pub(crate) struct LiveTable {
    pub name: Name,
    pub shape: TableShape,
    pub source: Source,
}

pub(crate) struct MergeColumn {
    pub before: Column,
    /// What the stage left of it, if that is still there.
    pub present: Option<PresentColumn>,
    /// Whether the run added it, so that undoing an earlier stage drops it. It has no conflicts.
    pub is_added: bool,
    /// Whether its values need not even go back before that.
    pub is_doomed: bool,
    /// Whether a `SET` clause of the stage names it.
    pub is_assigned: bool,
}

pub(crate) struct PresentColumn {
    pub after: Column,
    pub now: Column,
}

/// A table's definitions before the stage, after it, and now.
pub(crate) struct States<'a> {
    pub before: TableShape,
    /// `None` if it is as `now`.
    pub after: Option<&'a TableShape>,
    pub now: Option<(Name, TableShape)>,
    pub impact: &'a TableImpact,
}

impl MergeTable {
    /// `number` is unlike that of any other table or staging table of the merge.
    pub fn new(name: Name, number: usize, states: States<'_>) -> Self {
        let mut columns = Vec::new();
        for column in &states.before.columns {
            let present = states
                .now
                .as_ref()
                .and_then(|(_, now)| pair(column, states.after.unwrap_or(now), now, states.impact));
            let name_after = present.as_ref().map(|present| &present.after.name);
            let assigned = &states.impact.assigned_columns;
            let is_named = |name: &String| assigned.contains(&name.to_lowercase());
            let is_assigned = is_named(&column.name) || name_after.is_some_and(is_named);
            columns.push(MergeColumn {
                is_assigned,
                before: column.clone(),
                present,
                is_added: false,
                is_doomed: false,
            });
        }
        let live = states.now.map(|(name, shape)| LiveTable {
            source: Source::new(shape.relation.clone(), number),
            name,
            shape,
        });
        Self {
            name,
            before: states.before,
            live,
            columns,
            rows: None,
        }
    }

    /// The positions of these columns; `None` if one is not there.
    pub fn positions(&self, names: &[String]) -> Option<Vec<usize>> {
        let position = |name: &String| {
            let column = self.before.column(name)?;
            let mut columns = self.columns.iter();
            columns.position(|other| other.before.name == column.name)
        };
        names.iter().map(position).collect()
    }

    /// The columns that hold values of their own, with their positions.
    pub fn stored_columns(&self) -> impl Iterator<Item = (usize, &MergeColumn)> {
        let columns = self.columns.iter().enumerate();
        columns.filter(|(_, column)| column.before.is_stored())
    }

    /// A key whose columns are all still there, and at best one that the server still enforces.
    pub fn choose_key(&self) -> Option<Vec<usize>> {
        let mut keys = Vec::new();
        for key in &self.before.keys {
            keys.extend(self.positions(key));
        }
        keys.retain(|key| key.iter().all(|&at| self.columns[at].present.is_some()));
        let enforced = keys.iter().position(|key| self.is_enforced_key(key));
        keys.into_iter().nth(enforced.unwrap_or(0))
    }

    /// Whether the server keeps the live rows unique in these columns.
    pub fn is_enforced_key(&self, key: &[usize]) -> bool {
        let Some(live) = &self.live else { return false };
        let present = key
            .iter()
            .filter_map(|&at| self.columns[at].present.as_ref());
        let names: Vec<_> = present.map(|column| &column.now.name).collect();
        let mut keys = live.shape.keys.iter();
        keys.any(|enforced| enforced.iter().all(|name| names.contains(&name)))
    }

    /// The key's columns under their names before and after the stage.
    pub fn key_names(&self, key: &[usize]) -> (Vec<String>, Vec<String>) {
        let names = |&at: &usize| {
            let column = &self.columns[at];
            let after = &column.present.as_ref()?.after;
            Some((column.before.name.clone(), after.name.clone()))
        };
        key.iter().filter_map(names).unzip()
    }

    /// Whether a column is gone, or has another type.
    pub fn is_reshaped(&self) -> bool {
        self.columns.iter().any(MergeColumn::is_reshaped)
    }

    /// Whether the stage may have given one row's key to another. The sign of that is a column which
    /// differs under some key, although the stage did not assign it and no cascade reaches it.
    /// `is_held` says that the stage may have rebuilt the table.
    pub fn may_have_reused_keys(
        &self,
        survey: &Survey,
        foreign_keys: &[ForeignKey],
        is_held: bool,
    ) -> bool {
        let Some(rows) = &self.rows else { return false };
        let is_unexplained = |&at: &usize| {
            let column = &self.columns[at];
            let mut keys = foreign_keys.iter();
            !column.is_assigned
                && column.before.kind == ColumnKind::Plain
                && !column.is_reshaped()
                && !keys.any(|key| has_column(&key.columns, &column.before.name))
        };
        let mut key = rows.key.iter().map(|&at| &self.columns[at]);
        let changed_keys = key.any(|column| column.is_assigned || column.is_reshaped());
        let has_update = self.columns.iter().any(|column| column.is_assigned);
        let renumbered = is_held && !has_update && survey.inserted_rows && survey.deleted_rows;
        (changed_keys || renumbered) && survey.changed_columns.iter().any(is_unexplained)
    }

    /// Whether a column has become `NOT NULL`, which can turn its NULLs into other values.
    pub fn may_have_lost_nulls(&self) -> bool {
        self.columns.iter().any(|column| {
            let now = column.present.as_ref().map(|present| &present.now);
            column.before.is_nullable && now.is_some_and(|now| !now.is_nullable)
        })
    }

    /// Marks the columns that the run added. One under a constraint goes back all the same, since
    /// other rows and cells may need its old values.
    pub fn mark_added_columns(&mut self, run: &UnfinishedRun) {
        let keys = self.before.unique_keys.iter().map(|key| &key.columns);
        let checks = self.before.checks.iter().map(|check| &check.columns);
        let constrained: Vec<_> = keys.chain(checks).flatten().collect();
        for column in &mut self.columns {
            let name = &column.before.name;
            column.is_added = !column.is_row_id() && run.has_added(&self.name, name);
            column.is_doomed =
                column.is_added && !constrained.contains(&name) && run.is_doomed(&self.name, name);
        }
    }

    /// The name before and now of each column that is still there.
    pub fn column_pairs(&self) -> Vec<(String, String)> {
        let mut pairs = Vec::new();
        for column in &self.columns {
            if let Some(present) = &column.present
                && !column.is_row_id()
            {
                pairs.push((column.before.name.clone(), present.now.name.clone()));
            }
        }
        pairs
    }

    pub fn is_rebuilt(&self) -> bool {
        let method = self.rows.as_ref().map(|rows| rows.method);
        method == Some(Method::Rebuild)
    }

    /// The live table, unless its targets are all the rows that it will have.
    pub fn live_rows_that_stay(&self) -> Option<&LiveTable> {
        if self.is_rebuilt() {
            return None;
        }
        self.live.as_ref()
    }
}

impl MergeColumn {
    pub fn is_reshaped(&self) -> bool {
        self.unconverted().is_none()
    }

    /// The live column, if its values fit the old one as they are.
    pub fn unconverted(&self) -> Option<&Column> {
        let now = &self.present.as_ref()?.now;
        if now.data_type == self.before.data_type {
            Some(now)
        } else {
            None
        }
    }

    pub fn is_row_id(&self) -> bool {
        self.before.kind == ColumnKind::RowId
    }
}

/// A column counts as gone if only one of its states stores values, or if somebody has retyped it
/// since the stage, because its new and its live values cannot be compared then.
fn pair(
    before: &Column,
    after: &TableShape,
    now: &TableShape,
    impact: &TableImpact,
) -> Option<PresentColumn> {
    let after = counterpart(before, after, impact)?;
    let now = counterpart(before, now, impact)?;
    if after.data_type != now.data_type {
        return None;
    }
    Some(PresentColumn {
        after: after.clone(),
        now: now.clone(),
    })
}

fn counterpart<'a>(
    before: &Column,
    shape: &'a TableShape,
    impact: &TableImpact,
) -> Option<&'a Column> {
    let mut alike = shape.columns.iter().filter(|column| {
        let is_row_id = column.kind == ColumnKind::RowId;
        column.is_stored() == before.is_stored() && is_row_id == (before.kind == ColumnKind::RowId)
    });
    if before.kind == ColumnKind::RowId {
        return alike.next();
    }
    let alike: Vec<_> = alike.collect();
    let find = |name: &str| alike.iter().copied().find(|column| column.name == name);
    find(present_column(&before.name, impact, |name| {
        find(name).is_some()
    })?)
}
