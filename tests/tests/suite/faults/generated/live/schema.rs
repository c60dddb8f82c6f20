//! A few small tables, laid out so that the application's writes and a run's commute.
//!
//! Columns have owners. Only the application writes `note` and `hits`. Only a run writes `score`,
//! `label`, `weight` and the generated extras. Nobody changes a row's number `n` or its [`Lane`].

use migrate_tests::Dialect;

use super::rows::{FIRST_ROWS, Key, Lane};
use crate::faults::generated::model::{Column, Kind, Model};
use crate::faults::generated::values::{UTC, ZoneUse, Zones};

#[derive(Clone)]
pub struct Schema {
    /// Supplies names, types and values, and collects the statements.
    pub model: Model,
    pub tables: Vec<Table>,
}

#[derive(Clone)]
pub struct Table {
    pub number: usize,
    pub name: String,
    pub key: Key,
    pub layout: Layout,
    /// Whether `place` is unique.
    pub has_unique_place: bool,
    /// Whether it has a generated column that depends on a cell of each owner.
    pub has_sum: bool,
    pub has_triggers: bool,
    pub has_procedure: bool,
    /// The types of `hits`, `label` and `weight`, which a run may change.
    pub types: [&'static str; 3],
    /// More columns of the run's, each with its definition after the name.
    pub extras: Vec<(Column, String)>,
    pub references: Vec<Reference>,
    pub is_dropped: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Plain,
    /// The key is `UNIQUE` and `NOT NULL`, and there is no primary key.
    UniqueKey,
    WithoutRowid,
    Partitioned,
}

#[derive(Clone)]
pub struct Reference {
    pub columns: Vec<String>,
    pub parent: usize,
    pub on_delete: &'static str,
}

impl Schema {
    /// The schema of this seed, and the script that makes and fills it.
    pub fn generate(dialect: Dialect, seed: u64) -> (Self, String) {
        let zones = ZoneUse {
            allowed: Zones::Known,
            home: UTC,
            has_dependent_column: false,
            has_unrecorded_zone: false,
        };
        let mut model = Model::new(dialect, zones);
        model.dice.seed(seed);
        let count = model.dice.usize(1..=3);
        let tables = (0..count).map(|at| Table::new(&mut model, at)).collect();
        let mut schema = Self { model, tables };
        for _ in 0..schema.model.dice.usize(count - 1..=count) {
            schema.add_reference();
        }
        schema.create();
        let script = schema.model.statements.join(";\n") + ";\n";
        schema.model.statements.clear();
        (schema, script)
    }

    /// Any table may be the parent, so there are self-references and cycles.
    fn add_reference(&mut self) {
        let [child, parent] = [(); 2].map(|()| self.model.dice.usize(..self.tables.len()));
        let is_partitioned = |at: usize| self.tables[at].layout == Layout::Partitioned;
        let takes_no_key = self.model.dialect == Dialect::MySql || child == parent;
        if takes_no_key && (is_partitioned(child) || is_partitioned(parent)) {
            return;
        }
        // MySQL 9.7.4 lets in a row that refers to no row, if that looks like its own key in part.
        let is_composite = self.tables[parent].key.columns().len() > 1;
        if self.model.dialect.is_oracle() && child == parent && is_composite {
            return;
        }
        let number = self.tables[child].references.len();
        let columns = self.tables[parent].key.columns().iter();
        let actions = ["CASCADE", "CASCADE", "SET NULL", "NO ACTION"];
        let reference = Reference {
            columns: columns
                .map(|(name, _)| format!("{name}_{number}"))
                .collect(),
            parent,
            on_delete: self.model.one_of(&actions).unwrap(),
        };
        self.tables[child].references.push(reference);
    }

