//! From settled targets to the writes that undo makes, and the rows that it saves.

use migrate_plan::Name;

use super::sql::{Aliased, MergeSql, all};
use super::staging::{ACTION, Action, CONFLICT, NEW_ROW, OLD_ROW, OVERRULED, live_key_column};
use super::state::Source;
use crate::db::{JoinedWrite, RowEdits, RowSelection, STAGING_ROW};
use crate::error::Result;
use crate::model::{Column, ColumnKind, Row};

/// PostgreSQL's limit on a name is the lowest.
const LONGEST_NAME_BYTES: usize = 63;

/// What the settled targets of one table come to.
#[derive(Default)]
pub(crate) struct Totals {
    actions: Vec<u8>,
    pub conflicts: u64,
    is_any_overruled: bool,
}

impl Totals {
    pub fn read(rows: &[Row]) -> Result<Self> {
        let mut totals = Self::default();
        for row in rows {
            totals.actions.push(row.number(0)?);
            totals.conflicts += row.number::<u64>(1)?;
            totals.is_any_overruled |= row.number::<u8>(2)? > 0;
        }
        Ok(totals)
    }

    fn has_any(&self, actions: &[Action]) -> bool {
        let mut codes = actions.iter().map(|&action| action as u8);
        codes.any(|code| self.actions.contains(&code))
    }
}

