//! The SQL that logs one table's rows.
//!
//! Before anything happens to a row, the log notes how it was, or that it was not there. Only the
//! first note of a row counts, so the log holds what the transaction found. `TEMP` triggers fire
//! before the database's own, which can therefore neither come between nor cancel them.

use migrate_plan::Name;

use crate::db::sqlite::quote::{identifier, identifier_list, in_main, qualified_list};
use crate::db::sqlite::schema::{Detail, ROWID_NAMES};
use crate::db::sqlite::scratch::{OWN_PREFIX, SCRATCH};
use crate::db::sqlite::shape::{Key, TableDefinition};
use crate::model::Object;

/// SQLite's default limit for a table's columns.
const MOST_COLUMNS: usize = 2000;

pub(in crate::db::sqlite) struct ChangeLog {
    pub table: Name,
    /// The table's SQL, for which the log is made.
    pub definition: String,
    /// The columns that a copy of the table has.
    pub layout: Detail,
    /// The rowid, or the primary key of a table that has none.
    locator: Lookup,
    has_rowid: bool,
    /// The keys through which `REPLACE` may delete rows, which it does without firing a trigger.
    replacing_keys: Vec<Lookup>,
    name: String,
}

/// The columns of a key, each with the key's collation.
#[derive(Clone)]
struct Lookup {
    columns: Vec<(String, String)>,
    predicate: Option<String>,
}

impl ChangeLog {
    /// `None` if its rows cannot be logged. `number` tells it from the stage's other logs.
    pub fn new(table: &Object, definition: &TableDefinition, number: usize) -> Option<Self> {
        let layout = Detail::of(table).with_computed();
        let locator = match &layout.rowid {
            Some(rowid) => Lookup {
                columns: vec![(rowid.clone(), "BINARY".into())],
                predicate: None,
            },
            None => Lookup::of(definition.primary_key()?)?,
        };
        let has_rowid = !definition.is_without_rowid;
        // Columns may have taken each of the rowid's names.
        let is_out_of_reach = has_rowid && layout.rowid.is_none() && !definition.has_rowid_column();
        if is_out_of_reach || locator.columns.len() + layout.stored.len() >= MOST_COLUMNS {
            return None;
        }
        Some(Self {
            table: table.id.name.clone(),
            definition: table.definition.clone(),
            layout,
            locator,
            has_rowid,
            replacing_keys: Vec::new(),
            name: format!("{OWN_PREFIX}log_{number}"),
        })
    }

    /// Also logs the rows that collide with a new one. `None` if a key has an expression.
    pub fn with_replacing_keys(mut self, keys: &[Key]) -> Option<Self> {
        self.replacing_keys.push(self.locator.clone());
        for key in keys {
            self.replacing_keys.push(Lookup::of(key)?);
        }
        Some(self)
    }

    /// Creates the log and its triggers.
    pub fn create(&self) -> String {
        let mut sql = self.create_table();
        for (number, (event, body)) in self.triggers().into_iter().enumerate() {
            let name = self.trigger_name(number);
            sql += &format!("CREATE TEMP TRIGGER {name} {event} BEGIN {body} END;");
        }
        sql
    }

    pub fn drop_triggers(&self) -> String {
        let drop = |number| format!("DROP TRIGGER temp.{};", self.trigger_name(number));
        (0..self.triggers().len()).map(drop).collect()
    }

    pub fn select_any(&self) -> String {
        format!("SELECT 1 FROM {} LIMIT 1", self.qualified_name())
    }

    pub fn select_old_rows(&self) -> String {
        let mut columns = numbered("cell", self.layout.stored.len());
        if self.layout.rowid.is_some() {
            columns.insert(0, "key0".into());
        }
        let log = self.qualified_name();
        format!("SELECT {} FROM {log} WHERE existed", columns.join(", "))
    }

    /// `CROSS JOIN` has SQLite go through the log, and never through the table.
    pub fn select_new_rows(&self) -> String {
        format!(
            "SELECT {} FROM {} AS log CROSS JOIN {} AS live WHERE {}",
            qualified_list("live", &self.layout.column_names()),
            self.qualified_name(),
            in_main(&self.table),
            self.locator
                .condition(|number, _| format!("+log.key{number}"))
        )
    }

