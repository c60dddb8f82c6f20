//! The functions and modules that the application has given its connection. Nobody can read what
//! they do, so whatever uses one is opaque.

use libsqlite3_sys::SQLITE_INNOCUOUS;
use migrate_plan::{Name, ObjectKind};

use crate::db::sqlite::connection::Connection;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// What SQLite's own extensions register, what we add from the shell, and the function behind
/// `REGEXP`. None of them writes.
const HARMLESS: &str = "bm25 highlight snippet offsets matchinfo match regexp fts3_tokenizer fts5 \
    fts5_source_id fts5_locale fts5_get_locale fts5_insttoken rtreecheck rtreedepth rtreenode fts3 \
    fts4 fts4aux fts3tokenize fts5vocab rtree rtree_i32 dbstat json_each json_tree jsonb_each \
    jsonb_tree generate_series";

pub(super) struct Functions(Vec<Object>);

impl Functions {
    pub async fn read(live: &Connection) -> Result<Self> {
        // An innocuous function promises to have no side effects. A deterministic one does not.
        let sql = format!(
            "SELECT DISTINCT 'function', name FROM pragma_function_list \
             WHERE NOT builtin AND flags & {SQLITE_INNOCUOUS} = 0 \
             UNION ALL SELECT 'module', name FROM pragma_module_list \
             WHERE name NOT LIKE 'pragma\\_%' ESCAPE '\\'"
        );
        let mut objects = Vec::new();
        for row in live.query(sql).await? {
            let name = row.text(1);
            if HARMLESS.split(' ').any(|harmless| harmless == name) {
                continue;
            }
            // A module may also be read and written as a table of its own name.
            let kind = match row.text(0) {
                "function" => ObjectKind::Routine,
                _ => ObjectKind::View,
            };
            objects.push(Object {
                built_in: true,
                opaque: true,
                ..Object::new(ObjectId::new(kind, Name::bare(name)), String::new())
            });
        }
        Ok(Self(objects))
    }

    /// Adds them to `catalog`, and marks the tables and views that can run one.
    pub fn describe(&self, catalog: &mut Catalog) {
        let mut calls = Vec::new();
        for object in &self.0 {
            if object.id.kind == ObjectKind::Routine {
                calls.push(compact(&object.id.name.name) + "(");
            }
        }
        // A table calls functions in its defaults and checks. A view also runs the views it names.
        mark_opaque(catalog, ObjectKind::Table, &calls);
        let mut patterns = calls;
        while !patterns.is_empty() {
            patterns = mark_opaque(catalog, ObjectKind::View, &patterns);
        }
        for object in &self.0 {
            // A table or a view of the database hides a module of the same name.
            let table = ObjectId::table(&object.id.name);
            let is_hidden = object.id.kind == ObjectKind::View && catalog.get(&table).is_some();
            if !is_hidden && catalog.get(&object.id).is_none() {
                catalog.insert(object.clone());
            }
        }
    }
}

/// Marks the objects of `kind` whose definitions hold one of `patterns`. Returns the compact names
/// of those that were not marked before.
fn mark_opaque(catalog: &mut Catalog, kind: ObjectKind, patterns: &[String]) -> Vec<String> {
    let mut names = Vec::new();
    if patterns.is_empty() {
        return names;
    }
    let mut matching = Vec::new();
    for object in catalog.of_kind(kind) {
        let definition = compact(&object.definition);
        if !object.opaque && patterns.iter().any(|pattern| definition.contains(pattern)) {
            matching.push(object.clone());
        }
    }
    for mut object in matching {
        names.push(compact(&object.id.name.name));
        object.opaque = true;
        catalog.insert(object);
    }
    names
}

/// Drops letter case, spaces and quotes, so that a search finds too much rather than too little.
fn compact(sql: &str) -> String {
    let is_padding = |letter: char| letter.is_whitespace() || "\"'`[]".contains(letter);
    sql.to_lowercase().replace(is_padding, "")
}
