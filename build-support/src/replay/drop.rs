//! Drops, and what still depends on what they drop.

use std::collections::BTreeSet;
use std::rc::Rc;

use migrate_plan::sql::{Ident, Span};
use migrate_plan::{Dialect, ObjectKind};

use super::schema::{Constraint, Key, ModelledKind, Namespace, Relation, same_name};
use super::state::{Pending, Replay};
use crate::sql::action::{Action, Drop, Filled};

impl Replay<'_> {
    /// The relations that one statement drops. They may refer to each other.
    pub(super) fn dropped_keys(&self, actions: &[Action]) -> BTreeSet<Key> {
        let dropped = |action: &Action| match action {
            Action::Drop(drop) => self.find(&drop.object.name, drop.kind == ObjectKind::Type),
            _ => None,
        };
        // `collect` would sort, which is more generic code for every application to compile.
        let mut keys = BTreeSet::new();
        keys.extend(actions.iter().filter_map(dropped));
        keys
    }

    pub(super) fn drop(&mut self, drop: &Drop, together: &BTreeSet<Key>) {
        self.schema.doubt.now.cascades += usize::from(drop.cascade);
        match drop.kind {
            ObjectKind::Table
            | ObjectKind::View
            | ObjectKind::MaterializedView
            | ObjectKind::Sequence
            | ObjectKind::Type => self.drop_relation(drop, together),
            ObjectKind::Index => self.drop_index(drop),
            // Columns, indexes and whole tables may go with these.
            ObjectKind::Schema | ObjectKind::Extension | ObjectKind::Other if drop.cascade => {
                self.schema.doubt.now.unknown_statements += 1
            }
            ObjectKind::Routine if drop.cascade => self.doubt_computed(),
            _ => {}
        }
    }

    /// Indexes on expressions and generated columns go with a function that they call.
    fn doubt_computed(&mut self) {
        for key in std::mem::take(&mut self.computed) {
            self.doubt_relation(&key);
        }
    }

    fn drop_relation(&mut self, drop: &Drop, together: &BTreeSet<Key>) {
        let Some(key) = self.find_to_change(&drop.object.name, drop.kind == ObjectKind::Type)
        else {
            let went_with_parent = together.contains(&self.new_key(&drop.object.name, false));
            match drop.kind {
                _ if drop.if_exists || went_with_parent => {}
                ObjectKind::Sequence => {}
                ObjectKind::Type => self.require_type(&drop.object),
                _ => self.missing_table_to_change(&drop.object),
            }
            return;
        };
        let kind = self.sure_kind(&key);
        // A dump opens with both `DROP TABLE IF EXISTS x` and `DROP VIEW IF EXISTS x`.
        if kind.is_some_and(|kind| kind != drop.kind)
            || (drop.temporary && key.schema == Namespace::Default)
        {
            // On MySQL a temporary table does not hide a view from DROP VIEW.
            let hidden = self.new_key(&drop.object.name, false);
            if hidden != key {
                self.doubt_relation(&hidden);
            } else if let Some(kind) = kind.filter(|kind| *kind != drop.kind && !drop.if_exists) {
                self.wrong_kind(&drop.object, kind, "drop it as what it is");
            }
            return;
        }
        if self.is_tentative {
            for dependent in self.schema.dependent_keys(&key) {
                self.doubt_relation(&dependent);
            }
            return self.doubt_relation(&key);
        }
        if !drop.cascade && kind.is_some() {
            let is_refused_now = |user: &Relation| {
                self.dialect == Dialect::Postgres
                    || (user.kind == ObjectKind::Table && self.session.guards_foreign_keys)
            };
            let user = self
                .users(&key, None)
                .find(|(other, user)| !together.contains(other) && is_refused_now(user));
            if let Some(user) = user.map(|(_, user)| description(user, &key)) {
                self.still_referenced(drop.object.span, &drop.object.name.to_string(), &user);
            } else if self.dialect != Dialect::Postgres {
                self.pending
                    .push(Pending::Dropped(key.clone(), drop.object.clone()));
            }
        }
        self.remove_with_dependents(key);
    }

    /// On PostgreSQL a drop that succeeds leaves nothing that refers to it.
    fn remove_with_dependents(&mut self, key: Key) {
        let mut doomed = vec![key];
        while let Some(key) = doomed.pop() {
            if self.schema.remove(&key).is_none() || self.dialect != Dialect::Postgres {
                continue;
            }
            for dependent in self.schema.dependent_keys(&key) {
                let Some(relation) = self.schema.edit(&dependent) else {
                    continue;
                };
                relation
                    .constraints
                    .retain(|constraint| !constraint.refers_to(&key));
                if key.is_type
                    && (relation.is_open
                        || relation
                            .columns
                            .iter()
                            .any(|column| column.data_type.name == key.lower))
                {
                    relation.known_at = None;
                }
                let is_reader = relation.reads.iter().any(|(used, _)| *used == key);
                if relation.known_at.is_some()
                    && (is_reader || relation.partition_of.as_ref() == Some(&key))
                {
                    doomed.push(dependent);
                }
            }
        }
    }

    /// The other relations that surely use a relation, or one of its columns.
    fn users<'s>(
        &'s self,
        key: &'s Key,
        column: Option<&'s str>,
    ) -> impl Iterator<Item = (&'s Key, &'s Relation)> {
        let uses = move |used: &Key, columns: &[String]| {
            used == key
                && column.is_none_or(|column| {
                    columns
                        .iter()
                        .any(|name| same_name(name, column, self.dialect))
                })
        };
        self.schema
            .dependents(key)
            .filter(move |(other, relation)| {
                let refers = |constraint: &Rc<Constraint>| {
                    let ModelledKind::ForeignKey { parent, columns } = &constraint.kind else {
                        return false;
                    };
                    constraint.is_sure && uses(parent, columns)
                };
                let has_type = key.is_type
                    && self.schema.namesakes(key.lower.clone()).count() == 1
                    && relation
                        .columns
                        .iter()
                        .any(|column| column.data_type.name == key.lower);
                if *other == key
                    || !self.schema.is_sure(relation)
                    || relation.partition_of.is_some()
                {
                    return false;
                }
                let reads_it = relation
                    .reads
                    .iter()
                    .any(|(used, columns)| uses(used, columns));
                has_type || reads_it || relation.constraints.iter().any(refers)
            })
    }

    fn still_referenced(&mut self, span: Span, what: &str, user: &str) {
        let help = if self.dialect == Dialect::Postgres {
            "drop that first, or add `CASCADE` to drop it too"
        } else {
            "drop or change that first"
        };
        self.report(
            "still-referenced",
            span,
            format!("`{what}` is dropped, but {user} depends on it"),
            help,
        );
    }

    pub(super) fn check_dangling(&mut self, pending: &Pending) {
        match pending {
            Pending::Column(key, column)
                if self.users(key, Some(&column.text)).next().is_some() =>
            {
                self.require_column(key, column)
            }
            Pending::Parent(key, object)
                if self.schema.get(key).is_none() && self.users(key, None).next().is_some() =>
            {
                self.missing_table(object)
            }
            Pending::Dropped(key, object)
                if self.schema.get(key).is_none() && !self.may_exist(&object.name) =>
            {
                let user = self
                    .users(key, None)
                    .next()
                    .map(|(_, user)| description(user, key));
                if let Some(user) = user {
                    self.still_referenced(object.span, &object.name.to_string(), &user);
                }
            }
            _ => {}
        }
    }

    pub(super) fn drop_column(&mut self, key: &Key, column: &Ident, cascade: bool) {
        let dialect = self.dialect;
        self.require_column(key, column);
        if !cascade && let Some(user) = self.column_user(key, &column.text) {
            self.still_referenced(column.span, &column.text, &user);
        }
        if cascade {
            self.lose_foreign_keys_to(key);
        }
        let Some(table) = self.schema.edit(key) else {
            return;
        };
        table
            .columns
            .retain(|other| !same_name(&other.name.text, &column.text, dialect));
        if cascade
            && table
                .columns
                .iter()
                .any(|other| matches!(other.filled, Some(Filled::Stored | Filled::Virtual)))
        {
            table.known_at = None;
        }
        // MySQL keeps an index while it has a column left.
        table.constraints.retain(|constraint| {
            !constraint.covers(&column.text, dialect)
                || (dialect == Dialect::MySql && constraint.columns.len() > 1)
        });
        for constraint in table
            .constraints
            .iter_mut()
            .filter(|constraint| constraint.covers(&column.text, dialect))
        {
            Rc::make_mut(constraint)
                .columns
                .retain(|name| !same_name(name, &column.text, dialect));
        }
        self.doubt_constraints(key, |constraint| {
            constraint.kind == ModelledKind::Index { is_plain: false }
                || (dialect == Dialect::Postgres && constraint.kind == ModelledKind::Unique)
        });
    }

    pub(super) fn refuse_retyping_under_view(&mut self, key: &Key, column: &Ident) {
        if self.dialect != Dialect::Postgres {
            return;
        }
        let view = self
            .users(key, Some(&column.text))
            .find(|(_, user)| user.kind != ObjectKind::Table);
        if let Some(view) = view.map(|(_, view)| description(view, key)) {
            let message = format!(
                "the type of `{}` is changed, but {view} depends on it",
                column.text
            );
            self.report(
                "still-referenced",
                column.span,
                message,
                "drop the view first, and create it again after",
            );
        }
    }

    /// What makes the server refuse to drop a column.
    fn column_user(&self, key: &Key, column: &str) -> Option<String> {
        let table = self
            .schema
            .get(key)
            .filter(|table| self.schema.is_sure(table))?;
        let own = table
            .constraints
            .iter()
            .filter(|constraint| constraint.is_sure && constraint.covers(column, self.dialect));
        let own = own
            .into_iter()
            .find_map(|constraint| match (&constraint.kind, self.dialect) {
                (ModelledKind::Index { .. } | ModelledKind::Unique, Dialect::Sqlite) => Some(
                    constraint
                        .name
                        .as_ref()
                        .map_or_else(|| "a key".to_owned(), |name| format!("the index `{name}`")),
                ),
                (ModelledKind::ForeignKey { .. }, Dialect::MySql)
                    if self.session.guards_foreign_keys =>
                {
                    Some("a foreign key".to_owned())
                }
                _ => None,
            });
        let is_refused = |user: &Relation| {
            if user.kind == ObjectKind::Table {
                self.session.guards_foreign_keys
            } else {
                self.dialect != Dialect::MySql
            }
        };
        own.or_else(|| {
            self.users(key, Some(column))
                .find(|(_, user)| is_refused(user))
                .map(|(_, user)| description(user, key))
        })
    }
}

fn description(user: &Relation, used: &Key) -> String {
    match user.kind {
        ObjectKind::Table if used.is_type => format!("a column of `{}`", user.name),
        ObjectKind::Table => format!("a foreign key of `{}`", user.name),
        _ => format!("the view `{}`", user.name),
    }
}
