//! Adding, renaming and dropping keys and checks.

use std::rc::Rc;

use migrate_plan::sql::{Ident, Object, Span};
use migrate_plan::{Dialect, Name};

use super::schema::{Constraint, Key, ModelledKind, same_name};
use super::state::{Pending, Replay};
use crate::sql::action::{self, ConstraintKind};

/// The setting for MySQL files that were written without regard to the order of their foreign keys.
pub(crate) const CHECKS_OFF: &str =
    "`session_sql = [\"SET foreign_key_checks = 0\"]` in migrate.toml";

impl Replay<'_> {
    pub(super) fn add_column_constraint(&mut self, key: &Key, constraint: &action::Constraint) {
        // MySQL before 9 ignores REFERENCES beside a column, and MariaDB does not.
        let was_tentative = self.is_tentative;
        if let (ConstraintKind::ForeignKey { parent, columns }, Dialect::MySql) =
            (&constraint.kind, self.dialect)
        {
            self.parent_key(key, parent, columns);
            self.is_tentative = true;
        }
        self.add_constraint(key, constraint);
        self.is_tentative = was_tentative;
    }

    pub(super) fn add_constraint(&mut self, key: &Key, constraint: &action::Constraint) {
        let dialect = self.dialect;
        if self.is_overgrown(key) {
            return;
        }
        for column in &constraint.columns {
            self.require_column(key, column);
        }
        let (kind, columns) = self.model_of(key, constraint);
        let is_primary = matches!(constraint.kind, ConstraintKind::PrimaryKey);
        if is_primary && let Some(table) = self.schema.edit(key) {
            for column in table.columns.iter_mut().filter(|column| {
                columns
                    .iter()
                    .any(|name| same_name(name, &column.name.text, dialect))
            }) {
                Rc::make_mut(column).not_null = true;
            }
        }
        if kind == ModelledKind::Unique && constraint.skips_scan {
            // `USING INDEX` takes over an index, and renames it.
            self.doubt_constraints(key, Constraint::is_index);
        } else if dialect == Dialect::MySql
            && matches!(kind, ModelledKind::Index { .. } | ModelledKind::Unique)
            && !is_primary
            && let Some(name) = &constraint.name
        {
            self.refuse_duplicate_index(
                key,
                &Object {
                    name: Name::bare(&name.text),
                    span: name.span,
                },
            );
        }
        // MySQL calls a primary key PRIMARY, whatever name it is given.
        let name = if is_primary && dialect == Dialect::MySql {
            None
        } else {
            constraint.name.as_ref()
        };
        let added = Constraint {
            name: name.map(|name| name.text.clone()),
            kind,
            columns,
            is_primary,
            is_sure: !self.is_tentative,
        };
        self.refuse_duplicate_key(key, &added, constraint.span);
        self.schema.add_constraint(key, added);
    }

    /// A constraint's kind and columns, as the model keeps them.
    fn model_of(
        &mut self,
        key: &Key,
        constraint: &action::Constraint,
    ) -> (ModelledKind, Vec<String>) {
        let mut columns = texts(&constraint.columns);
        let kind = match &constraint.kind {
            ConstraintKind::PrimaryKey | ConstraintKind::Unique => ModelledKind::Unique,
            ConstraintKind::Index => ModelledKind::Index { is_plain: true },
            ConstraintKind::Check {
                not_null: Some(column),
            } => {
                columns = vec![column.text.clone()];
                ModelledKind::NotNull {
                    is_valid: !constraint.skips_scan,
                }
            }
            ConstraintKind::ForeignKey { parent, columns } => ModelledKind::ForeignKey {
                parent: self.parent_key(key, parent, columns),
                columns: texts(columns),
            },
            ConstraintKind::Check { .. } | ConstraintKind::Other => ModelledKind::Other,
        };
        (kind, columns)
    }

    fn refuse_duplicate_key(&mut self, key: &Key, added: &Constraint, span: Span) {
        let Some(table) = self.schema.with_known_columns(key) else {
            return;
        };
        let is_foreign = |key: &Constraint| {
            matches!(key.kind, ModelledKind::ForeignKey { .. }) && self.dialect != Dialect::Sqlite
        };
        let what = table
            .constraints
            .iter()
            .filter(|other| other.is_sure)
            .find_map(|other| match &added.name {
                _ if added.is_primary && other.is_primary => Some("a primary key".to_owned()),
                Some(name)
                    if is_foreign(added)
                        && is_foreign(other)
                        && other.is_named(name, self.dialect) =>
                {
                    Some(format!("a foreign key `{name}`"))
                }
                _ => None,
            });
        if let Some(what) = what {
            self.report(
                "duplicate",
                span,
                format!("`{}` already has {what}", table.name),
                "leave one out, or drop the old one first",
            );
        }
    }

    /// The table that a foreign key refers to, which on SQLite may be made later in the script.
    fn parent_key(&mut self, child: &Key, parent: &Object, columns: &[Ident]) -> Key {
        let beside_child = self.key_in(child.schema.clone(), &parent.name.name, false);
        let is_beside = self.dialect != Dialect::Postgres
            && parent.name.schema.is_none()
            && self.schema.get(&beside_child).is_some();
        let existing = if is_beside {
            Some(beside_child)
        } else {
            self.find(&parent.name, false)
        };
        if let Some(key) = existing {
            for column in columns {
                if self.session.guards_foreign_keys {
                    self.require_column(&key, column);
                } else if !self.is_tentative {
                    // A rebuild may name columns that only the parent's replacement will have.
                    self.pending
                        .push(Pending::Column(key.clone(), column.clone()));
                }
            }
            return key;
        }
        let key = self.new_key(&parent.name, false);
        if self.session.guards_foreign_keys && !self.is_tentative {
            self.missing_table(parent);
            if let Some(finding) = self
                .findings
                .last_mut()
                .filter(|last| last.span == parent.span && self.dialect == Dialect::MySql)
            {
                finding.help.push_str(&format!(
                    ". Files that need the checks off take {CHECKS_OFF}"
                ));
            }
        } else if !self.is_tentative {
            self.pending
                .push(Pending::Parent(key.clone(), parent.clone()));
        }
        key
    }

    pub(super) fn doubt_constraints(
        &mut self,
        key: &Key,
        may_be_gone: impl Fn(&Constraint) -> bool,
    ) {
        for constraint in self
            .schema
            .edit(key)
            .into_iter()
            .flat_map(|table| &mut table.constraints)
            .filter(|constraint| may_be_gone(constraint))
        {
            Rc::make_mut(constraint).is_sure = false;
        }
    }

    pub(super) fn rename_constraint(&mut self, key: &Key, from: &str, to: &str) {
        let dialect = self.dialect;
        let old = self
            .schema
            .get(key)
            .and_then(|table| table.constraint(from, dialect))
            .cloned();
        if old.is_none() {
            // It must be one of those that the server named.
            self.doubt_constraints(key, |constraint| constraint.name.is_none());
        } else if self.is_tentative {
            self.doubt_constraints(key, |constraint| constraint.is_named(from, dialect));
        } else if let Some(table) = self.schema.edit(key) {
            table
                .constraints
                .retain(|constraint| !constraint.is_named(from, dialect));
        }
        let renamed = old.unwrap_or(Constraint {
            name: None,
            kind: ModelledKind::Index { is_plain: false },
            columns: Vec::new(),
            is_primary: false,
            is_sure: false,
        });
        self.schema.add_constraint(
            key,
            Constraint {
                name: Some(to.to_owned()),
                is_sure: renamed.is_sure && !self.is_tentative,
                ..renamed
            },
        );
    }

    pub(super) fn drop_constraint(
        &mut self,
        key: &Key,
        name: &Ident,
        is_index: bool,
        cascade: bool,
    ) {
        if cascade {
            self.lose_foreign_keys_to(key);
        }
        if is_index {
            self.require_mysql_index(key, &name.text, name.span);
        } else {
            self.require_constraint(key, name);
        }
        self.remove_constraint(key, &name.text, is_index);
    }

    pub(super) fn remove_constraint(&mut self, key: &Key, name: &str, is_index: bool) {
        let dialect = self.dialect;
        let is_meant = |constraint: &Constraint| {
            constraint.is_named(name, dialect) && (!is_index || constraint.is_index())
        };
        let Some(table) = self.schema.get(key) else {
            return;
        };
        let named: Vec<_> = table
            .constraints
            .iter()
            .filter(|constraint| is_meant(constraint))
            .collect();
        let is_foreign_key = dialect == Dialect::MySql
            && !is_index
            && named.iter().any(|constraint| !constraint.is_index());
        if !named.iter().any(|constraint| constraint.is_sure) {
            // The server may have given this name.
            self.doubt_constraints(key, |constraint| {
                constraint.name.is_none() && (!is_index || constraint.is_index())
            });
        }
        if self.is_tentative || is_foreign_key {
            // A MySQL foreign key leaves an index of its name behind.
            self.doubt_constraints(key, is_meant);
        } else if let Some(table) = self.schema.edit(key) {
            table.constraints.retain(|constraint| !is_meant(constraint));
        }
    }

    pub(super) fn lose_foreign_keys_to(&mut self, key: &Key) {
        self.schema.doubt.now.cascades += 1;
        for dependent in self.schema.dependent_keys(key) {
            self.doubt_constraints(&dependent, |constraint| constraint.refers_to(key));
        }
    }
}

pub(super) fn texts(names: &[Ident]) -> Vec<String> {
    names.iter().map(|name| name.text.clone()).collect()
}
