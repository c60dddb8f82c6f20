//! Reading `sqlite_schema` into the engine's catalog.

use std::collections::HashMap;

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

use super::connection::Connection;
use super::quoted;
use crate::backend::Row;
use crate::catalog::{Catalog, ForeignKey, Object, ObjectId, Table};
use crate::problem::Result;

/// What `ANALYZE` gathers, with each table's columns. Dropping a table or an index deletes its rows there.
pub(super) const STATISTICS: [(&str, &str); 2] =
    [("sqlite_stat1", "tbl, idx, stat"), ("sqlite_stat4", "tbl, idx, neq, nlt, ndlt, sample")];

/// What putting an object back needs beside its SQL.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Detail {
    /// Its row in `sqlite_schema`: triggers fire in an order that follows from it.
    pub position: i64,
    pub is_virtual: bool,
    /// A name that reaches the rowid, unless the table has none or a column holds it.
    pub rowid: Option<String>,
    /// The columns that are not generated.
    pub stored: Vec<String>,
}

impl Detail {
    pub fn of(object: &Object) -> Self {
        Self::deserialize(&object.detail).unwrap_or_default()
    }

    /// All that makes up a row, as a list for SQL.
    pub fn row(&self) -> String {
        self.rowid.iter().cloned().chain(self.stored.iter().map(|column| quoted(column))).collect::<Vec<_>>().join(", ")
    }
}

pub(super) async fn read(connection: &Connection) -> Result<Catalog> {
    let schema = "SELECT rowid, type, name, tbl_name, sql, rootpage FROM main.sqlite_schema WHERE sql IS NOT NULL";
    let rows = connection.query(schema).await?;
    let tables = Tables::read(connection, &rows).await?;
    let mut catalog = Catalog::default();
    for row in &rows {
        let (name, sql) = (row.text(2), row.text(4));
        let kind = match row.text(1) {
            _ if name.starts_with("sqlite_") => {
                statistics(connection, name).await?.into_iter().for_each(|object| catalog.insert(object));
                continue;
            }
            "table" => ObjectKind::Table,
            "view" => ObjectKind::View,
            "index" => ObjectKind::Index,
            _ => ObjectKind::Trigger,
        };
        let mut object = Object::new(ObjectId::new(kind, Name::bare(name)), sql.to_owned());
        let mut detail = Detail { position: row.number(0)?, ..Detail::default() };
        match kind {
            ObjectKind::Table => tables.describe(&mut object, &mut detail, row.text(5) == "0"),
            ObjectKind::View => {}
            _ => object.part_of = Some(tables.spelt(row.text(3))),
        }
        if kind == ObjectKind::Trigger {
            // What stands before BEGIN names the trigger's own table, and cannot write.
            object.body = sql[sql.to_ascii_lowercase().find("begin").unwrap_or(0)..].to_owned();
        }
        object.detail = serde_json::to_value(detail).unwrap_or_default();
        catalog.insert(object);
    }
    let settings = "SELECT format('PRAGMA user_version = %d; PRAGMA application_id = %d', user_version, application_id) \
                    FROM pragma_user_version, pragma_application_id";
    let settings = Object::new(ObjectId::new(ObjectKind::Database, Name::default()), connection.value(settings).await?);
    catalog.insert(Object { built_in: true, ..settings });
    Ok(catalog)
}

/// A statistics table, defined by the statements that fill it.
async fn statistics(connection: &Connection, table: &str) -> Result<Option<Object>> {
    let Some((table, columns)) = STATISTICS.iter().find(|(name, _)| *name == table) else { return Ok(None) };
    let values: Vec<_> = columns.split(", ").map(|column| format!("quote({column})")).collect();
    let rows = connection.query(format!("SELECT rowid, {} FROM main.{table} ORDER BY 1", values.join(", "))).await?;
    let insert = |row: &Row| {
        let values: Vec<_> = (0..row.0.len()).map(|column| row.text(column)).collect();
        format!("INSERT INTO main.{table} (rowid, {columns}) VALUES ({});", values.join(", "))
    };
    let object = Object::new(ObjectId::new(ObjectKind::Other, Name::bare(*table)), rows.iter().map(insert).collect());
    Ok(Some(Object { built_in: true, ..object }))
}

/// What the pragmas say of each table, by its name.
struct Tables {
    /// Tables and views by their names in lower case, since SQL may spell them in any.
    spellings: HashMap<String, String>,
    virtual_tables: Vec<String>,
    columns: HashMap<String, Vec<Row>>,
    keys: HashMap<String, Vec<Row>>,
    indexes: HashMap<String, Vec<Row>>,
}

