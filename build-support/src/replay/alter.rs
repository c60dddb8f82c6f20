//! Changes to tables, and renames.

use std::rc::Rc;

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::Replay;
use super::create::unknown_relation;
use super::schema::{Key, Sort, same_name};
use crate::sql::action::{AlterTable, Alteration, Clause, Column};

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
        // MySQL reads all of a statement's old names against the table as it was, so that two may be swapped.
        let renames = alter
            .clauses
            .iter()
            .filter(|clause| renamed_column(&clause.alteration).is_some())
            .count();
        let is_tangled = renames > 1
            && alter
                .clauses
                .iter()
                .filter_map(|clause| renamed_column(&clause.alteration))
                .any(|(_, to)| self.has_column(&key, to));
        if is_tangled {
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

    fn has_column(&self, key: &Key, column: &Ident) -> bool {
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
                column
                    .constraints
                    .iter()
                    .for_each(|constraint| self.add_column_constraint(key, constraint));
            }
            Alteration::DropColumn { column, cascade } => self.drop_column(key, column, *cascade),
            Alteration::RenameColumn { from, .. } | Alteration::Redefine { from, .. }
                if clause.is_guarded && !self.has_column(key, from) => {}
            Alteration::RenameColumn { from, to } => self.rename_column(key, from, to),
            Alteration::Redefine { from, column } => {
                self.rename_column(key, from, &column.name);
                self.change_column(key, &column.name, |old| *old = column.clone());
                column
                    .constraints
                    .iter()
                    .for_each(|constraint| self.add_column_constraint(key, constraint));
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
                old.default = has_default.then(Default::default)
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
            Alteration::ValidateConstraint(name) => {
                self.require_constraint(key, name);
                let dialect = self.dialect;
                for check in self
                    .schema
                    .edit(key)
                    .into_iter()
                    .flat_map(|table| &mut table.constraints)
                {
                    if matches!(check.sort, Sort::NotNull { .. })
                        && (check.name.is_none() || check.is_named(&name.text, dialect))
                    {
                        Rc::make_mut(check).sort = Sort::NotNull { is_valid: true };
                    }
                }
            }
            Alteration::RenameTo(to) => self.rename(ObjectKind::Table, table, to, true),
            Alteration::Link { other, .. } => {
                let mut family: Vec<_> = self.table_to_change(other, false).into_iter().collect();
                while let Some(member) = family.pop() {
                    self.doubt_relation(&member);
                    let children = self.schema.dependents(&member).filter(|(_, child)| {
                        child.known_at.is_some() && child.partition_of.as_ref() == Some(&member)
                    });
                    family.extend(children.map(|(child, _)| child.clone()));
                }
                if self.dialect == Dialect::Postgres
                    && self
                        .schema
                        .get(key)
                        .is_some_and(|table| !table.is_partitioned)
                {
                    self.doubt_relation(key);
                }
            }
            Alteration::Hint { .. } | Alteration::Other { .. } => {}
        }
    }

    fn change_column(&mut self, key: &Key, name: &Ident, change: impl FnOnce(&mut Column)) {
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

    fn rename_column(&mut self, key: &Key, from: &Ident, to: &Ident) {
        let dialect = self.dialect;
        if !same_name(&from.text, &to.text, dialect) {
            self.refuse_duplicate_column(key, to);
        }
        let is_known = self.has_column(key, from);
        self.change_column(key, from, |column| column.name = to.clone());
        if !is_known {
            return self.doubt_relation(key);
        }
        let rename = |names: &mut Vec<String>| {
            names
                .iter_mut()
                .filter(|name| same_name(name, &from.text, dialect))
                .for_each(|name| name.clone_from(&to.text))
        };
        for constraint in self
            .schema
            .edit(key)
            .into_iter()
            .flat_map(|table| &mut table.constraints)
            .filter(|constraint| constraint.covers(&from.text, dialect))
        {
            rename(&mut Rc::make_mut(constraint).columns);
        }
        if from.text != to.text {
            self.edit_references(key, |_, columns| rename(columns));
        }
    }

    /// Edits each foreign key's and view's reference to a relation: its key, and the columns it uses.
    fn edit_references(
        &mut self,
        key: &Key,
        edit: impl Fn(&mut Key, &mut Vec<String>),
    ) -> Vec<Key> {
        let dependents: Vec<_> = self
            .schema
            .dependents(key)
            .map(|(dependent, _)| dependent.clone())
            .collect();
        for dependent in &dependents {
            let Some(relation) = self.schema.edit(dependent) else {
                continue;
            };
            relation
                .reads
                .iter_mut()
                .filter(|(used, _)| used == key)
                .for_each(|(used, columns)| edit(used, columns));
            relation
                .partition_of
                .iter_mut()
                .filter(|parent| *parent == key)
                .for_each(|parent| edit(parent, &mut Vec::new()));
            for constraint in relation
                .constraints
                .iter_mut()
                .filter(|constraint| matches!(&constraint.sort, Sort::ForeignKey { parent, .. } if parent == key))
            {
                if let Sort::ForeignKey { parent, columns } = &mut Rc::make_mut(constraint).sort {
                    edit(parent, columns);
                }
            }
        }
        dependents
    }

    pub(super) fn rename(&mut self, kind: ObjectKind, from: &Object, to: &Object, if_exists: bool) {
        match kind {
            ObjectKind::Index => return self.rename_index(from, to),
            ObjectKind::Schema => return self.schema.lose_track(),
            ObjectKind::Routine => {
                self.routines.insert(
                    to.name.name.to_lowercase(),
                    self.restructures(&from.name.name.to_lowercase()),
                );
                return;
            }
            ObjectKind::Table
            | ObjectKind::View
            | ObjectKind::MaterializedView
            | ObjectKind::Sequence
            | ObjectKind::Type => {}
            _ => return,
        }
        let is_type = kind == ObjectKind::Type;
        let old = if matches!(kind, ObjectKind::Table | ObjectKind::View) {
            self.table_to_change(from, if_exists)
        } else {
            self.find_to_change(&from.name, is_type)
        };
        let Some(old) = old else {
            if kind == ObjectKind::Sequence {
                self.schema.insert(
                    self.new_key(&to.name, false),
                    unknown_relation(&to.name, kind),
                );
            }
            return;
        };
        let new = self.key_in(
            to.name
                .schema
                .as_ref()
                .map_or_else(|| old.schema.clone(), |schema| self.schema_key(schema)),
            &to.name.name,
            is_type,
        );
        let is_sure = |key| {
            self.schema
                .get(key)
                .is_some_and(|relation| self.schema.is_sure(relation))
        };
        if new != old && is_sure(&new) && (is_sure(&old) || !if_exists) {
            self.report(
                "duplicate",
                to.span,
                format!("`{}` exists already", to.name),
                "choose another name, or drop the old one first",
            );
        }
        if self.is_tentative {
            self.doubt_relation(&old);
        }
        let moved = if self.is_tentative {
            self.schema.get(&old).cloned()
        } else {
            self.schema.remove(&old)
        };
        let Some(mut relation) = moved else { return };
        relation.name = Name {
            schema: to.name.schema.clone().or(relation.name.schema),
            name: to.name.name.clone(),
        };
        relation
            .columns
            .iter()
            .for_each(|column| self.link_type(&new, column));
        self.schema.insert(new.clone(), relation);
        self.retarget(&old, &new);
    }

    /// Makes what referred to a renamed relation follow it, as far as the server does.
    fn retarget(&mut self, old: &Key, new: &Key) {
        let dependents = if self.session.renames_loosely {
            Vec::new()
        } else {
            self.edit_references(old, |used, _| used.clone_from(new))
        };
        for dependent in dependents {
            self.schema.link(&dependent, new);
            let is_mysql = self.dialect == Dialect::MySql;
            let Some(relation) = self.schema.edit(&dependent) else {
                continue;
            };
            // MySQL's views keep the old name.
            relation.reads.retain(|(used, _)| !is_mysql || used != new);
            for column in relation
                .columns
                .iter_mut()
                .filter(|column| old.is_type && column.data_type.name == old.lower)
            {
                Rc::make_mut(column).data_type.name.clone_from(&new.lower);
            }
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

/// Servers apply a statement's clauses by sort, and not as written.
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
