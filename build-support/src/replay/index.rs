//! Making, renaming and dropping indexes.

use migrate_plan::sql::{Ident, Object, Span};
use migrate_plan::{Dialect, Name};

use super::constraint::texts;
use super::schema::{Constraint, Key, ModelledKind, Namespace, Relation};
use super::state::Replay;
use crate::sql::action::{CreateIndex, Drop};
use crate::suggest::{closest, did_you_mean};

impl Replay<'_> {
    pub(super) fn create_index(&mut self, index: &CreateIndex) {
        let Some(key) = self
            .table_to_change(&index.table, false)
            .filter(|key| !self.is_overgrown(key))
        else {
            return;
        };
        if index.if_not_exists
            && index
                .name
                .as_ref()
                .is_some_and(|name| self.index_owner(&key, &name.name.name).is_some())
        {
            return;
        }
        // SQLite takes a quoted name that is no column for a string.
        let is_checked = |column: &&Ident| {
            column.span.end - column.span.start == column.text.len()
                || self.dialect != Dialect::Sqlite
        };
        let checked: Vec<_> = index.columns.iter().filter(is_checked).collect();
        for column in checked {
            self.require_column(&key, column);
        }
        if let Some(name) = &index.name {
            self.refuse_duplicate_index(&key, name);
            let namesake =
                self.schema
                    .get(&self.key_in(key.schema.clone(), &name.name.name, false));
            if self.dialect != Dialect::MySql
                && !index.if_not_exists
                && namesake.is_some_and(|other| self.schema.is_sure(other))
            {
                let message = format!("`{}` is the name of a table or view", name.name);
                self.report(
                    "duplicate",
                    name.span,
                    message,
                    "choose another name for the index",
                );
            }
        }
        if !index.is_plain {
            self.computed.insert(key.clone());
        }
        let name = index.name.as_ref().map(|name| name.name.name.clone());
        self.schema.add_constraint(
            &key,
            Constraint {
                name,
                kind: ModelledKind::Index {
                    is_plain: index.is_plain,
                },
                columns: texts(&index.columns),
                is_primary: false,
                is_sure: !self.is_tentative,
            },
        );
    }

    /// The table that surely has an index of this name, among those that share names with `table`.
    fn index_owner(&self, table: &Key, name: &str) -> Option<&Relation> {
        let has_it = |owner: &Relation| {
            // A SQLite constraint's name is not its index's.
            let is_it = |index: &Constraint| {
                index.is_sure
                    && index.is_index()
                    && (index.kind != ModelledKind::Unique || self.dialect != Dialect::Sqlite)
            };
            self.schema.is_sure(owner)
                && owner
                    .constraints
                    .iter()
                    .any(|index| index.is_named(name, self.dialect) && is_it(index))
        };
        match self.dialect {
            Dialect::MySql => self.schema.get(table).filter(|owner| has_it(owner)),
            _ => self
                .schema
                .index_owners(name)
                .find(|(key, owner)| key.schema == table.schema && has_it(owner))
                .map(|(_, owner)| owner),
        }
    }

    pub(super) fn refuse_duplicate_index(&mut self, table: &Key, index: &Object) {
        if let Some(owner) = self.index_owner(table, &index.name.name) {
            let message = format!(
                "`{}` already has an index `{}`",
                owner.name, index.name.name
            );
            self.report(
                "duplicate",
                index.span,
                message,
                "choose another name, or drop the old one first",
            );
        }
    }

    pub(super) fn rename_index(&mut self, from: &Object, to: &Object) {
        let owners: Vec<_> = self.owners_of_index(&from.name).collect();
        for owner in &owners {
            self.rename_constraint(owner, &from.name.name, &to.name.name);
        }
        if owners.is_empty() {
            self.unplaced_indexes.insert(to.name.name.to_lowercase());
        }
    }

    pub(super) fn owners_of_index<'s>(&'s self, index: &'s Name) -> impl Iterator<Item = Key> {
        let schema = index.schema.as_ref().map(|schema| self.namespace(schema));
        let owners = self.schema.index_owners(&index.name);
        owners
            .filter(move |(key, owner)| {
                schema
                    .as_ref()
                    .is_none_or(|schema| *schema == key.schema || key.schema == Namespace::Default)
                    && owner.constraint(&index.name, self.dialect).is_some()
            })
            .map(|(key, _)| key.clone())
    }

    pub(super) fn drop_index(
        &mut self,
        Drop {
            object,
            on,
            if_exists,
            ..
        }: &Drop,
    ) {
        let name = &object.name.name;
        if let Some(table) = on {
            let Some(key) = self.table_to_change(table, *if_exists) else {
                return;
            };
            if !if_exists {
                self.require_mysql_index(&key, name, object.span);
            }
            return self.remove_constraint(&key, name, true);
        }
        match &self.owners_of_index(&object.name).collect::<Vec<_>>()[..] {
            [] if !if_exists => self.missing_index(object),
            [owner] => self.remove_constraint(owner, name, true),
            owners => {
                for owner in owners.iter() {
                    self.doubt_constraints(owner, |index| index.name.as_ref() == Some(name));
                }
            }
        }
    }

    fn missing_index(&mut self, Object { name, span }: &Object) {
        let lower = name.name.to_lowercase();
        let stem = lower.trim_end_matches(|digit: char| digit.is_ascii_digit());
        let may_be_generated = self.dialect == Dialect::Postgres
            && (lower.len() > 63
                || ["_idx", "_key", "_pkey", "_excl"]
                    .iter()
                    .any(|suffix| stem.ends_with(suffix)));
        if may_be_generated
            || self.schema.doubt.may_hold_more
            || !self.config.external_tables.is_empty()
            || self.unplaced_indexes.contains(&lower)
        {
            return;
        }
        let help = self.index_help(&name.name, self.schema.all());
        self.report(
            "unknown-index",
            *span,
            format!("there is no index `{name}` at this point"),
            help,
        );
    }

    fn index_help<'s>(&self, name: &str, tables: impl Iterator<Item = &'s Relation>) -> String {
        did_you_mean(
            self.closest(name, index_names(tables)),
            "correct the name, or add `IF EXISTS`",
        )
    }

    pub(super) fn require_mysql_index(&mut self, key: &Key, name: &str, span: Span) {
        let Some(table) = self.schema.with_known_columns(key) else {
            return;
        };
        // The server names some indexes itself, so with any of those only a near miss of a given
        // name is sure.
        let has_generated = table
            .constraints
            .iter()
            .any(|other| other.name.is_none() || !other.is_sure || !other.is_index());
        let is_near_miss = || {
            closest(name, index_names(std::iter::once(table))).is_some()
                && !name.ends_with(|digit: char| digit.is_ascii_digit())
        };
        let is_known = table.constraint(name, self.dialect).is_some()
            || table.column(name, self.dialect).is_some();
        if !is_known && (!has_generated || is_near_miss()) {
            let message = format!("`{}` has no index `{name}` at this point", table.name);
            let help = self.index_help(name, std::iter::once(table));
            self.report("unknown-index", span, message, help);
        }
    }
}

fn index_names<'s>(tables: impl Iterator<Item = &'s Relation>) -> impl Iterator<Item = &'s str> {
    tables
        .flat_map(|table| &table.constraints)
        .filter(|index| index.is_index())
        .filter_map(|index| index.name.as_deref())
}