    fn create(&mut self) {
        let dialect = self.model.dialect;
        if dialect == Dialect::Sqlite && self.model.dice.u8(..5) > 0 {
            self.model.say("PRAGMA journal_mode = WAL");
        }
        if dialect == Dialect::Postgres {
            self.model.say("CREATE TYPE mood AS ENUM ('calm', 'cross')");
        }
        let tables = self.tables.clone();
        for table in &tables {
            self.create_table(table, &table.name);
            let rows: Vec<_> = (1..=FIRST_ROWS).map(|n| self.row(table, n, n, n)).collect();
            self.model.say(table.insert(&rows));
        }
        for table in &tables {
            self.link_rows(table);
            self.add_foreign_keys(table, &table.name);
        }
        super::programs::create(&mut self.model, &tables);
    }

    /// Only SQLite gets its foreign keys here, as only there may a parent still be missing.
    pub fn create_table(&mut self, table: &Table, name: &str) {
        let dialect = self.model.dialect;
        let mut parts = self.column_definitions(table);
        let kind = match table.layout {
            Layout::UniqueKey => "UNIQUE",
            _ => "PRIMARY KEY",
        };
        parts.push(format!("{kind} ({})", table.key.names()));
        if table.has_unique_place {
            parts.push("UNIQUE (place)".into());
        }
        if dialect == Dialect::Sqlite {
            parts.extend(table.references.iter().map(|it| self.foreign_key(it)));
        }
        let suffix = match (table.layout, dialect) {
            (Layout::WithoutRowid, _) => " WITHOUT ROWID",
            (Layout::Partitioned, Dialect::MySql) => " PARTITION BY HASH (id) PARTITIONS 2",
            (Layout::Partitioned, _) => " PARTITION BY RANGE (id)",
            _ => "",
        };
        let parts = parts.join(", ");
        self.model
            .say(format!("CREATE TABLE {name} ({parts}){suffix}"));
        if table.layout == Layout::Partitioned && dialect == Dialect::Postgres {
            for bound in ["FOR VALUES FROM (0) TO (6)", "DEFAULT"] {
                let part = self.model.name("part");
                self.model
                    .say(format!("CREATE TABLE {part} PARTITION OF {name} {bound}"));
            }
        }
    }

    fn column_definitions(&self, table: &Table) -> Vec<String> {
        let mut columns = Vec::new();
        for (name, data_type) in table.key.columns() {
            columns.push(format!("{name} {data_type} NOT NULL"));
        }
        let [hits, label, weight] = table.types;
        columns.push(format!(
            "n INT NOT NULL, lane CHAR(1) NOT NULL, place INT, note VARCHAR(20), \
             hits {hits} NOT NULL DEFAULT 0, score INT NOT NULL DEFAULT 0 CHECK (score >= 0), \
             label {label} DEFAULT 'd', weight {weight} DEFAULT 3"
        ));
        for reference in &table.references {
            let parent_key = self.tables[reference.parent].key.columns();
            for (name, (_, data_type)) in reference.columns.iter().zip(parent_key) {
                columns.push(format!("{name} {data_type}"));
            }
        }
        for (column, definition) in &table.extras {
            columns.push(format!("{} {definition}", column.name));
        }
        if table.has_sum {
            columns.push("total INT GENERATED ALWAYS AS (length(note) + score) STORED".into());
        }
        columns
    }

    pub fn add_foreign_keys(&mut self, table: &Table, name: &str) {
        if self.model.dialect == Dialect::Sqlite {
            return;
        }
        for reference in &table.references {
            let (constraint, key) = (self.model.name("link"), self.foreign_key(reference));
            self.model.say(format!(
                "ALTER TABLE {name} ADD CONSTRAINT {constraint} {key}"
            ));
        }
    }

    fn foreign_key(&self, reference: &Reference) -> String {
        let parent = &self.tables[reference.parent];
        format!(
            "FOREIGN KEY ({}) REFERENCES {} ({}) ON DELETE {} ON UPDATE CASCADE",
            reference.columns.join(", "),
            parent.name,
            parent.key.names(),
            reference.on_delete
        )
    }

    fn link_rows(&mut self, table: &Table) {
        for reference in &table.references {
            // Of the four rows in a lane, the first three get a parent.
            for n in 1..=FIRST_ROWS - 3 {
                let parent = (n - 1) % 3 + 1 + 3 * self.model.dice.usize(..FIRST_ROWS / 3);
                let link = self.link(reference, Some(parent));
                self.model
                    .say(format!("UPDATE {} SET {link} WHERE n = {n}", table.name));
            }
        }
    }

