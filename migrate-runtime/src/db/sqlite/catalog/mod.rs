//! Reading `sqlite_schema` into the engine's catalog.

mod functions;
mod tables;
mod virtual_tables;

use std::collections::{HashMap, HashSet};

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use self::tables::Tables;
use self::virtual_tables::VirtualTables;
pub(super) use self::virtual_tables::{Storage, has_no_shadows};
use super::connection::Connection;
use super::connector::Connector;
use super::quoted;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, Row};

/// What `ANALYZE` gathers, with each table's columns. Dropping a table or an index deletes its rows there.
pub(super) const STATISTICS: [(&str, &str); 2] = [
    ("sqlite_stat1", "tbl, idx, stat"),
    ("sqlite_stat4", "tbl, idx, neq, nlt, ndlt, sample"),
];

/// What putting an object back needs beside its SQL.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Detail {
    /// Its row in `sqlite_schema`: triggers fire in an order that follows from it.
    pub position: i64,
    pub is_virtual: bool,
    /// A name that reaches the rowid, unless the table has none or a column holds it.
    pub rowid: Option<String>,
    /// The columns that are not generated.
    pub stored: Vec<String>,
    /// The generated columns whose values are on the disk.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub computed: Vec<String>,
    pub storage: Storage,
    /// The statements that fill a statistics table, where its definition is only their digest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<String>,
}

impl Detail {
    pub fn of(object: &Object) -> Self {
        Self::deserialize(&object.detail).unwrap_or_default()
    }

    pub fn put_into(&self, object: &mut Object) {
        object.detail = serde_json::to_value(self).unwrap_or_default();
    }

    /// Whether copies hold its rows. Those of most virtual tables are in their shadow tables.
    pub fn has_own_rows(&self) -> bool {
        !self.is_virtual || self.storage == Storage::Unknown
    }

    /// The same with its computed columns among the stored ones, as a copy has them.
    pub fn with_computed(mut self) -> Self {
        self.stored.append(&mut self.computed);
        self
    }

