//! What each row is to become, before any constraint is looked at.

use std::ops::RangeInclusive;

use super::sql::{Aliased, MergeSql, PairedColumn, Scope, all, any, as_flag};
use super::staging::{
    ACTION, Action, CONFLICT, MIXED, NEW_ROW, OLD_ROW, OVERRULED, live_key_column,
};
use super::state::Method;
use crate::error::Result;
use crate::model::Row;

/// The targets that hold values of the application's, and are still without some of them.
pub(crate) struct Overlay {
    /// Their numbers are within these.
    pub rows: RangeInclusive<u64>,
    /// The positions of the columns that lack them.
    pub columns: Vec<usize>,
}

/// The columns of an `INSERT` into the targets, each with its value.
pub(super) struct NewTargets(Vec<(String, String)>);

impl<'a> MergeSql<'a> {
    /// The statements that give each row its target, with the old values if it has any.
    pub fn fill_targets(&self) -> Vec<String> {
        let Some(live) = &self.table.live else {
            return vec![self.targets_of_replaced_table()];
        };
        let survey = &self.rows.survey;
        let is_rebuilt = self.rows.method == Method::Rebuild;
        let mut statements = Vec::new();
        let mut add = |is_needed: bool, write: fn(&Self, Scope, Aliased) -> String| {
            if is_needed {
                let mut scope = self.scope();
                let live = scope.add(&live.source);
                statements.push(write(self, scope, live));
            }
        };
        add(
            is_rebuilt || !survey.changed_columns.is_empty(),
            Self::targets_of_surviving_rows,
        );
        add(survey.reused_keys, Self::targets_of_vanished_rows);
        add(survey.deleted_rows, Self::targets_of_deleted_rows);
        add(survey.inserted_rows, Self::targets_of_inserted_rows);
        add(is_rebuilt, Self::targets_of_applications_rows);
        statements
    }

    /// A row that the application has deleted gets no target, and so stays deleted.
    fn targets_of_surviving_rows(&self, mut scope: Scope, live: Aliased) -> String {
        let old = scope.add(&self.rows.old);
        let new = scope.add(&self.rows.new);
        let mut stage_changed = Vec::new();
        let mut both_changed = Vec::new();
        for column in self.paired_columns() {
            // What a retyped column was assumed to hold may be wrong, so a difference is reported.
            let is_in_doubt = self.rows.new_rows_are_assumed && column.column.is_reshaped();
            if !is_in_doubt && !self.rows.survey.changed_any(&[column.position]) {
                continue;
            }
            let (was, left) = (old.cell(column.before), new.cell(column.after));
            let by_stage = format!("NOT {}", self.is_equivalent(&left, &was));
            stage_changed.push(by_stage.clone());
            if !column.column.is_row_id() && !column.column.is_added {
                let now = live.cell(column.now);
                let mut conditions = vec![
                    format!("NOT {}", self.is_identical(&now, &left)),
                    format!("NOT {}", self.is_equivalent(&now, &was)),
                ];
                if !is_in_doubt {
                    conditions.push(by_stage);
                }
                both_changed.push(all(conditions));
            }
        }
        if self.rows.survey.reused_keys {
            let by_application = self.application_changed(&live, &new);
            both_changed.push(all([by_application, any(stage_changed.clone())]));
        }
        let mut targets = self.old_values(&old);
        targets.set(ACTION, Action::Update as u8);
        targets.set(CONFLICT, as_flag(&any(both_changed)));
        targets.set(MIXED, as_flag(&self.application_changed(&live, &new)));
        targets.set(NEW_ROW, new.row());
        self.add_live_key(&mut targets, &live);
        let mut from = format!(
            "{} JOIN {} ON {} JOIN {} ON {}",
            old.from,
            new.from,
            self.old_matches_new(&old, &new),
            live.from,
            self.live_matches_new(&live, &new)
        );
        if self.rows.method == Method::InPlace {
            from += &format!(" WHERE {}", any(stage_changed));
        }
        self.insert_targets(&targets, &from)
    }

    /// Where keys were reused, the application may have meant to delete another row than the one
    /// that had the key before. The key stays deleted, and the old row is saved.
    fn targets_of_vanished_rows(&self, mut scope: Scope, live: Aliased) -> String {
        let old = scope.add(&self.rows.old);
        let new = scope.add(&self.rows.new);
        let is_same = all(self
            .application_columns()
            .map(|column| self.is_equivalent(&new.cell(column.after), &old.cell(column.before))));
        let mut targets = self.old_values(&old);
        targets.set(ACTION, Action::Skip as u8);
        targets.set(CONFLICT, 1);
        targets.set(MIXED, 0);
        targets.set(NEW_ROW, new.row());
        let from = format!(
            "{} JOIN {} ON {} WHERE NOT {is_same} AND NOT EXISTS (SELECT 1 FROM {} WHERE {})",
            old.from,
            new.from,
            self.old_matches_new(&old, &new),
            live.from,
            self.live_matches_new(&live, &new)
        );
        self.insert_targets(&targets, &from)
    }

