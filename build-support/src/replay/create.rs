//! New tables, views, types and columns.

use std::rc::Rc;

use migrate_plan::sql::{Cursor, Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::references::Reads;
use super::schema::{Key, Namespace, Relation, same_name};
use super::state::Replay;
use crate::limits;
use crate::sql::action::{Column, Create, CreateTable, Filled};

impl Replay<'_> {
    pub(super) fn create_table(&mut self, create: &CreateTable) {
        let parents = create.partition_of.iter().chain(&create.inherits);
        let parents: Vec<_> = parents
            .filter_map(|parent| self.find_or_report(parent))
            .collect();
        let Some(key) = self.add_relation(
            ObjectKind::Table,
            &create.table,
            create.temporary,
            create.if_not_exists,
        ) else {
            return;
        };
        if let Some(parent) = parents.first() {
            self.schema.link(&key, parent);
        }
        if let Some(row_type) = create
            .of_type
            .as_ref()
            .and_then(|row_type| self.find(&row_type.name, true))
        {
            self.schema.link(&key, &row_type);
        }
        if let Some(table) = self.schema.edit(&key) {
            table.is_open = create.has_other_columns;
            table.is_partitioned = create.is_partitioned;
            table.partition_of = parents.into_iter().next();
        }
        for column in &create.columns {
            self.add_column(&key, column);
        }
        for constraint in create.columns.iter().flat_map(|column| &column.constraints) {
            self.add_column_constraint(&key, constraint);
        }
        for constraint in &create.constraints {
            self.add_constraint(&key, constraint);
        }
    }

    pub(super) fn find_or_report(&mut self, object: &Object) -> Option<Key> {
        let key = self.find(&object.name, false);
        if key.is_none() {
            self.missing_table(object);
        }
        key
    }

    pub(super) fn create(&mut self, create: &Create, reads: &Reads, statement: Cursor<'_>) {
        if let Some(table) = &create.on {
            self.find_or_report(table);
        }
        match create.kind {
            ObjectKind::Routine => self.define_routine(&create.object.name, statement),
            ObjectKind::Trigger => self.has_triggers = true,
            ObjectKind::Table
            | ObjectKind::View
            | ObjectKind::MaterializedView
            | ObjectKind::Sequence
            | ObjectKind::Type => {
                let replaced = self.new_key(&create.object.name, false);
                let old = if create.or_replace {
                    self.schema.remove(&replaced)
                } else {
                    None
                };
                let Some(key) = self.add_relation(
                    create.kind,
                    &create.object,
                    create.temporary,
                    create.if_not_exists,
                ) else {
                    return;
                };
                // A sequence goes with the column that owns it, and a type may be declared before
                // it is defined.
                let is_followed = create.kind != ObjectKind::Sequence
                    && statement
                        .tokens
                        .last()
                        .is_some_and(|last| last.span.end > create.object.span.end);
                if let Some(mut relation) = self.schema.remove(&key) {
                    relation.reads.clone_from(reads);
                    if !is_followed {
                        relation.known_at = None;
                    }
                    if let Some(old) = old {
                        relation.created_by = old.created_by;
                    }
                    self.schema.insert(key, relation);
                }
            }
            _ => {}
        }
    }

    /// Adds a relation without columns. Gives its key, unless the name is taken and stays so.
    fn add_relation(
        &mut self,
        kind: ObjectKind,
        object: &Object,
        temporary: bool,
        if_not_exists: bool,
    ) -> Option<Key> {
        let mut key = self.new_key(&object.name, kind == ObjectKind::Type);
        if temporary {
            key.schema = Namespace::Temporary;
        }
        let is_path_unknown = !temporary && self.is_path_unknown(&object.name);
        if let Some(existing) = self.schema.get(&key) {
            if if_not_exists || self.is_tentative {
                return None;
            }
            // A temporary table may have gone at a commit.
            if self.schema.is_sure(existing) && !is_path_unknown && !temporary {
                self.report(
                    "duplicate",
                    object.span,
                    format!("`{}` exists already", object.name),
                    "choose another name, or drop the old one first",
                );
                self.doubt_relation(&key);
                return None;
            }
        }
        let may_have_existed =
            if_not_exists && (self.schema.doubt.may_hold_more || self.is_external(&object.name));
        let is_sure = !(self.is_tentative
            || may_have_existed
            || is_path_unknown
            || self.is_external(&object.name));
        let relation = Relation {
            created_by: Some(self.script),
            known_at: if is_sure {
                Some(self.schema.doubt.now)
            } else {
                None
            },
            ..unknown_relation(&object.name, kind)
        };
        self.schema.insert(key.clone(), relation);
        Some(key)
    }

    pub(super) fn add_column(&mut self, key: &Key, column: &Column) {
        let dialect = self.dialect;
        self.refuse_duplicate_column(key, &column.name);
        self.check_type(&column.data_type);
        self.link_type(key, column);
        if matches!(column.filled, Some(Filled::Stored | Filled::Virtual)) {
            self.computed.insert(key.clone());
        }
        if self.is_overgrown(key) {
            return;
        }
        if let Some(table) = self.schema.edit(key) {
            table
                .columns
                .retain(|other| !same_name(&other.name.text, &column.name.text, dialect));
            table.columns.push(Rc::new(column.clone()));
        }
    }

    /// Gives up on a table that is larger than any server allows, since each change to it costs its
    /// size.
    pub(super) fn is_overgrown(&mut self, key: &Key) -> bool {
        let is_overgrown = self.schema.get(key).is_some_and(|table| {
            table.columns.len().max(table.constraints.len()) > limits::MODELLED_PARTS
        });
        if is_overgrown {
            self.schema.insert(
                key.clone(),
                unknown_relation(&Name::bare(&key.exact), ObjectKind::Table),
            );
            self.schema.doubt.may_hold_more = true;
        }
        is_overgrown
    }

    pub(super) fn link_type(&mut self, key: &Key, column: &Column) {
        if self.dialect == Dialect::Postgres
            && let Some(used) = self.find(&Name::bare(&column.data_type.name), true)
        {
            self.schema.link(key, &used);
        }
    }

    pub(super) fn refuse_duplicate_column(&mut self, key: &Key, column: &Ident) {
        if let Some(table) = self.schema.with_known_columns(key)
            && table.column(&column.text, self.dialect).is_some()
        {
            self.report(
                "duplicate",
                column.span,
                format!("`{}` already has a column `{}`", table.name, column.text),
                "choose another name, or leave it out",
            );
        }
    }

    /// The table that a statement changes. One that the model lacks is reported once, and then
    /// taken to exist.
    pub(super) fn table_to_change(&mut self, table: &Object, if_exists: bool) -> Option<Key> {
        if let Some(key) = self.find_to_change(&table.name, false) {
            return Some(key);
        }
        if (if_exists || self.is_tentative) && !self.may_exist(&table.name) {
            return None;
        }
        self.missing_table_to_change(table);
        let key = self.new_key(&table.name, false);
        self.schema.insert(
            key.clone(),
            unknown_relation(&table.name, ObjectKind::Table),
        );
        Some(key)
    }
}

/// A relation of which only the name is known.
pub(super) fn unknown_relation(name: &Name, kind: ObjectKind) -> Relation {
    Relation {
        name: name.clone(),
        kind,
        columns: Vec::new(),
        is_open: true,
        constraints: Vec::new(),
        reads: Vec::new(),
        partition_of: None,
        is_partitioned: false,
        created_by: None,
        known_at: None,
    }
}