    /// All that makes up a row, as a list for SQL.
    pub fn row(&self) -> String {
        self.rowid
            .iter()
            .cloned()
            .chain(self.stored.iter().map(|column| quoted(column)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// The statistics table that holds values from the application's rows.
pub(super) fn samples_id() -> ObjectId {
    ObjectId::new(ObjectKind::Other, Name::bare("sqlite_stat4"))
}

/// What a catalog needs from the application's connection, beside what any connection can read in the file.
#[derive(Default)]
pub(super) struct Extensions {
    virtual_tables: VirtualTables,
    registered: Option<Vec<Object>>,
}

impl Extensions {
    /// `catalog` is that of the database or of a fresh copy of it.
    pub async fn describe(
        &mut self,
        catalog: &mut Catalog,
        live: &Connection,
        connector: &Connector,
    ) -> Result<()> {
        self.virtual_tables
            .describe(catalog, live, connector)
            .await?;
        if self.registered.is_none() {
            self.registered = Some(functions::read(live).await?);
        }
        functions::describe(catalog, self.registered.as_deref().unwrap_or_default());
        // A backup's catalog is not encrypted. It gets the digest of the samples, and not the detail.
        if connector.is_encrypted
            && let Some(mut object) = catalog.get(&samples_id()).cloned()
        {
            let digest = crate::support::sql::hex(&Sha256::digest(&object.definition));
            let detail = Detail {
                samples: Some(std::mem::replace(&mut object.definition, digest)),
                ..Detail::default()
            };
            detail.put_into(&mut object);
            catalog.insert(object);
        }
        Ok(())
    }
}

const SCHEMA: &str = "SELECT rowid, type, name, tbl_name, sql, rootpage = 0 FROM main.sqlite_schema WHERE sql IS NOT NULL";

/// Compares all of `sqlite_schema` with what it saw last, and describes anew only what has changed.
#[derive(Default)]
pub(super) struct Reader {
    /// The rows of [`SCHEMA`] by their rowids, each with its hash.
    entries: HashMap<i64, (u128, Row)>,
    tables: Tables,
    /// The objects that those rows define.
    catalog: Catalog,
}

impl Reader {
    pub async fn read(&mut self, connection: &Connection) -> Result<Catalog> {
        // After an error nothing is known.
        let mut known = std::mem::take(self);
        known.catch_up(connection).await?;
        *self = known;

        let mut catalog = self.catalog.clone();
        for (table, columns) in STATISTICS {
            if self.tables.has(table) {
                catalog.insert(statistics(connection, table, columns).await?);
            }
        }
        let settings = "SELECT format('PRAGMA user_version = %d; PRAGMA application_id = %d', user_version, application_id) \
                        FROM pragma_user_version, pragma_application_id";
        let id = ObjectId::new(ObjectKind::Database, Name::default());
        catalog.insert(Object {
            built_in: true,
            ..Object::new(id, connection.value(settings).await?)
        });
        Ok(catalog)
    }

    async fn catch_up(&mut self, connection: &Connection) -> Result<()> {
        let hashes: HashMap<_, _> = connection.hash_rows(SCHEMA).await?.into_iter().collect();
        let gone: Vec<_> = self
            .entries
            .extract_if(|rowid, (hash, _)| hashes.get(rowid) != Some(hash))
            .collect();
        let new = hashes
            .keys()
            .filter(|rowid| !self.entries.contains_key(rowid));
        let new: Vec<_> = new.map(i64::to_string).collect();
        if gone.is_empty() && new.is_empty() {
            return Ok(());
        }
        // The tables and views in doubt, in lower case.
        let mut stale = HashSet::new();
        for (_, (_, entry)) in &gone {
            stale.insert(entry.text(3).to_ascii_lowercase());
            self.catalog.remove(&id_of(entry));
            if is_relation(entry) {
                self.tables.forget(entry.text(2));
            }
        }
        for entry in connection
            .query(format!("{SCHEMA} AND rowid IN ({})", new.join(", ")))
            .await?
        {
            let rowid = entry.number(0)?;
            stale.insert(entry.text(3).to_ascii_lowercase());
            self.entries.insert(rowid, (hashes[&rowid], entry));
        }
        let entries = || self.entries.values().map(|(_, entry)| entry);
        let is_stale = |entry: &&Row| stale.contains(&entry.text(3).to_ascii_lowercase());
        let mut changed: Vec<_> = entries().filter(is_stale).collect();
        let mut relations = Vec::new();
        for entry in changed.iter().filter(|entry| is_relation(entry)) {
            self.tables.forget(entry.text(2));
            self.tables.add(entry.text(2));
            relations.push(entry.text(2));
        }
        self.tables.read(connection, &relations).await?;

        // A table's description also draws on its parents.
        let children = self.tables.children_of(&stale);
        let is_affected =
            |entry: &&Row| entry.text(1) == "table" && children.contains(entry.text(2));
        changed.extend(
            entries()
                .filter(is_affected)
                .filter(|entry| !is_stale(entry)),
        );
        for entry in changed
            .into_iter()
            .filter(|entry| !entry.text(2).starts_with("sqlite_"))
        {
            self.catalog.insert(describe(entry, &self.tables)?);
        }
        Ok(())
    }
}

fn id_of(entry: &Row) -> ObjectId {
    let kind = match entry.text(1) {
        "table" => ObjectKind::Table,
        "view" => ObjectKind::View,
        "index" => ObjectKind::Index,
        _ => ObjectKind::Trigger,
    };
    ObjectId::new(kind, Name::bare(entry.text(2)))
}

fn is_relation(entry: &Row) -> bool {
    matches!(entry.text(1), "table" | "view")
}

fn is_virtual(entry: &Row) -> bool {
    entry.text(1) == "table" && entry.text(5) == "1"
}

fn describe(entry: &Row, tables: &Tables) -> Result<Object> {
    let sql = entry.text(4);
    let mut object = Object::new(id_of(entry), sql.to_owned());
    let mut detail = Detail {
        position: entry.number(0)?,
        ..Detail::default()
    };
    match object.id.kind {
        ObjectKind::Table => tables.describe(&mut object, &mut detail, is_virtual(entry)),
        ObjectKind::View => {}
        _ => object.part_of = Some(tables.spelt(entry.text(3))),
    }
    if object.id.kind == ObjectKind::Trigger {
        // What stands before BEGIN names the trigger's own table, and cannot write.
        object.body = sql[sql.to_ascii_lowercase().find("begin").unwrap_or(0)..].to_owned();
    }
    detail.put_into(&mut object);
    Ok(object)
}

/// A statistics table, defined by the statements that fill it.
async fn statistics(connection: &Connection, table: &str, columns: &str) -> Result<Object> {
    let values: Vec<_> = columns
        .split(", ")
        .map(|column| format!("quote({column})"))
        .collect();
    let rows = connection
        .query(format!(
            "SELECT rowid, {} FROM main.{table} ORDER BY 1",
            values.join(", ")
        ))
        .await?;
    let insert = |row: &Row| {
        let values: Vec<_> = (0..row.0.len()).map(|column| row.text(column)).collect();
        format!(
            "INSERT INTO main.{table} (rowid, {columns}) VALUES ({});",
            values.join(", ")
        )
    };
    let object = Object::new(
        ObjectId::new(ObjectKind::Other, Name::bare(table)),
        rows.iter().map(insert).collect(),
    );
    Ok(Object {
        built_in: true,
        ..object
    })
}
