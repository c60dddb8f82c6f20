//! The database's objects, as the server's `SHOW CREATE` statements describe them.

mod cache;
mod collations;
mod histogram;
mod literals;
mod program;
mod qualifier;
mod read;
mod shape;
mod view_text;

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

pub(super) use self::cache::Cache;
pub(super) use self::histogram::Histogram;
pub(super) use self::program::Program;
pub(super) use self::read::{Reader, list_relations};
pub(super) use self::shape::{Item, Role, Shape, Storage};
use super::counters::Position;
use super::lexer::{find_phrase, tokens};
use super::wire::quoted;
use crate::model::{Catalog, Object, ObjectId};

/// Tables whose names start with this are being loaded by an undo or a restore, and are no part of the database.
/// They must sort after the tables they replace: the server locks names in their order.
pub(super) const STAGING_PREFIX: &str = "~migrate_staging_";

/// What it takes to put an object back, beside its definition.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Detail {
    /// A table's next `AUTO_INCREMENT` value when it was read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counter: Option<u64>,
    /// In a backup, how far a sequence has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub program: Option<Program>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub histogram: Option<Histogram>,
    /// Why the server would not describe it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unreadable: Option<String>,
}

impl Detail {
    pub fn of(object: &Object) -> Self {
        Self::deserialize(&object.detail).unwrap_or_default()
    }

    pub fn attach_to(&self, mut object: Object) -> Object {
        let value = serde_json::to_value(self).unwrap_or_default();
        if value.as_object().is_some_and(|fields| !fields.is_empty()) {
            object.detail = value;
        }
        object
    }
}

pub(super) fn is_readable(object: &Object) -> bool {
    object.detail.get("unreadable").is_none()
}

pub(super) fn id(kind: ObjectKind, name: &str) -> ObjectId {
    ObjectId::new(kind, Name::bare(name))
}

/// The qualifiers of the routines that are known. A library counts as one.
const ROUTINE_TYPES: [&str; 5] = ["function", "procedure", "package", "package body", LIBRARY];
const LIBRARY: &str = "library";

fn is_library(id: &ObjectId) -> bool {
    id.kind == ObjectKind::Routine && id.qualifier == LIBRARY
}

/// The revision of the reader that first listed libraries and histograms.
const REVISION: u32 = 1;

/// Whether a histogram that `catalog` lacks was really not there.
pub(super) fn lists_histograms(catalog: &Catalog) -> bool {
    catalog
        .database()
        .is_some_and(|database| database.revision >= REVISION)
}

/// The object as `SHOW CREATE` and `DROP` name it: `VIEW`, then its name.
pub(super) fn keyword(id: &ObjectId) -> &'static str {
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

pub(super) fn drop_statement(id: &ObjectId) -> String {
    format!("DROP {} IF EXISTS {}", keyword(id), quoted(&id.name.name))
}

/// The statement that makes `collation` the database's default.
pub(super) fn default_collation_statement(collation: &str) -> String {
    format!("ALTER DATABASE COLLATE {}", quoted(collation))
}

/// The default collation that `catalog` gives the database.
pub(super) fn default_collation(catalog: &Catalog) -> Option<String> {
    let tokens = tokens(&catalog.get(&id(ObjectKind::Database, ""))?.definition);
    tokens.get(find_phrase(&tokens, &["COLLATE"])? + 1)?.name()
}

/// The programs among `objects` in an order in which they can be created: libraries, routines, views after the views
/// they select from, triggers in their order, events.
pub(super) fn in_creation_order<'a>(
    objects: impl IntoIterator<Item = &'a Object>,
) -> Vec<(&'a Object, Program)> {
    let mut programs: Vec<_> = objects
        .into_iter()
        .filter_map(|object| Some((object, Detail::of(object).program?)))
        .collect();
    let views = programs
        .iter()
        .filter(|(object, _)| object.id.kind == ObjectKind::View);
    let mut waiting: BTreeMap<_, _> = views
        .map(|(view, program)| (view.id.name.name.clone(), program.sources()))
        .collect();
    let mut levels = BTreeMap::new();
    for level in 0_u32.. {
        let is_ready = |(_, sources): &(&String, &Vec<String>)| {
            sources.iter().all(|source| !waiting.contains_key(source))
        };
        let mut ready: BTreeSet<_> = waiting
            .iter()
            .filter(is_ready)
            .map(|(name, _)| name.clone())
            .collect();
        // A common table expression with a view's name can look like a cycle.
        let Some(first) = waiting.keys().next() else {
            break;
        };
        if ready.is_empty() {
            ready.insert(first.clone());
        }
        waiting.retain(|name, _| !ready.contains(name));
        levels.extend(ready.into_iter().map(|name| (name, level)));
    }
    programs.sort_by_key(|(object, program)| match object.id.kind {
        ObjectKind::View => (
            ObjectKind::View,
            levels.get(&object.id.name.name).copied().unwrap_or(0),
        ),
        ObjectKind::Routine => (ObjectKind::Routine, u32::from(!is_library(&object.id))),
        kind => (kind, program.position),
    });
    programs
}
