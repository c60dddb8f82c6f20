//! The kinds of objects that we know, and how statements name them.

use migrate_plan::{Name, ObjectKind};

use super::detail::is_readable;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{find_phrase, tokens};
use crate::model::{Catalog, Object, ObjectId};

/// The revision of the reader that first listed libraries and histograms.
pub(super) const REVISION: u32 = 1;
pub(super) const LIBRARY: &str = "library";
/// The qualifiers of the routines that are known. A library counts as one.
const ROUTINE_TYPES: [&str; 5] = ["function", "procedure", "package", "package body", LIBRARY];

pub(super) fn object_id(kind: ObjectKind, name: &str) -> ObjectId {
    ObjectId::new(kind, Name::bare(name))
}

pub(super) fn is_known_kind(id: &ObjectId) -> bool {
    id.kind != ObjectKind::Routine || ROUTINE_TYPES.contains(&id.qualifier.as_str())
}

pub(super) fn is_library(id: &ObjectId) -> bool {
    id.kind == ObjectKind::Routine && id.qualifier == LIBRARY
}

/// MariaDB parses statements about packages only in its `ORACLE` mode.
pub(crate) fn is_package(id: &ObjectId) -> bool {
    id.qualifier.starts_with("package")
}

/// Whether a histogram that `catalog` lacks was really not there.
pub(crate) fn lists_histograms(catalog: &Catalog) -> bool {
    catalog
        .database()
        .is_some_and(|database| database.revision >= REVISION)
}

pub(super) fn show_create_statement(id: &ObjectId) -> String {
    format!("SHOW CREATE {} {}", keyword(id), quoted(&id.name.name))
}

pub(crate) fn drop_statement(id: &ObjectId) -> String {
    format!("DROP {} IF EXISTS {}", keyword(id), quoted(&id.name.name))
}

fn keyword(id: &ObjectId) -> &'static str {
    match (id.kind, id.qualifier.as_str()) {
        (ObjectKind::View, _) => "VIEW",
        (ObjectKind::Sequence, _) => "SEQUENCE",
        (ObjectKind::Trigger, _) => "TRIGGER",
        (ObjectKind::Event, _) => "EVENT",
        (ObjectKind::Routine, "function") => "FUNCTION",
        (ObjectKind::Routine, "package") => "PACKAGE",
        (ObjectKind::Routine, "package body") => "PACKAGE BODY",
        (ObjectKind::Routine, LIBRARY) => "LIBRARY",
        (ObjectKind::Routine, _) => "PROCEDURE",
        _ => "TABLE",
    }
}

/// The statement that makes `collation` the database's default.
pub(crate) fn default_collation_statement(collation: &str) -> String {
    format!("ALTER DATABASE COLLATE {}", quoted(collation))
}

/// The default collation that `catalog` gives the database.
pub(crate) fn default_collation(catalog: &Catalog) -> Option<String> {
    let database = catalog.get(&object_id(ObjectKind::Database, ""))?;
    let tokens = tokens(&database.definition);
    tokens.get(find_phrase(&tokens, &["COLLATE"])? + 1)?.name()
}

/// Whether it is a routine whose body the server shows only to its definer or an administrator.
pub(crate) fn is_hidden_routine(object: &Object) -> bool {
    object.id.kind == ObjectKind::Routine && is_known_kind(&object.id) && !is_readable(object)
}
