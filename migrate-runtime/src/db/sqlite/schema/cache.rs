//! The objects that `sqlite_schema` defines.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Name, ObjectKind};

use super::detail::Detail;
use super::tables::Tables;
use crate::db::sqlite::connection::Connection;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, Row, Table};

const SELECT_ENTRIES: &str = "SELECT rowid, type, name, tbl_name, sql, rootpage = 0 \
    FROM main.sqlite_schema WHERE sql IS NOT NULL";

/// Compares all of `sqlite_schema` with what it saw last, and describes anew only what has changed.
#[derive(Default)]
pub(super) struct SchemaCache {
    /// By their rowids.
    entries: HashMap<i64, Entry>,
    tables: Tables,
    catalog: Catalog,
}

/// A row of `sqlite_schema`.
struct Entry {
    rowid: i64,
    hash: u128,
    id: ObjectId,
    /// The table or view that it is or belongs to, in lower case.
    relation: String,
    /// The same as the entry writes it.
    relation_as_written: String,
    sql: String,
    has_pages: bool,
}

impl SchemaCache {
    pub async fn read(&mut self, connection: &Connection) -> Result<Catalog> {
        // An update that fails or is dropped halfway leaves the cache empty, and not wrong.
        let mut cache = std::mem::take(self);
        cache.update(connection).await?;
        *self = cache;
        Ok(self.catalog.clone())
    }

    pub fn has_table(&self, name: &str) -> bool {
        self.tables.has(name)
    }

    async fn update(&mut self, connection: &Connection) -> Result<()> {
        let hashes = connection.hash_rows(SELECT_ENTRIES).await?;
        let mut stale = self.remove_changed_entries(&hashes);
        stale.extend(self.add_new_entries(connection, &hashes).await?);
        if stale.is_empty() {
            return Ok(());
        }
        let mut relations = Vec::new();
        for entry in self.entries.values() {
            if entry.is_relation() && stale.contains(&entry.relation) {
                relations.push(entry.name());
            }
        }
        self.tables.read(connection, &relations).await?;

        // A table's description also draws on its parents.
        let children = self.tables.children_of(&stale);
        for entry in self.entries.values() {
            let is_child = entry.id.kind == ObjectKind::Table && children.contains(entry.name());
            let is_affected = is_child || stale.contains(&entry.relation);
            if is_affected && !entry.name().starts_with("sqlite_") {
                self.catalog.insert(entry.describe(&self.tables));
            }
        }
        Ok(())
    }

    /// Returns the relations of the entries that it removes.
    fn remove_changed_entries(&mut self, hashes: &HashMap<i64, u128>) -> HashSet<String> {
        let mut relations = HashSet::new();
        let changed = self
            .entries
            .extract_if(|rowid, entry| hashes.get(rowid) != Some(&entry.hash));
        for (_, entry) in changed {
            self.catalog.remove(&entry.id);
            if entry.is_relation() {
                self.tables.forget(entry.name());
            }
            relations.insert(entry.relation);
        }
        relations
    }

    /// Returns the relations of the entries that it adds.
    async fn add_new_entries(
        &mut self,
        connection: &Connection,
        hashes: &HashMap<i64, u128>,
    ) -> Result<Vec<String>> {
        let mut rowids = Vec::new();
        for rowid in hashes.keys() {
            if !self.entries.contains_key(rowid) {
                rowids.push(rowid.to_string());
            }
        }
        let mut relations = Vec::new();
        if rowids.is_empty() {
            return Ok(relations);
        }
        let sql = format!("{SELECT_ENTRIES} AND rowid IN ({})", rowids.join(", "));
        for row in connection.query(sql).await? {
            let rowid = row.number(0)?;
            let entry = Entry::new(&row, rowid, hashes[&rowid]);
            relations.push(entry.relation.clone());
            self.entries.insert(rowid, entry);
        }
        Ok(relations)
    }
}

impl Entry {
    /// `row` comes from [`SELECT_ENTRIES`].
    fn new(row: &Row, rowid: i64, hash: u128) -> Self {
        let kind = match row.text(1) {
            "table" => ObjectKind::Table,
            "view" => ObjectKind::View,
            "index" => ObjectKind::Index,
            _ => ObjectKind::Trigger,
        };
        Self {
            rowid,
            hash,
            id: ObjectId::new(kind, Name::bare(row.text(2))),
            relation: row.text(3).to_ascii_lowercase(),
            relation_as_written: row.text(3).to_owned(),
            sql: row.text(4).to_owned(),
            has_pages: row.text(5) != "1",
        }
    }

    fn name(&self) -> &str {
        &self.id.name.name
    }

    fn is_relation(&self) -> bool {
        matches!(self.id.kind, ObjectKind::Table | ObjectKind::View)
    }

    fn describe(&self, tables: &Tables) -> Object {
        let mut object = Object::new(self.id.clone(), self.sql.clone());
        let mut detail = Detail {
            position: self.rowid,
            ..Detail::default()
        };
        match self.id.kind {
            ObjectKind::Table if self.has_pages => {
                object.table = Some(tables.describe(self.name(), &mut detail));
            }
            ObjectKind::Table => {
                object.table = Some(Table::default());
                detail.is_virtual = true;
            }
            ObjectKind::View => {}
            _ => object.part_of = Some(tables.declared_name(&self.relation_as_written)),
        }
        if self.id.kind == ObjectKind::Trigger {
            object.body = trigger_body(&self.sql).to_owned();
        }
        detail.put_into(&mut object);
        object
    }
}

/// What stands before `BEGIN` names the trigger's own table, and cannot write.
///
/// A name with those letters in it makes the body start early, which only adds to what is searched.
/// Bodies are stored in catalogs, so the cut must stay where earlier releases made it.
fn trigger_body(sql: &str) -> &str {
    match sql.to_ascii_lowercase().find("begin") {
        Some(start) => &sql[start..],
        None => sql,
    }
}