    /// Such a row comes back, unless the application has taken its key.
    fn targets_of_deleted_rows(&self, mut scope: Scope, live: Aliased) -> String {
        let old = scope.add(&self.rows.old);
        let new = scope.add(&self.rows.new);
        let is_taken = any(self
            .key()
            .map(|key| format!("{} IS NOT NULL", live.cell(key.now).sql)));
        let is_back = all(self
            .application_columns()
            .map(|column| self.is_equivalent(&live.cell(column.now), &old.cell(column.before))));
        let has_its_key = all(self
            .key()
            .map(|key| self.equals(&live.cell(key.now), &old.cell(key.before))));
        let mut targets = self.old_values(&old);
        targets.set(ACTION, choose(&is_taken, Action::Skip, Action::Insert));
        targets.set(CONFLICT, as_flag(&format!("{is_taken} AND NOT {is_back}")));
        targets.set(MIXED, 0);
        self.add_live_key(&mut targets, &live);
        let from = format!(
            "{} LEFT JOIN {} ON {has_its_key} WHERE NOT EXISTS (SELECT 1 FROM {} WHERE {})",
            old.from,
            live.from,
            new.from,
            self.old_matches_new(&old, &new)
        );
        self.insert_targets(&targets, &from)
    }

    /// Such a row goes, unless the application has changed it.
    fn targets_of_inserted_rows(&self, mut scope: Scope, live: Aliased) -> String {
        let old = scope.add(&self.rows.old);
        let new = scope.add(&self.rows.new);
        let is_changed = self.application_changed(&live, &new);
        let mut targets = self.live_values(&live);
        targets.set(ACTION, choose(&is_changed, Action::Update, Action::Delete));
        targets.set(CONFLICT, as_flag(&is_changed));
        targets.set(NEW_ROW, new.row());
        let from = format!(
            "{} JOIN {} ON {} WHERE NOT EXISTS (SELECT 1 FROM {} WHERE {})",
            new.from,
            live.from,
            self.live_matches_new(&live, &new),
            old.from,
            self.old_matches_new(&old, &new)
        );
        self.insert_targets(&targets, &from)
    }

    /// A rebuilt table must also get the rows that were inserted after the stage.
    fn targets_of_applications_rows(&self, mut scope: Scope, live: Aliased) -> String {
        let new = scope.add(&self.rows.new);
        let mut targets = self.live_values(&live);
        targets.set(ACTION, Action::Update as u8);
        targets.set(CONFLICT, 0);
        let from = format!(
            "{} WHERE NOT EXISTS (SELECT 1 FROM {} WHERE {})",
            live.from,
            new.from,
            self.live_matches_new(&live, &new)
        );
        self.insert_targets(&targets, &from)
    }

    fn targets_of_replaced_table(&self) -> String {
        let old = self.scope().add(&self.rows.old);
        let mut targets = self.old_values(&old);
        targets.set(ACTION, Action::Insert as u8);
        targets.set(CONFLICT, 0);
        targets.set(MIXED, 0);
        self.insert_targets(&targets, &old.from)
    }

    /// The columns in which a difference can be the application's doing.
    fn application_columns(&self) -> impl Iterator<Item = PairedColumn<'a>> + use<'a> {
        self.paired_columns()
            .filter(|column| !column.column.is_row_id())
    }

    fn application_changed(&self, live: &Aliased, new: &Aliased) -> String {
        any(self.application_columns().map(|column| {
            let is_same = self.is_identical(&live.cell(column.now), &new.cell(column.after));
            format!("NOT {is_same}")
        }))
    }

    fn old_values(&self, old: &Aliased) -> NewTargets {
        let mut targets = NewTargets(Vec::new());
        targets.set(OVERRULED, 0);
        targets.set(OLD_ROW, old.row());
        for (_, column) in self.table.stored_columns() {
            targets.set(&column.before.name, old.cell(&column.before).sql);
        }
        targets
    }

    /// A dropped column is left to its default, and a retyped one to the overlay.
    pub(super) fn live_values(&self, live: &Aliased) -> NewTargets {
        let mut targets = NewTargets(Vec::new());
        targets.set(OVERRULED, 0);
        targets.set(MIXED, 1);
        self.add_live_key(&mut targets, live);
        for column in self.paired_columns() {
            match column.column.unconverted() {
                Some(now) => targets.set(&column.before.name, live.cell(now).sql),
                None => targets.set(&column.before.name, "NULL"),
            }
        }
        targets
    }

    fn add_live_key(&self, targets: &mut NewTargets, live: &Aliased) {
        for (position, key) in self.key().enumerate() {
            targets.set(&live_key_column(position), live.cell(key.now).sql);
        }
    }

    pub(super) fn insert_targets(&self, targets: &NewTargets, from: &str) -> String {
        let columns = self.quoted_list(targets.0.iter().map(|(column, _)| &**column));
        let values: Vec<_> = targets.0.iter().map(|(_, value)| &**value).collect();
        let select = format!("SELECT {} FROM {from}", values.join(", "));
        self.syntax
            .insert(&self.rows.targets.relation, &columns, &select)
    }

