//! Columns, keys and indexes, as the pragmas report them.

use std::collections::{HashMap, HashSet};

use migrate_plan::Name;

use super::Detail;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::text;
use crate::error::Result;
use crate::model::{ForeignKey, Object, Row, Table};
use crate::support::sql::has_column;

/// What the pragmas say of each table, by its name.
#[derive(Default)]
pub(super) struct Tables {
    /// Tables and views by their names in lower case, since SQL may spell them in any.
    spellings: HashMap<String, String>,
    columns: HashMap<String, Vec<Row>>,
    keys: HashMap<String, Vec<Row>>,
    indexes: HashMap<String, Vec<Row>>,
}

impl Tables {
    pub fn forget(&mut self, name: &str) {
        self.spellings.remove(&name.to_ascii_lowercase());
        for facts in [&mut self.columns, &mut self.keys, &mut self.indexes] {
            facts.remove(name);
        }
    }

    /// Takes note of a table or a view.
    pub fn add(&mut self, name: &str) {
        self.spellings
            .insert(name.to_ascii_lowercase(), name.into());
    }

    /// Asks about those of `names` that are plain tables.
    pub async fn read(&mut self, connection: &Connection, names: &[&str]) -> Result<()> {
        let names = names
            .iter()
            .map(|name| text(name))
            .collect::<Vec<_>>()
            .join(", ");
        // The primary key of a table WITHOUT ROWID is the one index that does not end in a rowid.
        let index_facts = "p.origin, CASE p.origin WHEN 'pk' THEN (SELECT min(cid) FROM pragma_index_xinfo(p.name, 'main')) END";
        for (facts, pragma, columns) in [
            (&mut self.columns, "table_xinfo", "p.name, p.hidden, p.pk"),
            (
                &mut self.keys,
                "foreign_key_list",
                r#"p.id, p."table", p."from", p."to", p.on_update, p.on_delete"#,
            ),
            (&mut self.indexes, "index_list", index_facts),
        ] {
            let sql = format!(
                "SELECT t.name, {columns} FROM main.sqlite_schema t, pragma_{pragma}(t.name, 'main') p \
                 WHERE t.name IN ({names}) AND t.type = 'table' AND t.rootpage > 0"
            );
            for row in connection.query(sql).await? {
                facts.entry(row.text(0).to_owned()).or_default().push(row);
            }
        }
        Ok(())
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns.contains_key(name)
    }

    /// The tables with a foreign key into one of `parents`, which are in lower case.
    pub fn children_of(&self, parents: &HashSet<String>) -> HashSet<&str> {
        let keys = self.keys.values().flatten();
        keys.filter(|key| parents.contains(&key.text(2).to_ascii_lowercase()))
            .map(|key| key.text(0))
            .collect()
    }

    pub fn spelt(&self, name: &str) -> Name {
        Name::bare(
            self.spellings
                .get(&name.to_ascii_lowercase())
                .map_or(name, String::as_str),
        )
    }

    pub fn describe(&self, object: &mut Object, detail: &mut Detail, is_virtual: bool) {
        let name = object.id.name.name.clone();
        if is_virtual {
            object.table = Some(Table::default());
            detail.is_virtual = true;
            return;
        }
        let (columns, indexes) = (rows_of(&self.columns, &name), rows_of(&self.indexes, &name));
        let names: Vec<_> = columns
            .iter()
            .map(|column| column.text(1).to_owned())
            .collect();
        let key_index = indexes.iter().find(|index| index.text(1) == "pk");
        let has_key = columns.iter().any(|column| column.text(3) != "0");
        let has_hidden_rowid = key_index.map_or(!has_key, |index| index.text(2) == "-1");
        let is_free = |alias: &&str| !has_column(&names, alias);
        detail.rowid = ["rowid", "_rowid_", "oid"]
            .into_iter()
            .find(is_free)
            .filter(|_| has_hidden_rowid)
            .map(Into::into);
        let of_sort = |hidden: &str| {
            let columns = columns.iter().filter(|column| column.text(2) == hidden);
            columns.map(|column| column.text(1).to_owned()).collect()
        };
        (detail.stored, detail.computed) = (of_sort("0"), of_sort("3"));
        let keys = rows_of(&self.keys, &name).chunk_by(|left, right| left.text(1) == right.text(1));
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
        let mut parent_columns: Vec<String> = columns
            .iter()
            .filter_map(|column| column.get(4))
            .map(Into::into)
            .collect();
        if parent_columns.is_empty() {
            let mut key: Vec<_> = rows_of(&self.columns, &parent.name)
                .iter()
                .filter(|column| column.text(3) != "0")
                .collect();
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
