//! The schema in the middle of a run: the catalog, and what the statements so far have added to it.
//!
//! Nothing is ever taken out. A dropped trigger or an old name still counts, which finds too much.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Name, ObjectKind};

use super::lookup::CatalogLookup;
use super::opaque::OpaqueCode;
use super::words::Words;
use crate::model::folded;

pub(super) struct RunSchema<'a> {
    lookup: CatalogLookup<'a>,
    had_tables: bool,
    had_routines: bool,
    /// For each folded name, the other names that the same object has had or is given.
    synonyms: HashMap<Name, Vec<Name>>,
    /// The SQL of new routines and views by their folded names, and of triggers by their table's.
    new_bodies: HashMap<Name, Vec<&'a str>>,
    new_foreign_keys: Vec<NewForeignKey>,
    new_inheritance: Vec<NewInheritance>,
    /// The folded names of the tables that were given a constraint with `ON CONFLICT REPLACE`.
    new_replacing_tables: HashSet<Name>,
    /// The routines that have been made or given a new name.
    new_routines: HashSet<Name>,
    /// The same for tables, views and whatever else can be renamed.
    new_relations: HashSet<Name>,
}

/// Any name in the statement may be the parent's, and the key may have any action.
struct NewForeignKey {
    child: Name,
    statement: Words,
}

/// A statement that makes one table a partition or an heir of another. Any name in it may be the
/// parent's.
struct NewInheritance {
    statement: Words,
    existing_tables: Vec<Name>,
}

impl<'a> RunSchema<'a> {
    pub fn new(lookup: CatalogLookup<'a>) -> Self {
        let catalog = lookup.catalog();
        Self {
            lookup,
            had_tables: catalog.tables().next().is_some(),
            had_routines: catalog.of_kind(ObjectKind::Routine).next().is_some()
                || OpaqueCode::new(lookup).has_libraries(),
            synonyms: HashMap::new(),
            new_bodies: HashMap::new(),
            new_foreign_keys: Vec::new(),
            new_inheritance: Vec::new(),
            new_replacing_tables: HashSet::new(),
            new_routines: HashSet::new(),
            new_relations: HashSet::new(),
        }
    }

    /// `name` is the routine or view that `sql` defines, or the table that it gives a trigger.
    pub fn define_body(&mut self, kind: ObjectKind, name: &Name, sql: &'a str) {
        self.add_name(kind, name);
        self.new_bodies.entry(folded(name)).or_default().push(sql);
    }

    pub fn create_table(&mut self, table: &Name, sql: &str) {
        if self.lookup.capabilities.has_table_inheritance && self.reads_can_write() {
            self.inherit_triggers(table, &Words::new(sql));
        }
        self.define_table(table, sql);
    }

    /// A table that is made after others may get their defaults and triggers.
    fn inherit_triggers(&mut self, table: &Name, statement: &Words) {
        if !statement.has_any(&["including", "inherits", "partition"]) {
            return;
        }
        let bodies = self.new_bodies.entry(folded(table)).or_default();
        for model in self.lookup.mentioned_names(ObjectKind::Table, statement) {
            for trigger in self.lookup.triggers(model) {
                bodies.push(&trigger.body);
            }
        }
    }

    /// `sql` creates or alters `table`.
    pub fn define_table(&mut self, table: &Name, sql: &str) {
        if !self.had_tables {
            return;
        }
        self.add_name(ObjectKind::Table, table);
        let statement = Words::new(sql);
        let capabilities = self.lookup.capabilities;
        if capabilities.constraints_can_replace && may_replace_on_conflict(&statement) {
            self.new_replacing_tables.insert(folded(table));
        }
        if capabilities.has_table_inheritance && statement.has_any(&["inherit", "attach"]) {
            let tables = self.lookup.mentioned_names(ObjectKind::Table, &statement);
            self.new_inheritance.push(NewInheritance {
                statement: statement.clone(),
                existing_tables: tables.into_iter().cloned().collect(),
            });
        }
        if statement.has("references") {
            let child = table.clone();
            self.new_foreign_keys
                .push(NewForeignKey { child, statement });
        }
    }

    pub fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) {
        self.add_name(kind, to);
        for (name, synonym) in [(from, to), (to, from)] {
            let synonyms = self.synonyms.entry(folded(name)).or_default();
            synonyms.push(synonym.clone());
        }
    }

    fn add_name(&mut self, kind: ObjectKind, name: &Name) {
        if kind == ObjectKind::Routine {
            self.new_routines.insert(name.clone());
        } else {
            self.new_relations.insert(name.clone());
        }
    }

    /// Whether any table is older than the statements. If none is, they have no rows to harm.
    pub fn had_tables(&self) -> bool {
        self.had_tables
    }

    /// Whether a query can write, which takes a routine.
    pub fn reads_can_write(&self) -> bool {
        self.had_routines || !self.new_routines.is_empty()
    }

    pub fn has_routine(&self, routine: &Name) -> bool {
        !self.bodies(ObjectKind::Routine, routine).is_empty()
    }

    /// The bodies of the catalog's objects of this kind and name, and all new bodies of this name.
    pub fn bodies(&self, kind: ObjectKind, name: &Name) -> Vec<&'a str> {
        let mut bodies = Vec::new();
        for object in self.lookup.objects(kind, name) {
            bodies.push(object.body.as_str());
        }
        bodies.extend_from_slice(self.new_bodies(name));
        bodies
    }

    pub fn new_bodies(&self, name: &Name) -> &[&'a str] {
        let bodies = self.new_bodies.get(&folded(name));
        bodies.map_or(&[], Vec::as_slice)
    }

    pub fn synonyms(&self, name: &Name) -> &[Name] {
        self.synonyms.get(&folded(name)).map_or(&[], Vec::as_slice)
    }

    /// The existing tables that may have become partitions or heirs of `parent`.
    pub fn new_children(&self, parent: &Name) -> Vec<Name> {
        let mut children = Vec::new();
        for inheritance in &self.new_inheritance {
            if inheritance.statement.has(&parent.name) {
                children.extend_from_slice(&inheritance.existing_tables);
            }
        }
        children
    }

    /// The tables that may have been given a foreign key into `parent`.
    pub fn new_referrers(&self, parent: &Name) -> Vec<Name> {
        let keys = self.new_foreign_keys.iter();
        keys.filter(|key| key.statement.has(&parent.name))
            .map(|key| key.child.clone())
            .collect()
    }

    pub fn new_routines(&self) -> &HashSet<Name> {
        &self.new_routines
    }

    pub fn new_relations(&self) -> &HashSet<Name> {
        &self.new_relations
    }

    /// Whether any insert into `table` or update of it may delete rows.
    pub fn replaces_on_conflict(&self, table: &Name) -> bool {
        if !self.lookup.capabilities.constraints_can_replace {
            return false;
        }
        let mut existing = self.lookup.objects(ObjectKind::Table, table).into_iter();
        self.new_replacing_tables.contains(&folded(table))
            || existing.any(|table| may_replace_on_conflict(&Words::new(&table.definition)))
    }
}

fn may_replace_on_conflict(definition: &Words) -> bool {
    definition.has("conflict") && definition.has("replace")
}
