//! The small pieces that the merge's statements are put together from.

use std::collections::HashMap;

use migrate_plan::Dialect;

use super::staging::{ACTION, Action, live_key_column};
use super::state::{RowMerge, Source};
use super::table::{MergeColumn, MergeTable};
use crate::db::{JoinedWrite, MergeSyntax, STAGING_ROW, Value};
use crate::model::Column;
use crate::support::sql::identifier;

/// Writes the statements for one table. The other files add a method for each.
#[derive(Clone, Copy)]
pub(crate) struct MergeSql<'a> {
    pub(super) syntax: &'static dyn MergeSyntax,
    pub(super) dialect: Dialect,
    pub table: &'a MergeTable,
    pub rows: &'a RowMerge,
}

/// A query for the numbers of some targets, which is read a page at a time.
pub(crate) struct RowQuery {
    pub(super) row: String,
    pub(super) from: String,
    pub(super) condition: String,
}

/// Gives each use of a table in one statement an alias of its own, as `LOCK TABLES` demands.
pub(super) struct Scope {
    dialect: Dialect,
    uses: HashMap<usize, usize>,
}

/// One use of a table in a statement.
pub(super) struct Aliased {
    dialect: Dialect,
    pub alias: String,
    /// What follows `FROM` or `JOIN`.
    pub from: String,
}

/// An expression, and the column whose type it has.
pub(super) struct Cell<'a> {
    pub sql: String,
    column: &'a Column,
}

impl<'a> MergeSql<'a> {
    /// `None` for a table that is only read.
    pub fn of(
        table: &'a MergeTable,
        syntax: &'static dyn MergeSyntax,
        dialect: Dialect,
    ) -> Option<Self> {
        Some(Self {
            syntax,
            dialect,
            table,
            rows: table.rows.as_ref()?,
        })
    }

    pub(super) fn scope(&self) -> Scope {
        Scope {
            dialect: self.dialect,
            uses: HashMap::new(),
        }
    }

    pub(super) fn quoted(&self, name: &str) -> String {
        identifier(self.dialect, name)
    }

    pub(super) fn quoted_list<'n>(&self, names: impl IntoIterator<Item = &'n str>) -> String {
        let names: Vec<_> = names.into_iter().map(|name| self.quoted(name)).collect();
        names.join(", ")
    }

    pub(super) fn is_identical(&self, left: &Cell<'_>, right: &Cell<'_>) -> String {
        format!(
            "({})",
            self.syntax.is_identical(left.value(), right.value())
        )
    }

    pub(super) fn equals(&self, left: &Cell<'_>, right: &Cell<'_>) -> String {
        format!("({})", self.syntax.equals(left.value(), right.value()))
    }

    /// Whether `later` stands for what `earlier` did, although its type may be another.
    pub(super) fn is_equivalent(&self, later: &Cell<'_>, earlier: &Cell<'_>) -> String {
        if later.column.data_type == earlier.column.data_type {
            return self.is_identical(later, earlier);
        }
        let lossless = self.syntax.is_lossless(later.value(), earlier.value());
        format!("({lossless})")
    }

    /// The key's columns in their three states.
    pub(super) fn key(&self) -> impl Iterator<Item = PairedColumn<'a>> + use<'a> {
        let columns = &self.table.columns;
        let key = self.rows.key.iter();
        key.filter_map(|&position| PairedColumn::of(position, &columns[position]))
    }

    /// The stored columns that are there in all three states.
    pub(super) fn paired_columns(&self) -> impl Iterator<Item = PairedColumn<'a>> + use<'a> {
        let columns = self.table.stored_columns();
        columns.filter_map(|(position, column)| PairedColumn::of(position, column))
    }

    pub(super) fn old_matches_new(&self, old: &Aliased, new: &Aliased) -> String {
        all(self
            .key()
            .map(|key| self.equals(&old.cell(key.before), &new.cell(key.after))))
    }

    pub(super) fn live_matches_new(&self, live: &Aliased, new: &Aliased) -> String {
        all(self
            .key()
            .map(|key| self.equals(&live.cell(key.now), &new.cell(key.after))))
    }

    /// Whether `target` is about the row `live`.
    pub(super) fn live_matches_target(&self, live: &Aliased, target: &Aliased) -> String {
        all(self.key().enumerate().map(|(position, key)| {
            let stored = target.cell_named(&live_key_column(position), key.now);
            self.equals(&live.cell(key.now), &stored)
        }))
    }

    /// Whether no target decides on the row `live`.
    pub(super) fn has_no_target(&self, scope: &mut Scope, live: &Aliased) -> String {
        let target = scope.add(&self.rows.targets);
        format!(
            "NOT EXISTS (SELECT 1 FROM {} WHERE {} AND NOT {})",
            target.from,
            self.live_matches_target(live, &target),
            target.has_action(&[Action::Skip])
        )
    }

    /// An update of the targets that joins `sources`.
    pub(super) fn update_targets(
        &self,
        target: &Aliased,
        sources: &Aliased,
        condition: &str,
        assignments: &[(String, String)],
    ) -> String {
        let write = JoinedWrite {
            target: &self.rows.targets.relation,
            alias: &target.alias,
            sources: &sources.from,
            condition,
        };
        self.syntax.update(&write, assignments)
    }

    /// An update of the targets that needs no other table.
    pub(super) fn set(
        &self,
        target: &Aliased,
        assignments: &[(String, String)],
        condition: &str,
    ) -> String {
        let assignments: Vec<_> = assignments
            .iter()
            .map(|(column, value)| format!("{column} = {value}"))
            .collect();
        let assignments = assignments.join(", ");
        format!("UPDATE {} SET {assignments} WHERE {condition}", target.from)
    }

    pub(super) fn flag(&self, name: &str, value: u8) -> (String, String) {
        (self.quoted(name), value.to_string())
    }
}