    /// The cells have no type, so that every value stays as it is stored.
    fn create_table(&self) -> String {
        let key_type = if self.has_rowid { "INTEGER" } else { "BLOB" };
        let mut columns = Vec::new();
        for (number, (_, collation)) in self.locator.columns.iter().enumerate() {
            let collation = identifier(collation);
            columns.push(format!("key{number} {key_type} COLLATE {collation}"));
        }
        columns.push("existed".into());
        columns.extend(numbered("cell", self.layout.stored.len()));
        format!(
            "CREATE TABLE {} ({}, PRIMARY KEY ({})) {};",
            self.qualified_name(),
            columns.join(", "),
            self.key_list(),
            if self.has_rowid { "" } else { "WITHOUT ROWID" }
        )
    }

    /// Each trigger's event and body.
    fn triggers(&self) -> Vec<(String, String)> {
        let table = in_main(&self.table);
        let old_row = self.insert(&format!("VALUES ({})", self.logged_values("OLD")));
        let new_key = self.locator.list("NEW");
        let no_row = self.insert(&format!(
            "({}, existed) VALUES ({new_key}, 0)",
            self.key_list()
        ));
        let mut key_names = self.locator.names();
        key_names.extend(ROWID_NAMES.map(String::from));
        let key_names = identifier_list(&key_names);
        let moves = self.locator.changes();
        let mut triggers = vec![
            (format!("BEFORE DELETE ON {table}"), old_row.clone()),
            (format!("BEFORE UPDATE ON {table}"), old_row),
            (
                format!("BEFORE UPDATE OF {key_names} ON {table} WHEN {moves}"),
                self.log_collisions(&self.locator) + &no_row,
            ),
            (format!("AFTER INSERT ON {table}"), no_row),
        ];
        if !self.replacing_keys.is_empty() {
            let keys = self.replacing_keys.iter();
            let collisions: String = keys.map(|key| self.log_collisions(key)).collect();
            triggers.push((format!("BEFORE INSERT ON {table}"), collisions.clone()));
            triggers.push((format!("BEFORE UPDATE ON {table}"), collisions));
        }
        triggers
    }

    /// Logs the row that has the new one's values in `key`.
    fn log_collisions(&self, key: &Lookup) -> String {
        self.insert(&format!(
            "SELECT {} FROM {} AS live WHERE {}",
            self.logged_values("live"),
            in_main(&self.table),
            key.condition(|_, column| format!("NEW.{}", identifier(column)))
        ))
    }

    /// A statement's `OR REPLACE` would overrule an `OR IGNORE` here, but not this clause. A
    /// trigger may not name the schema that it writes to.
    fn insert(&self, rows: &str) -> String {
        let log = identifier(&self.name);
        format!("INSERT INTO {log} {rows} ON CONFLICT DO NOTHING;")
    }

    fn logged_values(&self, row: &str) -> String {
        let cells = qualified_list(row, &self.layout.stored);
        format!("{}, 1, {cells}", self.locator.list(row))
    }

    fn key_list(&self) -> String {
        numbered("key", self.locator.columns.len()).join(", ")
    }

    fn qualified_name(&self) -> String {
        format!("{SCRATCH}.{}", identifier(&self.name))
    }

    fn trigger_name(&self, number: usize) -> String {
        identifier(&format!("{}_{number}", self.name))
    }
}

impl Lookup {
    fn of(key: &Key) -> Option<Self> {
        let mut columns = Vec::new();
        for part in &key.parts {
            columns.push((part.column()?.to_owned(), part.collation.clone()));
        }
        Some(Self {
            columns,
            predicate: key.predicate.as_ref().map(|own| own.sql.clone()),
        })
    }

    fn names(&self) -> Vec<String> {
        self.columns.iter().map(|(name, _)| name.clone()).collect()
    }

    fn list(&self, row: &str) -> String {
        qualified_list(row, &self.names())
    }

    /// Finds a row of `live` by the key's index. `value` gets each column's number and name.
    fn condition(&self, value: impl Fn(usize, &str) -> String) -> String {
        let mut terms = Vec::new();
        for (number, (name, collation)) in self.columns.iter().enumerate() {
            terms.push(format!(
                "live.{} = {} COLLATE {}",
                identifier(name),
                value(number, name),
                identifier(collation)
            ));
        }
        terms.extend(self.predicate.iter().map(|sql| format!("({sql})")));
        terms.join(" AND ")
    }

    /// Whether an update gives the key other values.
    fn changes(&self) -> String {
        let mut terms = Vec::new();
        for (name, _) in &self.columns {
            let name = identifier(name);
            terms.push(format!("NEW.{name} IS NOT OLD.{name} COLLATE BINARY"));
        }
        terms.join(" OR ")
    }
}

fn numbered(prefix: &str, count: usize) -> Vec<String> {
    let name = |number| format!("{prefix}{number}");
    (0..count).map(name).collect()
}