    /// The query whose one row [`Self::read_overlay`] takes; `None` without a live table.
    pub fn find_overlay(&self) -> Option<String> {
        let mut scope = self.scope();
        let target = scope.add(&self.rows.targets);
        let live = scope.add(&self.table.live.as_ref()?.source);
        let new = scope.add(&self.rows.new);
        let mut values = vec![
            format!("MIN({})", target.row()),
            format!("MAX({})", target.row()),
        ];
        for column in self.application_columns() {
            let is_same = self.is_identical(&live.cell(column.now), &new.cell(column.after));
            let lacks_it = self.lacks_live_value(&target, column, &is_same);
            values.push(format!("MAX({})", as_flag(&lacks_it)));
        }
        Some(format!(
            "SELECT {} FROM {} JOIN {} ON {} LEFT JOIN {} ON {} = {} WHERE {} = 1",
            values.join(", "),
            target.from,
            live.from,
            self.live_matches_target(&live, &target),
            new.from,
            new.row(),
            target.column(NEW_ROW),
            target.column(MIXED)
        ))
    }

    pub fn read_overlay(&self, row: &Row) -> Result<Option<Overlay>> {
        let mut columns = Vec::new();
        for (at, column) in (2..).zip(self.application_columns()) {
            if row.get(at) == Some("1") {
                columns.push(column.position);
            }
        }
        if columns.is_empty() {
            return Ok(None);
        }
        let rows = row.number(0)?..=row.number(1)?;
        Ok(Some(Overlay { rows, columns }))
    }

    /// Gives the targets in `rows` the application's values of one column. The server may refuse a
    /// value of a retyped column.
    pub fn overlay(&self, position: usize, rows: &RangeInclusive<u64>) -> Option<String> {
        let overlaid = self.overlaid(position, rows)?;
        let Overlaid {
            column,
            target,
            live,
            condition,
        } = &overlaid;
        let mut value = live.cell(column.now).sql;
        if column.column.is_reshaped() {
            value = self
                .syntax
                .convert(live.cell(column.now).value(), column.before);
        }
        let assignment = (self.quoted(&column.before.name), value);
        Some(self.update_targets(target, live, condition, &[assignment]))
    }

    /// Marks the rows whose value of a retyped column was refused, or did not arrive whole.
    pub fn mark_lost_values(&self, position: usize, rows: &RangeInclusive<u64>) -> Option<String> {
        let Overlaid {
            column,
            target,
            live,
            condition,
        } = self.overlaid(position, rows)?;
        if !column.column.is_reshaped() {
            return None;
        }
        let arrived = self.is_equivalent(&target.cell(column.before), &live.cell(column.now));
        let condition = format!("{condition} AND {} AND NOT {arrived}", target.stays());
        Some(self.update_targets(&target, &live, &condition, &[self.flag(CONFLICT, 1)]))
    }

    fn overlaid(&self, position: usize, rows: &RangeInclusive<u64>) -> Option<Overlaid<'a>> {
        let column = self
            .paired_columns()
            .find(|column| column.position == position)?;
        let mut scope = self.scope();
        let target = scope.add(&self.rows.targets);
        let live = scope.add(&self.table.live.as_ref()?.source);
        let new = scope.add(&self.rows.new);
        let is_same = format!(
            "EXISTS (SELECT 1 FROM {} WHERE {} = {} AND {})",
            new.from,
            new.row(),
            target.column(NEW_ROW),
            self.is_identical(&live.cell(column.now), &new.cell(column.after))
        );
        let condition = all([
            format!(
                "{} BETWEEN {} AND {}",
                target.row(),
                rows.start(),
                rows.end()
            ),
            format!("{} = 1", target.column(MIXED)),
            self.live_matches_target(&live, &target),
            self.lacks_live_value(&target, column, &is_same),
        ]);
        Some(Overlaid {
            column,
            target,
            live,
            condition,
        })
    }

    /// `is_as_left` says whether the live value is the one that the stage left.
    fn lacks_live_value(
        &self,
        target: &Aliased,
        column: PairedColumn<'_>,
        is_as_left: &str,
    ) -> String {
        let old_row = target.column(OLD_ROW);
        if column.column.is_reshaped() {
            format!("({old_row} IS NULL OR NOT {is_as_left})")
        } else {
            format!("({old_row} IS NOT NULL AND NOT {is_as_left})")
        }
    }
}

/// The targets that take the live value of a column.
struct Overlaid<'a> {
    column: PairedColumn<'a>,
    target: Aliased,
    live: Aliased,
    condition: String,
}

impl NewTargets {
    pub fn set(&mut self, column: &str, value: impl ToString) {
        self.0.push((column.to_owned(), value.to_string()));
    }
}

fn choose(condition: &str, if_so: Action, if_not: Action) -> String {
    format!(
        "CASE WHEN {condition} THEN {} ELSE {} END",
        if_so as u8, if_not as u8
    )
}
