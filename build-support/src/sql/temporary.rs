//! One script's temporary tables and views. Effects leave these out, so a name counts as temporary
//! only while that is beyond doubt: once the object is gone, the same name means a lasting table.

use std::collections::HashSet;

use migrate_plan::sql::Cursor;
use migrate_plan::{Dialect, Name, ObjectKind, StatementKind};

use super::action::{Action, Reading};

pub(super) struct Temporaries {
    dialect: Dialect,
    /// The tables that surely exist, and hide any lasting one of their name.
    tables: HashSet<String>,
    /// Every name that a temporary table has had.
    possible_tables: HashSet<String>,
    /// Every name that a temporary view has had.
    views: HashSet<String>,
    /// Whether PostgreSQL's search path was set, which may put the temporary schema last.
    has_own_path: bool,
    /// Whether a table that the present statement makes will surely be there afterwards.
    makes_sure_tables: bool,
}

impl Temporaries {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            tables: HashSet::new(),
            possible_tables: HashSet::new(),
            views: HashSet::new(),
            has_own_path: false,
            makes_sure_tables: true,
        }
    }

    /// Call before each statement: forgets the tables that it may take away or get around.
    pub fn enter(&mut self, reading: &Reading, statement: Cursor<'_>) {
        let is_mysql = statement.is_mysql();
        let may_end_them = matches!(statement.key(), "rollback" | "discard")
            || matches!(
                reading.kind,
                StatementKind::Rollback | StatementKind::OutsideTransaction
            );
        if may_end_them && !is_mysql {
            self.tables.clear();
        }
        for action in &reading.actions {
            match action {
                Action::Write(_) | Action::Call(_) => {}
                Action::SearchPath(_) => {
                    self.has_own_path = !is_mysql;
                    self.tables.clear();
                }
                _ if reading.is_block => self.tables.clear(),
                Action::Drop(drop) if drop.cascade => self.tables.clear(),
                // `CREATE OR REPLACE TABLE`, and on MySQL 8 `RENAME TABLE`, mean the lasting table.
                Action::CreateTable(create) if is_mysql && !create.temporary => {
                    self.forget(&create.table.name)
                }
                Action::Rename { from, .. } if is_mysql => self.forget(&from.name),
                _ => {}
            }
        }
        let ends_at_commit =
            statement.at("create") && statement.is_postgres() && statement.has("on commit drop");
        let is_unknown = matches!(reading.actions.last(), Some(Action::Unknown));
        self.makes_sure_tables =
            !(reading.is_block || is_unknown || self.has_own_path || ends_at_commit);
    }

    /// Whether `name` surely means a temporary object of this kind.
    pub fn holds(&self, kind: ObjectKind, name: &Name) -> bool {
        match (&name.schema, self.dialect) {
            (None, _) => kind == ObjectKind::Table && self.tables.contains(&self.key(name)),
            (Some(schema), Dialect::Sqlite) => schema.eq_ignore_ascii_case("temp"),
            (Some(schema), Dialect::Postgres) => schema == "pg_temp",
            (Some(_), Dialect::MySql) => false,
        }
    }

    /// Whether `name` may mean a temporary table or view.
    pub fn may_hold(&self, name: &Name) -> bool {
        self.holds(ObjectKind::Table, name)
            || self.possible_tables.contains(&self.key(name))
            || self.may_be_view(name)
    }

    /// A write through such a view changes tables that no catalog shows to the runtime.
    pub fn may_be_view(&self, name: &Name) -> bool {
        !self.views.is_empty() && self.views.contains(&self.key(name))
    }

    /// Notes a new object if it is temporary, and says whether it is.
    pub fn create(&mut self, kind: ObjectKind, name: &Name, is_marked: bool) -> bool {
        let is_temporary = is_marked || (name.schema.is_some() && self.holds(kind, name));
        // In another of MySQL's databases it hides nothing here.
        let hides =
            self.makes_sure_tables && (name.schema.is_none() || self.dialect != Dialect::MySql);
        match kind {
            ObjectKind::Table if is_temporary => {
                self.possible_tables.insert(self.key(name));
                if hides {
                    self.tables.insert(self.key(name));
                }
            }
            ObjectKind::View if is_temporary => {
                self.views.insert(self.key(name));
            }
            _ => {}
        }
        is_temporary
    }

    /// Follows a rename, and says whether it is of a temporary object.
    pub fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) -> bool {
        let is_temporary = self.holds(kind, from);
        self.forget(from);
        if self.may_be_view(from) {
            self.views.insert(self.key(to));
        } else if is_temporary {
            self.create(kind, to, true);
        }
        is_temporary
    }

    /// Forgets a table in any letter case and schema, because on MySQL those may all mean the same
    /// one.
    pub fn forget(&mut self, name: &Name) {
        self.tables
            .retain(|table| !table.eq_ignore_ascii_case(&name.name));
    }

    fn key(&self, name: &Name) -> String {
        if self.dialect == Dialect::Sqlite {
            name.name.to_ascii_lowercase()
        } else {
            name.name.clone()
        }
    }
}
