//! Columns, keys and indexes, as the pragmas report them.

use std::collections::{HashMap, HashSet};

use migrate_plan::Name;

use super::detail::Detail;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::quote::literal_list;
use crate::error::Result;
use crate::model::{ForeignKey, Row, Table};
use crate::support::sql::has_column;

pub(in crate::db::sqlite) const ROWID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

/// The values of `hidden` in `pragma_table_xinfo`.
const ORDINARY: u8 = 0;
const GENERATED_STORED: u8 = 3;

#[derive(Default)]
pub(super) struct Tables {
    /// The names of tables and views by their lower case, since SQL may write them in any.
    declared_names: HashMap<String, String>,
    /// The plain tables, by their declared names.
    plain: HashMap<String, PlainTable>,
}

#[derive(Default)]
struct PlainTable {
    columns: Vec<Column>,
    /// The columns of all its foreign keys, those of one key together.
    key_columns: Vec<KeyColumn>,
    has_index: bool,
    /// Whether the primary key's index ends in a rowid, if the key has an index.
    key_index_has_rowid: Option<bool>,
}

struct Column {
    name: String,
    hidden: u8,
    /// Its place in the primary key, from 1; 0 outside it, as SQLite reports it.
    key_position: u32,
}

struct KeyColumn {
    key_id: u32,
    name: String,
    parent: String,
    /// `None` if the key refers to the parent's primary key.
    parent_column: Option<String>,
    acts_on_update: bool,
    acts_on_delete: bool,
}

impl Tables {
    pub fn forget(&mut self, name: &str) {
        self.declared_names.remove(&name.to_ascii_lowercase());
        self.plain.remove(name);
    }

    /// Reads the tables and views `names` afresh.
    pub async fn read(&mut self, connection: &Connection, names: &[&str]) -> Result<()> {
        for &name in names {
            self.forget(name);
            let lower = name.to_ascii_lowercase();
            self.declared_names.insert(lower, name.to_owned());
        }
        let names = literal_list(names.iter().copied());
        let select = |pragma: &str, columns: &str| {
            format!(
                "SELECT t.name, {columns} \
                 FROM main.sqlite_schema t, pragma_{pragma}(t.name, 'main') p \
                 WHERE t.name IN ({names}) AND t.type = 'table' AND t.rootpage > 0"
            )
        };
        let columns = select("table_xinfo", Column::FIELDS);
        for row in connection.query(columns).await? {
            self.table_of(&row).columns.push(Column::new(&row)?);
        }
        let keys = select("foreign_key_list", KeyColumn::FIELDS);
        for row in connection.query(keys).await? {
            self.table_of(&row).key_columns.push(KeyColumn::new(&row)?);
        }
        // An index has the rowid as its column -1. Only a table WITHOUT ROWID has none there.
        let indexes = select(
            "index_list",
            "CASE p.origin WHEN 'pk' THEN \
             (SELECT min(cid) FROM pragma_index_xinfo(p.name, 'main')) END",
        );
        for row in connection.query(indexes).await? {
            let table = self.table_of(&row);
            table.has_index = true;
            if let Some(lowest_column) = row.get(1) {
                table.key_index_has_rowid = Some(lowest_column == "-1");
            }
        }
        Ok(())
    }

    fn table_of(&mut self, row: &Row) -> &mut PlainTable {
        self.plain.entry(row.text(0).to_owned()).or_default()
    }

    pub fn has(&self, name: &str) -> bool {
        self.plain.contains_key(name)
    }

    /// The tables with a foreign key into one of `parents`, which are in lower case.
    pub fn children_of(&self, parents: &HashSet<String>) -> HashSet<&str> {
        let points_there = |key: &KeyColumn| parents.contains(&key.parent.to_ascii_lowercase());
        let mut children = HashSet::new();
        for (name, table) in &self.plain {
            if table.key_columns.iter().any(points_there) {
                children.insert(name.as_str());
            }
        }
        children
    }

    /// `name` in the letter case that its table or view was created with.
    pub fn declared_name(&self, name: &str) -> Name {
        let declared = self.declared_names.get(&name.to_ascii_lowercase());
        Name::bare(declared.map_or(name, String::as_str))
    }

    /// Describes the plain table `name`, and fills in the rowid and the columns of its `detail`.
    pub fn describe(&self, name: &str, detail: &mut Detail) -> Table {
        // Another connection may have dropped the table since its entry was read.
        let dropped = PlainTable::default();
        let table = self.plain.get(name).unwrap_or(&dropped);
        let mut columns = Vec::new();
        for column in &table.columns {
            columns.push(column.name.clone());
            match column.hidden {
                ORDINARY => detail.stored.push(column.name.clone()),
                GENERATED_STORED => detail.computed.push(column.name.clone()),
                _ => {}
            }
        }
        let has_hidden_rowid = table.has_hidden_rowid();
        if has_hidden_rowid {
            let free_name = ROWID_NAMES.iter().find(|name| !has_column(&columns, name));
            detail.rowid = free_name.map(|name| name.to_string());
        }
        let keys = table
            .key_columns
            .chunk_by(|left, right| left.key_id == right.key_id);
        Table {
            columns,
            foreign_keys: keys.map(|key| self.foreign_key(key)).collect(),
            // VACUUM copies indexes as they are, and so has to keep the rowids that they point to.
            loose_rowids: has_hidden_rowid && !table.has_index,
            ..Table::default()
        }
    }

    fn foreign_key(&self, columns: &[KeyColumn]) -> ForeignKey {
        let first = &columns[0];
        let parent = self.declared_name(&first.parent);
        let mut parent_columns: Vec<_> = columns
            .iter()
            .filter_map(|column| column.parent_column.clone())
            .collect();
        if parent_columns.is_empty()
            && let Some(parent) = self.plain.get(&parent.name)
        {
            parent_columns = parent.primary_key();
        }
        ForeignKey {
            columns: columns.iter().map(|column| column.name.clone()).collect(),
            parent,
            parent_columns,
            acts_on_update: first.acts_on_update,
            acts_on_delete: first.acts_on_delete,
            validated: false,
        }
    }
}

impl PlainTable {
    /// Whether it has a rowid that no column holds. A primary key without an index is the rowid.
    fn has_hidden_rowid(&self) -> bool {
        match self.key_index_has_rowid {
            Some(has_rowid) => has_rowid,
            None => self.primary_key().is_empty(),
        }
    }

    fn primary_key(&self) -> Vec<String> {
        let mut key: Vec<_> = self.columns.iter().collect();
        key.retain(|column| column.key_position > 0);
        key.sort_by_key(|column| column.key_position);
        key.iter().map(|column| column.name.clone()).collect()
    }
}

impl Column {
    const FIELDS: &str = "p.name, p.hidden, p.pk";

    fn new(row: &Row) -> Result<Self> {
        Ok(Self {
            name: row.text(1).to_owned(),
            hidden: row.number(2)?,
            key_position: row.number(3)?,
        })
    }
}

impl KeyColumn {
    const FIELDS: &str = r#"p.id, p."from", p."table", p."to", p.on_update, p.on_delete"#;

    fn new(row: &Row) -> Result<Self> {
        let acts = |action: &str| !matches!(action, "NO ACTION" | "RESTRICT");
        Ok(Self {
            key_id: row.number(1)?,
            name: row.text(2).to_owned(),
            parent: row.text(3).to_owned(),
            parent_column: row.get(4).map(str::to_owned),
            acts_on_update: acts(row.text(5)),
            acts_on_delete: acts(row.text(6)),
        })
    }
}
