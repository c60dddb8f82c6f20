//! The functions and modules that the application has given its connection. Nobody can read what they do.

use migrate_plan::{Name, ObjectKind};

use crate::db::sqlite::connection::Connection;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// What SQLite's own extensions register, the shell's that we add, and the function behind `REGEXP`. None writes.
const HARMLESS: &str = "bm25 highlight snippet offsets matchinfo match regexp fts3_tokenizer fts5 fts5_source_id \
    fts5_locale fts5_get_locale fts5_insttoken rtreecheck rtreedepth rtreenode fts3 fts4 fts4aux fts3tokenize \
    fts5vocab rtree rtree_i32 dbstat json_each json_tree jsonb_each jsonb_tree generate_series";

/// A function that is registered as innocuous promises SQLite to have no side effects. A deterministic one does not.
pub(super) async fn read(live: &Connection) -> Result<Vec<Object>> {
    let sql = format!(
        "SELECT DISTINCT 'function', name FROM pragma_function_list WHERE NOT builtin AND flags & {} = 0 \
         UNION ALL SELECT 'module', name FROM pragma_module_list WHERE name NOT LIKE 'pragma\\_%' ESCAPE '\\'",
        libsqlite3_sys::SQLITE_INNOCUOUS
    );
    let mut objects = Vec::new();
    for row in live.query(sql).await? {
        if HARMLESS.split(' ').any(|harmless| harmless == row.text(1)) {
            continue;
        }
        // A module may also be read and written as a table of its own name.
        let kind = match row.text(0) {
            "function" => ObjectKind::Routine,
            _ => ObjectKind::View,
        };
        let mut object = Object::new(ObjectId::new(kind, Name::bare(row.text(1))), String::new());
        (object.built_in, object.opaque) = (true, true);
        objects.push(object);
    }
    Ok(objects)
}

/// Adds them to `catalog`, and marks the tables and views that can run one.
pub(super) fn describe(catalog: &mut Catalog, registered: &[Object]) {
    let functions = registered
        .iter()
        .filter(|object| object.id.kind == ObjectKind::Routine);
    let mut marks: Vec<_> = functions
        .map(|function| compact(&function.id.name.name) + "(")
        .collect();
    // A table calls functions in its defaults and checks. A view also runs the views that it names.
    let mut kinds = &[ObjectKind::Table, ObjectKind::View][..];
    while !marks.is_empty() {
        let runs_one = |object: &&Object| {
            let definition = compact(&object.definition);
            !object.opaque && marks.iter().any(|mark| definition.contains(mark))
        };
        let candidates = kinds.iter().flat_map(|kind| catalog.of_kind(*kind));
        let found: Vec<_> = candidates.filter(runs_one).cloned().collect();
        marks.clear();
        for mut object in found {
            if object.id.kind == ObjectKind::View {
                marks.push(compact(&object.id.name.name));
            }
            object.opaque = true;
            catalog.insert(object);
        }
        kinds = &[ObjectKind::View];
    }
    for object in registered {
        // What the database has of that name goes first.
        let table = ObjectId::table(&object.id.name);
        let is_hidden = object.id.kind == ObjectKind::View && catalog.get(&table).is_some();
        if !is_hidden && catalog.get(&object.id).is_none() {
            catalog.insert(object.clone());
        }
    }
}

/// Without letter case, spaces and quotes, so that a search finds too much rather than too little.
fn compact(sql: &str) -> String {
    let is_padding = |letter: char| letter.is_whitespace() || "\"'`[]".contains(letter);
    sql.to_lowercase().replace(is_padding, "")
}
