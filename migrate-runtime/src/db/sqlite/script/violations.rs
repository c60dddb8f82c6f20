//! Finding the rows that break a foreign key, and telling a file's own from those that were there.

use std::collections::{BTreeSet, HashSet};

use libsqlite3_sys as ffi;

use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::error::{SqliteError, is_sql_error};
use crate::db::sqlite::quote::{identifier, literal_list};
use crate::error::{Result, RunError};
use crate::model::Row;

/// The violations from before foreign keys went unenforced.
pub(super) struct Baseline {
    /// The tables whose keys are checked, in lower case; `None` for all.
    tables: Option<HashSet<String>>,
    violations: Vec<Violation>,
}

struct Violation {
    child: String,
    parent: String,
    /// `None` in a table without rowids.
    row: Option<ViolatingRow>,
}

struct ViolatingRow {
    rowid: String,
    /// The values of the foreign key's columns, in hex.
    key: String,
}

impl Baseline {
    pub async fn read(
        connection: &Connection,
        mut tables: Option<HashSet<String>>,
    ) -> Result<Self> {
        let sql = "SELECT lower(tbl_name) FROM main.sqlite_schema WHERE type = 'trigger'";
        let with_trigger = connection.values(sql).await?;
        // A trigger can write anywhere.
        if let Some(changed) = &tables
            && with_trigger.iter().any(|table| changed.contains(table))
        {
            tables = None;
        }
        let violations = find_violations(connection, tables.as_ref()).await?;
        Ok(Self { tables, violations })
    }

    pub async fn refuse_new_violations(&self, connection: &Connection) -> Result<()> {
        let present = find_violations(connection, self.tables.as_ref()).await?;
        // A rebuild may renumber an old violation and an update may change its key, but hardly
        // both.
        let old_keys: HashSet<_> = self.violations.iter().map(Violation::key).collect();
        let old_places: HashSet<_> = self.violations.iter().map(Violation::place).collect();
        let mut new = Vec::new();
        for violation in &present {
            if !old_keys.contains(&violation.key()) && !old_places.contains(&violation.place()) {
                new.push(violation);
            }
        }
        if new.is_empty() {
            // Each looks like an old one, but there may still be more of them.
            new.extend(present.iter().skip(self.violations.len()));
        }
        if new.is_empty() {
            return Ok(());
        }
        Err(broken_foreign_keys(&new))
    }
}

impl Violation {
    fn key(&self) -> Option<&str> {
        self.row.as_ref().map(|row| row.key.as_str())
    }

    fn place(&self) -> (&str, Option<&str>) {
        (&self.child, self.row.as_ref().map(|row| row.rowid.as_str()))
    }
}

/// Fails if the open transaction could not commit, and names the tables, which SQLite would not.
pub(super) async fn refuse_deferred_violations(connection: &Connection) -> Result<()> {
    if !connection.has_deferred_violations().await? {
        return Ok(());
    }
    let violations = find_violations(connection, None).await?;
    Err(broken_foreign_keys(&Vec::from_iter(&violations)))
}

/// The error has the code that SQLite itself gives for a broken key.
fn broken_foreign_keys(violations: &[&Violation]) -> RunError {
    let mut references = BTreeSet::new();
    for Violation { child, parent, .. } in violations {
        references.insert(format!("`{child}` to `{parent}`"));
    }
    let mut error = RunError::from(SqliteError::BrokenForeignKeys {
        rows: violations.len(),
        references: Vec::from_iter(references),
    });
    error.code = Some(ffi::SQLITE_CONSTRAINT_FOREIGNKEY.to_string());
    error
}

/// The violations of the keys from and to `tables`, or with `None` of all keys.
async fn find_violations(
    connection: &Connection,
    tables: Option<&HashSet<String>>,
) -> Result<Vec<Violation>> {
    let mut sql = "SELECT t.name, k.id, k.\"from\" \
                   FROM main.sqlite_schema t, pragma_foreign_key_list(t.name, 'main') k \
                   WHERE t.type = 'table' AND t.rootpage > 0"
        .to_owned();
    if let Some(tables) = tables {
        let names = literal_list(tables.iter().map(String::as_str));
        sql += &format!(" AND (lower(t.name) IN ({names}) OR lower(k.\"table\") IN ({names}))");
    }
    let key_columns = connection.query(sql).await?;
    let mut violations = Vec::new();
    for of_table in key_columns.chunk_by(|left, right| left.text(0) == right.text(0)) {
        violations.extend(check_table(connection, of_table[0].text(0), of_table).await?);
    }
    Ok(violations)
}

/// Each of `key_columns` holds the table, the id of one of its keys, and a column of that key.
async fn check_table(
    connection: &Connection,
    table: &str,
    key_columns: &[Row],
) -> Result<Vec<Violation>> {
    let name = identifier(table);
    let check = format!("PRAGMA main.foreign_key_check({name})");
    let findings = match connection.query(check).await {
        // A key to columns that are not unique cannot be checked. SQLite reports it on a write.
        Err(error) if is_sql_error(&error) => return Ok(Vec::new()),
        findings => findings?,
    };
    let mut violations = Vec::new();
    for finding in findings {
        let mut row = None;
        if let Some(rowid) = finding.get(1) {
            let key = key_expression(key_columns, finding.text(3));
            let sql = format!("SELECT {key} FROM main.{name} WHERE _rowid_ = {rowid}");
            row = Some(ViolatingRow {
                rowid: rowid.to_owned(),
                key: connection.value(sql).await?,
            });
        }
        violations.push(Violation {
            child: table.to_owned(),
            parent: finding.text(2).to_owned(),
            row,
        });
    }
    Ok(violations)
}

fn key_expression(key_columns: &[Row], key_id: &str) -> String {
    let mut values = Vec::new();
    for column in key_columns {
        if column.text(1) == key_id {
            values.push(format!("hex({})", identifier(column.text(2))));
        }
    }
    values.join(" || ',' || ")
}