    /// The assignments that make a row refer to the parent with this key, or to none.
    pub fn link(&self, reference: &Reference, parent: Option<usize>) -> String {
        let pairs = reference
            .columns
            .iter()
            .zip(self.link_values(reference, parent));
        let assignments: Vec<_> = pairs.map(|(name, it)| format!("{name} = {it}")).collect();
        assignments.join(", ")
    }

    pub fn link_values(&self, reference: &Reference, parent: Option<usize>) -> Vec<String> {
        match parent {
            Some(key) => self.tables[reference.parent].key.values(key),
            None => vec!["NULL".into(); reference.columns.len()],
        }
    }

    /// The values of a row for [`Table::insert`].
    pub fn row(&mut self, table: &Table, n: usize, key: usize, place: usize) -> String {
        let mut values = table.key.values(key);
        let lane = Lane::of(n).letter();
        values.push(format!(
            "{n}, '{lane}', {place}, 'old', {n}, 'label {n}', {n}"
        ));
        for (column, _) in &table.extras {
            values.push(self.model.value(column.kind));
        }
        values.join(", ")
    }

    /// Each foreign key that refers to `table`, with the table that has it.
    pub fn references_to(&self, table: usize) -> Vec<(&Table, &Reference)> {
        let mut found = Vec::new();
        for child in &self.tables {
            let references = child.references.iter().filter(|it| it.parent == table);
            found.extend(references.map(|reference| (child, reference)));
        }
        found
    }
}

impl Table {
    fn new(model: &mut Model, number: usize) -> Self {
        let key = model
            .one_of(&[Key::Integer, Key::Text, Key::Composite])
            .unwrap();
        let particular = match (model.dialect, key) {
            (Dialect::Sqlite, _) => Layout::WithoutRowid,
            (_, Key::Text) => Layout::Plain,
            _ => Layout::Partitioned,
        };
        let layouts = [Layout::Plain, Layout::Plain, Layout::UniqueKey, particular];
        let layout = model.one_of(&layouts).unwrap();
        let is_whole = layout != Layout::Partitioned;
        Self {
            number,
            name: model.name("t"),
            key,
            layout,
            has_unique_place: is_whole && model.dice.bool(),
            has_sum: model.dice.u8(..4) == 0,
            has_triggers: is_whole && model.dice.u8(..4) == 0,
            has_procedure: model.dialect != Dialect::Sqlite && model.dice.u8(..3) == 0,
            types: ["INT", "VARCHAR(20)", "INT"],
            extras: (0..model.dice.usize(1..=2))
                .map(|_| extra_column(model))
                .collect(),
            references: Vec::new(),
            is_dropped: false,
        }
    }

    pub fn insert(&self, rows: &[String]) -> String {
        let extras = self.extras.iter().map(|(it, _)| format!(", {}", it.name));
        format!(
            "INSERT INTO {} ({}, n, lane, place, note, score, label, weight{}) VALUES ({})",
            self.name,
            self.key.names(),
            extras.collect::<String>(),
            rows.join("), (")
        )
    }
}

/// A column of the run's, and its definition after the name.
pub fn extra_column(model: &mut Model) -> (Column, String) {
    use Kind::{Bytes, Date, Decimal, Instant, Integer, Json, Mood, Real, Text};
    let kinds = [
        Integer, Text, Real, Decimal, Bytes, Date, Mood, Instant, Json,
    ];
    let kind = model.one_of(&kinds).unwrap();
    let mut definition = model.type_of(kind).to_owned();
    if kind != Json && model.dice.bool() {
        // MySQL shows only six digits of a `FLOAT`'s default, so no more can come back.
        let default = if kind == Kind::Real {
            "0.1".into()
        } else {
            model.value(kind)
        };
        definition += &format!(" DEFAULT {default}");
    }
    let name = model.name("c");
    (Column { name, kind }, definition)
}