#[derive(Clone, Copy)]
pub(super) struct PairedColumn<'a> {
    pub position: usize,
    pub column: &'a MergeColumn,
    pub before: &'a Column,
    pub after: &'a Column,
    pub now: &'a Column,
}

impl<'a> PairedColumn<'a> {
    fn of(position: usize, column: &'a MergeColumn) -> Option<Self> {
        let present = column.present.as_ref()?;
        Some(Self {
            position,
            column,
            before: &column.before,
            after: &present.after,
            now: &present.now,
        })
    }
}

impl RowQuery {
    /// The query for up to `limit` numbers above `after`, in order.
    pub fn page(&self, after: u64, limit: usize) -> String {
        let Self {
            row,
            from,
            condition,
        } = self;
        format!(
            "SELECT DISTINCT {row} FROM {from} WHERE {condition} AND {row} > {after} \
             ORDER BY 1 LIMIT {limit}"
        )
    }
}

impl Scope {
    pub fn add(&mut self, source: &Source) -> Aliased {
        let uses = self.uses.entry(source.number).or_default();
        let alias = source.alias(*uses);
        *uses += 1;
        Aliased {
            dialect: self.dialect,
            from: format!("{} AS {alias}", source.relation.own_rows),
            alias,
        }
    }

    /// A derived table. `alias` is unlike any other in the statement.
    pub fn derive(&self, select: &str, alias: &str) -> Aliased {
        Aliased {
            dialect: self.dialect,
            from: format!("({select}) AS {alias}"),
            alias: alias.to_owned(),
        }
    }
}

impl Aliased {
    pub fn column(&self, name: &str) -> String {
        format!("{}.{}", self.alias, identifier(self.dialect, name))
    }

    pub fn cell<'c>(&self, column: &'c Column) -> Cell<'c> {
        self.cell_named(&column.name, column)
    }

    pub fn cell_named<'c>(&self, name: &str, like: &'c Column) -> Cell<'c> {
        Cell {
            sql: self.column(name),
            column: like,
        }
    }

    /// The row's number in a staging table.
    pub fn row(&self) -> String {
        self.column(STAGING_ROW)
    }

    pub fn is_among(&self, rows: &[u64]) -> String {
        let rows: Vec<_> = rows.iter().map(u64::to_string).collect();
        format!("{} IN ({})", self.row(), rows.join(", "))
    }

    pub fn has_action(&self, actions: &[Action]) -> String {
        let codes: Vec<_> = actions
            .iter()
            .map(|&action| (action as u8).to_string())
            .collect();
        format!("({} IN ({}))", self.column(ACTION), codes.join(", "))
    }

    /// Whether the target is a row that the table will have.
    pub fn stays(&self) -> String {
        self.has_action(&[Action::Insert, Action::Update, Action::Replace])
    }
}

impl Cell<'_> {
    pub fn value(&self) -> Value<'_> {
        Value {
            sql: &self.sql,
            column: self.column,
        }
    }
}

pub(super) fn all(conditions: impl IntoIterator<Item = String>) -> String {
    joined(conditions, " AND ", "1 = 1")
}

pub(super) fn any(conditions: impl IntoIterator<Item = String>) -> String {
    joined(conditions, " OR ", "1 = 0")
}

/// 1 if `condition` holds, and otherwise 0.
pub(super) fn as_flag(condition: &str) -> String {
    format!("CASE WHEN {condition} THEN 1 ELSE 0 END")
}

/// Halves are bracketed, because SQLite limits an expression's depth to less than a table's width.
fn joined(conditions: impl IntoIterator<Item = String>, operator: &str, if_none: &str) -> String {
    fn nest(conditions: &[String], operator: &str) -> String {
        if conditions.len() <= 8 {
            return format!("({})", conditions.join(operator));
        }
        let (first, second) = conditions.split_at(conditions.len() / 2);
        format!(
            "({}{operator}{})",
            nest(first, operator),
            nest(second, operator)
        )
    }

    let conditions: Vec<_> = conditions.into_iter().collect();
    if conditions.is_empty() {
        return format!("({if_none})");
    }
    nest(&conditions, operator)
}
