//! Changing the targets that break a rule.
//!
//! A target first moves towards its live values, and only then, if the old schema refuses even
//! those, towards its old values, NULL and nothing. It never moves back, so settling ends.

use super::rules::{Rule, RuleKind};
use super::sql::{Aliased, MergeSql, RowQuery, all, any};
use super::staging::{ACTION, Action, CONFLICT, MIXED, OLD_ROW, OVERRULED};
use super::violations::Pass;
use crate::model::ColumnKind;

impl MergeSql<'_> {
    /// The steps for the targets `rows`, which break `rule`, the mildest first. Each matches only
    /// the targets that it changes.
    pub fn give_way(&self, rule: &Rule, rows: &[u64], pass: Pass) -> Vec<String> {
        let mut steps = Vec::new();
        match pass {
            Pass::Yield => {
                steps.push(self.cancel(rule, rows));
                steps.extend(self.take_live_values(rule, rows));
            }
            Pass::Overrule => {
                steps.push(self.take_old_values(rule, rows));
                steps.extend(self.take_null(rule, rows));
                steps.push(self.evict(rows));
            }
        }
        steps
    }

    /// A row that the stage inserted stays, or one that it deleted does not come back.
    fn cancel(&self, rule: &Rule, rows: &[u64]) -> String {
        let (planned, instead) = match rule.kind {
            RuleKind::Parent(_) => (Action::Delete, Action::Update),
            _ => (Action::Insert, Action::Skip),
        };
        let target = self.scope().add(&self.rows.targets);
        let assignments = [self.flag(ACTION, instead as u8), self.flag(CONFLICT, 1)];
        let condition = all([target.is_among(rows), target.has_action(&[planned])]);
        self.set(&target, &assignments, &condition)
    }

    /// Only the rule's own columns give way, so that the row's other cells still go back.
    fn take_live_values(&self, rule: &Rule, rows: &[u64]) -> Option<String> {
        let mut scope = self.scope();
        let target = scope.add(&self.rows.targets);
        let live = scope.add(&self.table.live.as_ref()?.source);
        let mut assignments = self.conflict_flags(0);
        let mut differs = Vec::new();
        for column in rule.columns.iter().map(|&at| &self.table.columns[at]) {
            if let Some(now) = column.unconverted() {
                let is_same = self.is_identical(&target.cell(&column.before), &live.cell(now));
                differs.push(format!("NOT {is_same}"));
                assignments.push((self.quoted(&column.before.name), live.cell(now).sql));
            }
        }
        let condition = all([
            self.is_updated_among(&target, rows),
            format!("{} = 0", target.column(OVERRULED)),
            self.live_matches_target(&live, &target),
            any(differs),
        ]);
        Some(self.update_targets(&target, &live, &condition, &assignments))
    }

    fn take_old_values(&self, rule: &Rule, rows: &[u64]) -> String {
        let mut scope = self.scope();
        let target = scope.add(&self.rows.targets);
        let old = scope.add(&self.rows.old);
        let mut assignments = self.conflict_flags(1);
        let mut differs = Vec::new();
        for column in rule
            .columns
            .iter()
            .map(|&at| &self.table.columns[at].before)
        {
            let is_same = self.is_identical(&target.cell(column), &old.cell(column));
            differs.push(format!("NOT {is_same}"));
            assignments.push((self.quoted(&column.name), old.cell(column).sql));
        }
        let condition = all([
            self.is_updated_among(&target, rows),
            format!("{} < 2", target.column(OVERRULED)),
            format!("{} = {}", old.row(), target.column(OLD_ROW)),
            any(differs),
        ]);
        self.update_targets(&target, &old, &condition, &assignments)
    }

    fn take_null(&self, rule: &Rule, rows: &[u64]) -> Option<String> {
        let target = self.scope().add(&self.rows.targets);
        let mut assignments = self.conflict_flags(2);
        let mut has_value = Vec::new();
        for &at in &rule.columns {
            let column = &self.table.columns[at].before;
            if column.is_nullable && !self.rows.key.contains(&at) {
                has_value.push(format!("{} IS NOT NULL", target.cell(column).sql));
                assignments.push((self.quoted(&column.name), "NULL".into()));
            }
        }
        if has_value.is_empty() {
            return None;
        }
        let condition = all([self.is_updated_among(&target, rows), any(has_value)]);
        Some(self.set(&target, &assignments, &condition))
    }

    fn evict(&self, rows: &[u64]) -> String {
        let target = self.scope().add(&self.rows.targets);
        let mut assignments = self.conflict_flags(2);
        assignments.push(self.flag(ACTION, Action::Evict as u8));
        self.set(&target, &assignments, &self.is_updated_among(&target, rows))
    }

    fn is_updated_among(&self, target: &Aliased, rows: &[u64]) -> String {
        all([target.is_among(rows), target.has_action(&[Action::Update])])
    }

    fn conflict_flags(&self, overruled: u8) -> Vec<(String, String)> {
        vec![
            self.flag(CONFLICT, 1),
            self.flag(MIXED, 1),
            self.flag(OVERRULED, overruled),
        ]
    }

    /// Turns the updates of the targets `rows` into a delete and an insert each.
    pub fn replace(&self, rows: &[u64]) -> String {
        let target = self.scope().add(&self.rows.targets);
        let assignment = self.flag(ACTION, Action::Replace as u8);
        self.set(
            &target,
            &[assignment],
            &self.is_updated_among(&target, rows),
        )
    }

    /// The updates that change a column which no `UPDATE` can.
    pub fn impossible_updates(&self) -> Option<RowQuery> {
        let mut scope = self.scope();
        let target = scope.add(&self.rows.targets);
        let live = scope.add(&self.table.live_rows_that_stay()?.source);
        let mut differs = Vec::new();
        for column in self.paired_columns() {
            let is_fixed = matches!(
                column.before.kind,
                ColumnKind::InsertOnly | ColumnKind::RowId
            );
            if is_fixed && self.rows.survey.changed_any(&[column.position]) {
                let is_same =
                    self.is_identical(&target.cell(column.before), &live.cell(column.now));
                differs.push(format!("NOT {is_same}"));
            }
        }
        if differs.is_empty() {
            return None;
        }
        let on = self.live_matches_target(&live, &target);
        Some(RowQuery {
            row: target.row(),
            from: format!("{} JOIN {} ON {on}", target.from, live.from),
            condition: any(differs),
        })
    }

    /// Queries for the highest value that the rowid at `position` has or is to get.
    pub fn highest_row_ids(&self, position: usize) -> Vec<String> {
        let column = &self.table.columns[position];
        let target = self.scope().add(&self.rows.targets);
        let highest =
            |cell: String, table: &Aliased| format!("SELECT MAX({cell}) FROM {}", table.from);
        let mut queries = vec![highest(target.cell(&column.before).sql, &target)];
        if let (Some(live), Some(now)) = (self.table.live_rows_that_stay(), column.unconverted()) {
            let live = self.scope().add(&live.source);
            queries.push(highest(live.cell(now).sql, &live));
        }
        queries
    }

    /// Gives rowids above `highest` to the targets `rows`, or with none to those that lack one.
    pub fn renumber(&self, position: usize, rows: &[u64], highest: i64) -> String {
        let column = &self.table.columns[position].before;
        let target = self.scope().add(&self.rows.targets);
        let condition = if rows.is_empty() {
            format!("{} IS NULL", target.cell(column).sql)
        } else {
            target.is_among(rows)
        };
        let assignment = (
            self.quoted(&column.name),
            format!("{highest} + {}", target.row()),
        );
        self.set(&target, &[assignment], &condition)
    }
}