impl MergeSql<'_> {
    /// The query whose rows [`Totals::read`] takes.
    pub fn totals(&self) -> String {
        let target = self.scope().add(&self.rows.targets);
        let [action, conflict, overruled] =
            [ACTION, CONFLICT, OVERRULED].map(|flag| target.column(flag));
        format!(
            "SELECT {action}, SUM({conflict}), MAX({overruled}) FROM {} GROUP BY {action}",
            target.from
        )
    }

    /// The writes for a table that is merged in place; `None` if it needs none.
    pub fn edits(&self, totals: &Totals) -> Option<RowEdits> {
        const DELETED: [Action; 3] = [Action::Delete, Action::Evict, Action::Replace];
        const INSERTED: [Action; 2] = [Action::Insert, Action::Replace];
        // By the time of the writes, the table has its old name and columns.
        let source = Source::new(
            self.table.before.relation.clone(),
            self.table.live.as_ref()?.source.number,
        );
        let updated = self.updated_columns(totals);
        let mut edits = RowEdits {
            table: self.table.name.clone(),
            delete: None,
            update: None,
            insert: None,
            updated_columns: updated.iter().map(|column| column.name.clone()).collect(),
            replaces_rows: totals.has_any(&[Action::Replace]),
            check: self.check(&source),
        };

        let mut scope = self.scope();
        let table = scope.add(&source);
        let target = scope.add(&self.rows.targets);
        let is_its_row = self.is_row_of(&table, &target);
        let write = |condition| JoinedWrite {
            target: &source.relation,
            alias: &table.alias,
            sources: &target.from,
            condition,
        };
        let is_deleted = all([is_its_row.clone(), target.has_action(&DELETED)]);
        let is_updated = all([is_its_row, target.has_action(&[Action::Update])]);
        if totals.has_any(&DELETED) {
            let key: Vec<_> = self
                .key()
                .map(|key| self.quoted(&key.before.name))
                .collect();
            edits.delete = Some(self.syntax.delete(&write(&is_deleted), &key));
        }
        if !updated.is_empty() {
            let assignments: Vec<_> = updated
                .iter()
                .map(|column| (self.quoted(&column.name), target.cell(column).sql))
                .collect();
            edits.update = Some(self.syntax.update(&write(&is_updated), &assignments));
        }
        if totals.has_any(&INSERTED) {
            edits.insert = Some(self.insert(&target, &target.has_action(&INSERTED)));
        }
        if edits.delete.is_none() && edits.update.is_none() && edits.insert.is_none() {
            return None;
        }
        Some(edits)
    }

    fn updated_columns(&self, totals: &Totals) -> Vec<&Column> {
        let mut changed = Vec::new();
        let mut automatic = Vec::new();
        for (at, column) in self.table.stored_columns() {
            let can_change = totals.is_any_overruled || self.rows.survey.changed_any(&[at]);
            match column.before.kind {
                ColumnKind::InsertOnly | ColumnKind::RowId => {}
                _ if can_change => changed.push(&column.before),
                ColumnKind::SetOnUpdate => automatic.push(&column.before),
                _ => {}
            }
        }
        if changed.is_empty() || !totals.has_any(&[Action::Update]) {
            return Vec::new();
        }
        [changed, automatic].concat()
    }

    fn insert(&self, target: &Aliased, condition: &str) -> String {
        let before = &self.table.before;
        let columns = self.quoted_list(before.stored_columns().map(|column| &*column.name));
        let values: Vec<_> = before
            .stored_columns()
            .map(|column| target.cell(column).sql)
            .collect();
        let select = format!(
            "SELECT {} FROM {} WHERE {condition}",
            values.join(", "),
            target.from
        );
        self.syntax.insert(&before.relation, &columns, &select)
    }

    /// Whether `row`, which has the old columns, is the one that `target` was made for.
    fn is_row_of(&self, row: &Aliased, target: &Aliased) -> String {
        all(self.key().enumerate().map(|(position, key)| {
            let live_key = target.cell_named(&live_key_column(position), key.before);
            self.equals(&row.cell(key.before), &live_key)
        }))
    }

    fn check(&self, source: &Source) -> String {
        let mut scope = self.scope();
        let (staying, found) = (scope.add(&self.rows.targets), scope.add(source));
        let mut is_as_wanted: Vec<_> = self
            .key()
            .map(|key| self.equals(&found.cell(key.before), &staying.cell(key.before)))
            .collect();
        for (_, column) in self.table.stored_columns() {
            if !column.is_doomed && !column.is_row_id() {
                let column = &column.before;
                is_as_wanted.push(self.is_identical(&found.cell(column), &staying.cell(column)));
            }
        }
        let (going, left) = (scope.add(&self.rows.targets), scope.add(source));
        format!(
            "SELECT 1 FROM {} WHERE {} AND NOT EXISTS (SELECT 1 FROM {} WHERE {}) \
             UNION ALL SELECT 1 FROM {} JOIN {} ON {} WHERE {} LIMIT 1",
            staying.from,
            staying.stays(),
            found.from,
            all(is_as_wanted),
            going.from,
            left.from,
            self.is_row_of(&left, &going),
            going.has_action(&[Action::Delete, Action::Evict])
        )
    }

    /// All the rows of a rebuilt table.
    pub fn merged_rows(&self) -> RowSelection {
        let target = self.scope().add(&self.rows.targets);
        RowSelection {
            relation: self.rows.targets.relation.clone(),
            columns: self.table.before.stored_columns().cloned().collect(),
            condition: target.stays(),
            alias: target.alias,
        }
    }

    /// A query for the keys of up to `limit` conflicting rows.
    pub fn conflict_keys(&self, limit: usize) -> Option<String> {
        let target = self.scope().add(&self.rows.targets);
        let key: Vec<_> = self.key().map(|key| target.cell(key.before).sql).collect();
        if key.is_empty() {
            return None;
        }
        Some(format!(
            "SELECT {} FROM {} WHERE {} = 1 LIMIT {limit}",
            key.join(", "),
            target.from,
            target.column(CONFLICT)
        ))
    }

    /// The conflicting rows in each of their states, under names that begin with `label`.
    pub fn conflict_rows(&self, label: &str) -> Vec<(Name, RowSelection)> {
        let row = vec![STAGING_ROW.to_owned()];
        let old_columns = self.table.before.stored_columns();
        let old = self.conflicts_in(&self.rows.old, old_columns, &row, &[OLD_ROW.into()]);
        let mut states = vec![("before", old)];
        if let Some(live) = &self.table.live {
            let new_columns = self.rows.new_columns.iter();
            let new = self.conflicts_in(&self.rows.new, new_columns, &row, &[NEW_ROW.into()]);
            let key: Vec<_> = self.key().map(|key| key.now.name.clone()).collect();
            let live_key: Vec<_> = (0..key.len()).map(live_key_column).collect();
            let columns = live.shape.stored_columns();
            let now = self.conflicts_in(&live.source, columns, &key, &live_key);
            states.extend([("after", new), ("now", now)]);
        }
        let label = &label[..label.floor_char_boundary(LONGEST_NAME_BYTES - "_before".len())];
        let named = |(state, rows)| {
            let name = Name {
                schema: self.table.name.schema.clone(),
                name: format!("{label}_{state}"),
            };
            (name, rows)
        };
        states.into_iter().map(named).collect()
    }

    /// The rows of `source` whose `key` is in these columns of a conflicting target.
    fn conflicts_in<'c>(
        &self,
        source: &Source,
        columns: impl Iterator<Item = &'c Column>,
        key: &[String],
        target_columns: &[String],
    ) -> RowSelection {
        let mut scope = self.scope();
        let (table, target) = (scope.add(source), scope.add(&self.rows.targets));
        let list = |table: &Aliased, names: &[String]| {
            let columns: Vec<_> = names.iter().map(|name| table.column(name)).collect();
            columns.join(", ")
        };
        RowSelection {
            relation: source.relation.clone(),
            columns: columns.cloned().collect(),
            condition: format!(
                "({}) IN (SELECT {} FROM {} WHERE {} = 1)",
                list(&table, key),
                list(&target, target_columns),
                target.from,
                target.column(CONFLICT)
            ),
            alias: table.alias,
        }
    }
}
