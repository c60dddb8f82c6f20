//! `ALTER TABLE`.

use std::rc::Rc;

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, ObjectKind};

use super::schema::{Key, ModelledKind, same_name};
use super::state::Replay;
use crate::sql::action::{AlterTable, Alteration, Clause, Column, Expression};

impl Replay<'_> {
    pub(super) fn alter_table(&mut self, alter: &AlterTable) {
        if self.dialect == Dialect::Postgres
            && self.find(&alter.table.name, false).is_none()
            && self.may_exist(&alter.table.name)
        {
            // PostgreSQL lets ALTER TABLE rename an index.
            if let [
                Clause {
                    alteration: Alteration::RenameTo(to),
                    ..
                },
            ] = &alter.clauses[..]
            {
                self.rename_index(&alter.table, to);
            }
        }
        let Some(key) = self.table_to_change(&alter.table, alter.if_exists) else {
            return;
        };
        // MySQL reads all of a statement's old names against the table as it was, so that two may
        // be swapped.
        let renames = alter
            .clauses
            .iter()
            .filter(|clause| renamed_column(&clause.alteration).is_some())
            .count();
        let may_swap_names = renames > 1
            && alter
                .clauses
                .iter()
                .filter_map(|clause| renamed_column(&clause.alteration))
                .any(|(_, to)| self.has_column(&key, to));
        if may_swap_names {
            self.doubt_relation(&key);
        }
        let in_pass = |number| {
            alter
                .clauses
                .iter()
                .filter(move |clause| pass(&clause.alteration) == number)
        };
        for clause in (0..=LAST_PASS).flat_map(in_pass) {
            let reported = self.findings.len();
            self.alteration(&key, clause, &alter.table);
            if clause.is_guarded {
                self.findings.truncate(reported);
            }
        }
    }

    pub(super) fn has_column(&self, key: &Key, column: &Ident) -> bool {
        self.schema
            .get(key)
            .is_some_and(|table| table.column(&column.text, self.dialect).is_some())
    }

    fn alteration(&mut self, key: &Key, clause: &Clause, table: &Object) {
        let changes_columns = matches!(
            clause.alteration,
            Alteration::AddColumn(_)
                | Alteration::DropColumn { .. }
                | Alteration::RenameColumn { .. }
                | Alteration::Redefine { .. }
        );
        if self.is_tentative && changes_columns {
            self.doubt_relation(key);
        }
        match &clause.alteration {
            Alteration::AddColumn(column)
                if clause.is_guarded && self.has_column(key, &column.name) => {}
            Alteration::AddColumn(_) if self.sure_kind(key) == Some(ObjectKind::View) => self
                .wrong_kind(
                    table,
                    ObjectKind::View,
                    "define the view anew with the column",
                ),
            Alteration::AddColumn(column) => {
                self.add_column(key, column);
                for constraint in &column.constraints {
                    self.add_column_constraint(key, constraint);
                }
            }
            Alteration::DropColumn { column, cascade } => self.drop_column(key, column, *cascade),
            Alteration::RenameColumn { from, .. } | Alteration::Redefine { from, .. }
                if clause.is_guarded && !self.has_column(key, from) => {}
            Alteration::RenameColumn { from, to } => self.rename_column(key, from, to),
            Alteration::Redefine { from, column } => {
                self.rename_column(key, from, &column.name);
                self.change_column(key, &column.name, |old| *old = column.clone());
                for constraint in &column.constraints {
                    self.add_column_constraint(key, constraint);
                }
            }
            Alteration::SetType {
                column, data_type, ..
            } => {
                self.check_type(data_type);
                self.refuse_retyping_under_view(key, column);
                self.change_column(key, column, |old| old.data_type = data_type.clone());
                self.link_type(
                    key,
                    &Column {
                        data_type: data_type.clone(),
                        ..Column::default()
                    },
                );
            }
            Alteration::SetNotNull { column, not_null } => {
                self.change_column(key, column, |old| old.not_null = *not_null)
            }
            Alteration::SetDefault {
                column,
                has_default,
            } => self.change_column(key, column, |old| {
                old.default = if *has_default {
                    Some(Expression::default())
                } else {
                    None
                }
            }),
            Alteration::OtherOfColumn { column, .. } => self.require_column(key, column),
            Alteration::AddConstraint(constraint) => self.add_constraint(key, constraint),
            Alteration::DropConstraint {
                name,
                is_index,
                cascade,
            } => self.drop_constraint(key, name, *is_index, *cascade),
            Alteration::RenameConstraint { from, to } => {
                self.rename_constraint(key, &from.text, &to.text)
            }
            Alteration::ValidateConstraint(name) => self.validate_constraint(key, name),
            Alteration::RenameTo(to) => self.rename(ObjectKind::Table, table, to, true),
            Alteration::Link { other, .. } => self.link_tables(key, other),
            Alteration::Hint { .. } | Alteration::Other { .. } => {}
        }
    }

    fn validate_constraint(&mut self, key: &Key, name: &Ident) {
        self.require_constraint(key, name);
        let Some(table) = self.schema.edit(key) else {
            return;
        };
        for check in &mut table.constraints {
            let may_be_meant = check.name.is_none() || check.is_named(&name.text, self.dialect);
            if matches!(check.kind, ModelledKind::NotNull { .. }) && may_be_meant {
                Rc::make_mut(check).kind = ModelledKind::NotNull { is_valid: true };
            }
        }
    }

    /// Partitions and inheritance pass columns on in a way that the model does not follow.
    fn link_tables(&mut self, key: &Key, other: &Object) {
        let mut family: Vec<_> = self.table_to_change(other, false).into_iter().collect();
        while let Some(member) = family.pop() {
            self.doubt_relation(&member);
            for (child, relation) in self.schema.dependents(&member) {
                if relation.known_at.is_some() && relation.partition_of.as_ref() == Some(&member) {
                    family.push(child.clone());
                }
            }
        }
        let is_plain_table = self
            .schema
            .get(key)
            .is_some_and(|table| !table.is_partitioned);
        if self.dialect == Dialect::Postgres && is_plain_table {
            self.doubt_relation(key);
        }
    }

    pub(super) fn change_column(
        &mut self,
        key: &Key,
        name: &Ident,
        change: impl FnOnce(&mut Column),
    ) {
        self.require_column(key, name);
        let dialect = self.dialect;
        let mut columns = self
            .schema
            .edit(key)
            .into_iter()
            .flat_map(|table| &mut table.columns);
        if let Some(column) =
            columns.find(|column| same_name(&column.name.text, &name.text, dialect))
        {
            change(Rc::make_mut(column));
        }
    }
}

fn renamed_column(alteration: &Alteration) -> Option<(&Ident, &Ident)> {
    match alteration {
        Alteration::RenameColumn { from, to } => Some((from, to)),
        Alteration::Redefine { from, column } if from.text != column.name.text => {
            Some((from, &column.name))
        }
        _ => None,
    }
}

const LAST_PASS: u8 = 5;

/// Servers apply a statement's clauses by their kind, and not in the order they are written.
fn pass(alteration: &Alteration) -> u8 {
    match alteration {
        Alteration::DropConstraint { .. } => 0,
        Alteration::DropColumn { .. } => 1,
        _ if renamed_column(alteration).is_some() => 2,
        Alteration::AddColumn(_) => 3,
        Alteration::RenameTo(_) => LAST_PASS,
        _ => 4,
    }
}
