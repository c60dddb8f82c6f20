//! New tables, views, types, indexes and constraints.

use std::rc::Rc;

use migrate_plan::{Dialect, Name, ObjectKind};

use super::references::Reads;
use super::schema::{Constraint, Key, Relation, Sort, TEMPORARY, same_name};
use super::{Pending, Replay};
use crate::limits;
use crate::source::Span;
use crate::sql::action::{self, Column, ConstraintKind, Create, CreateIndex, CreateTable, Filled, Ident, Object};
use crate::sql::cursor::Cursor;

/// The setting for MySQL files that were written without regard to the order of their foreign keys.
pub(crate) const CHECKS_OFF: &str = "`session_sql = [\"SET foreign_key_checks = 0\"]` in migrate.toml";

impl Replay<'_> {
    pub(super) fn create_table(&mut self, create: &CreateTable) {
        let parents = create.partition_of.iter().chain(&create.inherits);
        let parents: Vec<_> = parents.filter_map(|parent| self.find_or_report(parent)).collect();
        let Some(key) = self.add_relation(ObjectKind::Table, &create.table, create.temporary, create.if_not_exists)
        else {
            return;
        };
        if let Some(parent) = parents.first() {
            self.schema.link(&key, parent);
        }
        if let Some(row_type) = create.of_type.as_ref().and_then(|row_type| self.find(&row_type.name, true)) {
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
                let born = create.or_replace.then(|| self.schema.remove(&replaced)).flatten().map(|old| old.born);
                let Some(key) = self.add_relation(create.kind, &create.object, create.temporary, create.if_not_exists)
                else {
                    return;
                };
                // A sequence goes with the column that owns it, and a type may be declared before it is defined.
                let is_followed = create.kind != ObjectKind::Sequence
                    && statement.tokens.last().is_some_and(|last| last.span.end > create.object.span.end);
                if let Some(mut relation) = self.schema.remove(&key) {
                    relation.reads.clone_from(reads);
                    relation.known_at = relation.known_at.filter(|_| is_followed);
                    relation.born = born.unwrap_or(relation.born);
                    self.schema.insert(key, relation);
                }
            }
            _ => {}
        }
    }

    /// Adds a relation without columns. Gives its key, unless the name is taken and stays so.
    fn add_relation(&mut self, kind: ObjectKind, object: &Object, temporary: bool, if_not_exists: bool) -> Option<Key> {
        let mut key = self.new_key(&object.name, kind == ObjectKind::Type);
        if temporary {
            TEMPORARY.clone_into(&mut key.schema);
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
        let may_have_existed = if_not_exists && (self.schema.doubt.may_hold_more || self.is_external(&object.name));
        let is_sure = !(self.is_tentative || may_have_existed || is_path_unknown || self.is_external(&object.name));
        let relation = Relation {
            born: self.script,
            known_at: is_sure.then_some(self.schema.doubt.now),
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
            table.columns.retain(|other| !same_name(&other.name.text, &column.name.text, dialect));
            table.columns.push(Rc::new(column.clone()));
        }
    }

    /// Gives up on a table that is larger than any server allows, since each change to it costs its size.
    fn is_overgrown(&mut self, key: &Key) -> bool {
        let is_overgrown = self
            .schema
            .get(key)
            .is_some_and(|table| table.columns.len().max(table.constraints.len()) > limits::MODELLED_PARTS);
        if is_overgrown {
            self.schema.insert(key.clone(), unknown_relation(&Name::bare(&key.exact), ObjectKind::Table));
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
        if let Some(table) = self.schema.get(key).filter(|table| self.schema.knows_columns(table))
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

    pub(super) fn add_column_constraint(&mut self, key: &Key, constraint: &action::Constraint) {
        // MySQL before 9 ignores REFERENCES beside a column, and MariaDB does not.
        let was_tentative = self.is_tentative;
        if let (ConstraintKind::ForeignKey { parent, columns }, Dialect::MySql) = (&constraint.kind, self.dialect) {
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
        constraint.columns.iter().for_each(|column| self.require_column(key, column));
        let mut columns = texts(&constraint.columns);
        let sort = match &constraint.kind {
            ConstraintKind::PrimaryKey | ConstraintKind::Unique => Sort::Unique,
            ConstraintKind::Index => Sort::Index { is_plain: true },
            ConstraintKind::Check { not_null: Some(column) } => {
                columns = vec![column.text.clone()];
                Sort::NotNull { is_valid: !constraint.skips_scan }
            }
            ConstraintKind::ForeignKey { parent, columns } => {
                Sort::ForeignKey { parent: self.parent_key(key, parent, columns), columns: texts(columns) }
            }
            ConstraintKind::Check { .. } | ConstraintKind::Other => Sort::Other,
        };
        if matches!(constraint.kind, ConstraintKind::PrimaryKey)
            && let Some(table) = self.schema.edit(key)
        {
            for column in table
                .columns
                .iter_mut()
                .filter(|column| columns.iter().any(|name| same_name(name, &column.name.text, dialect)))
            {
                Rc::make_mut(column).not_null = true;
            }
        }
        if sort == Sort::Unique && constraint.skips_scan {
            // `USING INDEX` takes over an index, and renames it.
            self.doubt_constraints(key, Constraint::is_index);
        } else if let Some(name) = constraint.name.as_ref().filter(|_| {
            dialect == Dialect::MySql
                && matches!(sort, Sort::Index { .. } | Sort::Unique)
                && !matches!(constraint.kind, ConstraintKind::PrimaryKey)
        }) {
            self.refuse_duplicate_index(key, &Object { name: Name::bare(&name.text), span: name.span });
        }
        let is_primary = matches!(constraint.kind, ConstraintKind::PrimaryKey);
        let name = constraint.name.as_ref().filter(|_| !is_primary || dialect != Dialect::MySql);
        let added = Constraint {
            name: name.map(|name| name.text.clone()),
            sort,
            columns,
            is_primary,
            is_sure: !self.is_tentative,
        };
        self.refuse_duplicate_key(key, &added, constraint.span);
        self.schema.add_constraint(key, added);
    }

    fn refuse_duplicate_key(&mut self, key: &Key, added: &Constraint, span: Span) {
        let Some(table) = self.schema.get(key).filter(|table| self.schema.knows_columns(table)) else { return };
        let is_foreign =
            |key: &Constraint| matches!(key.sort, Sort::ForeignKey { .. }) && self.dialect != Dialect::Sqlite;
        let what = table.constraints.iter().filter(|other| other.is_sure).find_map(|other| match &added.name {
            _ if added.is_primary && other.is_primary => Some("a primary key".to_owned()),
            Some(name) if is_foreign(added) && is_foreign(other) && other.is_named(name, self.dialect) => {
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
        if let Some(key) = is_beside.then_some(beside_child).or_else(|| self.find(&parent.name, false)) {
            // A rebuild may name columns that only the parent's replacement will have.
            match self.session.guards_foreign_keys {
                true => columns.iter().for_each(|column| self.require_column(&key, column)),
                false if self.is_tentative => {}
                false => self.pending.extend(columns.iter().map(|column| Pending::Column(key.clone(), column.clone()))),
            }
            return key;
        }
        let key = self.new_key(&parent.name, false);
        if self.session.guards_foreign_keys && !self.is_tentative {
            self.missing_table(parent);
            if let Some(finding) =
                self.findings.last_mut().filter(|last| last.span == parent.span && self.dialect == Dialect::MySql)
            {
                finding.help.push_str(&format!(". Files that need the checks off take {CHECKS_OFF}"));
            }
        } else if !self.is_tentative {
            self.pending.push(Pending::Parent(key.clone(), parent.clone()));
        }
        key
    }

    pub(super) fn create_index(&mut self, index: &CreateIndex) {
        let Some(key) = self.table_to_change(&index.table, false).filter(|key| !self.is_overgrown(key)) else { return };
        if index.if_not_exists
            && index.name.as_ref().is_some_and(|name| self.index_owner(&key, &name.name.name).is_some())
        {
            return;
        }
        // SQLite takes a quoted name that is no column for a string.
        let is_checked = |column: &&Ident| {
            column.span.end - column.span.start == column.text.len() || self.dialect != Dialect::Sqlite
        };
        let checked: Vec<_> = index.columns.iter().filter(is_checked).collect();
        checked.into_iter().for_each(|column| self.require_column(&key, column));
        if let Some(name) = &index.name {
            self.refuse_duplicate_index(&key, name);
            let namesake = self.schema.get(&self.key_in(key.schema.clone(), &name.name.name, false));
            if self.dialect != Dialect::MySql
                && !index.if_not_exists
                && namesake.is_some_and(|other| self.schema.is_sure(other))
            {
                let message = format!("`{}` is the name of a table or view", name.name);
                self.report("duplicate", name.span, message, "choose another name for the index");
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
                sort: Sort::Index { is_plain: index.is_plain },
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
                index.is_sure && index.is_index() && (index.sort != Sort::Unique || self.dialect != Dialect::Sqlite)
            };
            self.schema.is_sure(owner)
                && owner.constraints.iter().any(|index| index.is_named(name, self.dialect) && is_it(index))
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

    fn refuse_duplicate_index(&mut self, table: &Key, index: &Object) {
        if let Some(owner) = self.index_owner(table, &index.name.name) {
            let message = format!("`{}` already has an index `{}`", owner.name, index.name.name);
            self.report("duplicate", index.span, message, "choose another name, or drop the old one first");
        }
    }

    pub(super) fn doubt_constraints(&mut self, key: &Key, may_be_gone: impl Fn(&Constraint) -> bool) {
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

    /// The table that a statement changes. One that the model lacks is reported once, and then taken to exist.
    pub(super) fn table_to_change(&mut self, table: &Object, if_exists: bool) -> Option<Key> {
        if let Some(key) = self.find_to_change(&table.name, false) {
            return Some(key);
        }
        if (if_exists || self.is_tentative) && !self.may_exist(&table.name) {
            return None;
        }
        self.missing_table(table);
        let key = self.new_key(&table.name, false);
        self.schema.insert(key.clone(), unknown_relation(&table.name, ObjectKind::Table));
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
        born: usize::MAX,
        known_at: None,
    }
}

fn texts(names: &[Ident]) -> Vec<String> {
    names.iter().map(|name| name.text.clone()).collect()
}