impl Tables {
    async fn read(connection: &Connection, schema: &[Row]) -> Result<Self> {
        let by_table = async |columns: &str, pragma: &str| -> Result<HashMap<String, Vec<Row>>> {
            let sql = format!(
                "SELECT t.name, {columns} FROM main.sqlite_schema t, pragma_{pragma}(t.name, 'main') p \
                 WHERE t.type = 'table' AND t.rootpage > 0"
            );
            let mut grouped = HashMap::<_, Vec<_>>::new();
            for row in connection.query(sql).await? {
                grouped.entry(row.text(0).to_owned()).or_default().push(row);
            }
            Ok(grouped)
        };
        let relations = || schema.iter().filter(|row| matches!(row.text(1), "table" | "view"));
        let is_virtual = |row: &&Row| row.text(1) == "table" && row.text(5) == "0";
        // The primary key of a table WITHOUT ROWID is the one index that does not end in a rowid.
        let index_facts =
            "p.origin, CASE p.origin WHEN 'pk' THEN (SELECT min(cid) FROM pragma_index_xinfo(p.name, 'main')) END";
        Ok(Self {
            spellings: relations().map(|row| (row.text(2).to_ascii_lowercase(), row.text(2).to_owned())).collect(),
            virtual_tables: relations().filter(is_virtual).map(|row| row.text(2).to_owned()).collect(),
            columns: by_table("p.name, p.hidden, p.pk", "table_xinfo").await?,
            keys: by_table(r#"p.id, p."table", p."from", p."to", p.on_update, p.on_delete"#, "foreign_key_list")
                .await?,
            indexes: by_table(index_facts, "index_list").await?,
        })
    }

    fn spelt(&self, name: &str) -> Name {
        Name::bare(self.spellings.get(&name.to_ascii_lowercase()).map_or(name, String::as_str))
    }

    /// The virtual table that keeps its data in `name`, for the modules that come with SQLite.
    fn shadowed_by(&self, name: &str) -> Option<&String> {
        const SUFFIXES: [&str; 11] =
            ["data", "idx", "content", "docsize", "config", "segments", "segdir", "stat", "node", "rowid", "parent"];
        let (stem, _) = name.rsplit_once('_').filter(|(_, suffix)| SUFFIXES.contains(suffix))?;
        self.virtual_tables.iter().find(|table| *table == stem)
    }

    fn describe(&self, object: &mut Object, detail: &mut Detail, is_virtual: bool) {
        let name = object.id.name.name.clone();
        if is_virtual {
            // Its rows are those of its shadow tables.
            let mut shadows: Vec<_> =
                self.columns.keys().filter(|table| self.shadowed_by(table) == Some(&name)).collect();
            shadows.sort();
            object.table = Some(Table { children: shadows.into_iter().map(Name::bare).collect(), ..Table::default() });
            detail.is_virtual = true;
            return;
        }
        let (columns, indexes) = (rows_of(&self.columns, &name), rows_of(&self.indexes, &name));
        let names: Vec<_> = columns.iter().map(|column| column.text(1).to_owned()).collect();
        let key_index = indexes.iter().find(|index| index.text(1) == "pk");
        let has_key = columns.iter().any(|column| column.text(3) != "0");
        let has_hidden_rowid = key_index.map_or(!has_key, |index| index.text(2) == "-1");
        let is_free = |alias: &&str| !names.iter().any(|column| column.eq_ignore_ascii_case(alias));
        detail.rowid =
            ["rowid", "_rowid_", "oid"].into_iter().find(is_free).filter(|_| has_hidden_rowid).map(Into::into);
        detail.stored =
            columns.iter().filter(|column| column.text(2) == "0").map(|column| column.text(1).into()).collect();
        let keys = rows_of(&self.keys, &name).chunk_by(|left, right| left.text(1) == right.text(1));
        object.part_of = self.shadowed_by(&name).map(Name::bare);
        object.table = Some(Table {
            columns: names,
            foreign_keys: keys.map(|key| self.foreign_key(key)).collect(),
            // VACUUM copies indexes as they are, and so has to keep the rowids that they point to.
            loose_rowids: has_hidden_rowid && indexes.is_empty(),
            ..Table::default()
        });
    }

    fn foreign_key(&self, columns: &[Row]) -> ForeignKey {
        let parent = self.spelt(columns[0].text(2));
        let mut parent_columns: Vec<String> =
            columns.iter().filter_map(|column| column.get(4)).map(Into::into).collect();
        if parent_columns.is_empty() {
            let mut key: Vec<_> =
                rows_of(&self.columns, &parent.name).iter().filter(|column| column.text(3) != "0").collect();
            key.sort_by_key(|column| column.number::<u32>(3).ok());
            parent_columns = key.iter().map(|column| column.text(1).into()).collect();
        }
        let acts = |action| !matches!(columns[0].text(action), "NO ACTION" | "RESTRICT");
        ForeignKey {
            columns: columns.iter().map(|column| column.text(3).into()).collect(),
            parent,
            parent_columns,
            acts_on_update: acts(5),
            acts_on_delete: acts(6),
            validated: false,
        }
    }
}

fn rows_of<'a>(grouped: &'a HashMap<String, Vec<Row>>, table: &str) -> &'a [Row] {
    grouped.get(table).map_or(&[], Vec::as_slice)
}
