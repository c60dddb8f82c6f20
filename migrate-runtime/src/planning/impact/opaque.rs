//! Code whose effect cannot be read. Whatever may run it is of unknown effect.

use migrate_plan::sql::SqlText;
use migrate_plan::{Name, ObjectKind};

use super::lookup::CatalogLookup;
use super::words::Words;
use crate::model::{EventTrigger, Externals, IncomingKey, Library, folded};

/// Extensions that have no routine which writes. For one that is installed already, the server is
/// asked instead.
const READ_ONLY_EXTENSIONS: &[&str] = &[
    "bloom",
    "btree_gin",
    "btree_gist",
    "citext",
    "cube",
    "earthdistance",
    "fuzzystrmatch",
    "hstore",
    "intarray",
    "isn",
    "ltree",
    "moddatetime",
    "pg_stat_statements",
    "pg_trgm",
    "pgcrypto",
    "plpgsql",
    "seg",
    "unaccent",
    "uuid-ossp",
    "vector",
];

pub(super) const WRITING_WORDS: &[&str] =
    &["insert", "update", "delete", "merge", "truncate", "execute"];

static NO_EXTERNALS: Externals = Externals {
    libraries: Vec::new(),
    event_triggers: Vec::new(),
    foreign_tables: Vec::new(),
    incoming_keys: Vec::new(),
};

/// What a database can run that its catalog does not show as SQL.
#[derive(Clone, Copy)]
pub(super) struct OpaqueCode<'a> {
    lookup: CatalogLookup<'a>,
    externals: &'a Externals,
}

impl<'a> OpaqueCode<'a> {
    pub fn new(lookup: CatalogLookup<'a>) -> Self {
        let database = lookup.catalog().database();
        let externals = database.and_then(|database| database.externals.as_deref());
        Self {
            lookup,
            externals: externals.unwrap_or(&NO_EXTERNALS),
        }
    }

    /// Whether calling `routine` may do anything, because its code cannot be read.
    pub fn is_opaque_routine(&self, routine: &Name) -> bool {
        let is_in_another_database =
            self.lookup.capabilities.calls_other_databases && routine.schema.is_some();
        is_in_another_database
            || self.library_of(routine).is_some()
            || self.is_opaque(ObjectKind::Routine, routine)
    }

    /// Whether the catalog marks an object of this kind and name as running unreadable code.
    pub fn is_opaque(&self, kind: ObjectKind, name: &Name) -> bool {
        let objects = self.lookup.objects(kind, name);
        objects.iter().any(|object| object.opaque)
    }

    /// Whether writing to this table or view runs unreadable code.
    pub fn runs_on_write(&self, relation: &Name) -> bool {
        let triggers = self.lookup.triggers(relation);
        self.is_opaque(ObjectKind::Table, relation)
            || self.is_opaque(ObjectKind::View, relation)
            || triggers.iter().any(|trigger| trigger.opaque)
    }

    pub fn is_foreign_table(&self, table: &Name) -> bool {
        self.externals.foreign_tables.contains(table)
    }

    /// The foreign keys of other databases into `parent`, in any letter case.
    pub fn incoming_keys(&self, parent: &Name) -> Vec<&'a IncomingKey> {
        let keys = self.externals.incoming_keys.iter();
        keys.filter(|key| folded(&key.parent) == folded(parent))
            .collect()
    }

    pub fn has_libraries(&self) -> bool {
        !self.externals.libraries.is_empty()
    }

    pub fn library_of(&self, routine: &Name) -> Option<&'a Library> {
        let routine = folded(routine);
        let mut libraries = self.externals.libraries.iter();
        libraries.find(|library| library.routines.contains(&routine))
    }

    /// The libraries' routines that `sql` may call, in whichever schema.
    pub fn library_calls(&self, sql: &Words) -> Vec<&'a Name> {
        let libraries = self.externals.libraries.iter();
        libraries
            .flat_map(|library| &library.routines)
            .filter(|routine| sql.calls(&routine.name))
            .collect()
    }

    /// Whether a trigger's or routine's body names something with arguments in another database.
    pub fn calls_another_database(&self, body: &Words) -> bool {
        if !self.lookup.capabilities.calls_other_databases {
            return false;
        }
        let this_database = self.lookup.info.database.to_lowercase();
        body.qualifiers_of_calls()
            .any(|database| database != this_database)
    }

    /// Whether the change of schema `sql` can fire an event trigger that may write.
    pub fn fires_writing_event_trigger(&self, sql: &str) -> bool {
        let triggers = &self.externals.event_triggers;
        if triggers.is_empty() {
            return false;
        }
        let statement = Words::new(sql);
        triggers
            .iter()
            .any(|trigger| may_fire(trigger, &statement) && self.may_write(trigger))
    }

    fn may_write(&self, trigger: &EventTrigger) -> bool {
        let Some(body) = &trigger.body else {
            return true;
        };
        let body = Words::new(body);
        let routines = self.lookup.mentioned_names(ObjectKind::Routine, &body);
        body.has_any(WRITING_WORDS) || !routines.is_empty() || !self.library_calls(&body).is_empty()
    }

    /// Whether creating `extension` may bring routines that write, which the catalog lacks so far.
    pub fn brings_unknown_routines(&self, extension: &Name) -> bool {
        let is_read_only = READ_ONLY_EXTENSIONS.contains(&extension.name.as_str());
        let name = Name::bare(&extension.name);
        let is_installed = !self.lookup.objects(ObjectKind::Extension, &name).is_empty();
        !is_read_only && !is_installed
    }

    /// Whether the statement that defines a routine gives it a body that may write and is not SQL.
    pub fn defines_opaque_routine(&self, definition: &str) -> bool {
        let text = SqlText::new(definition, self.lookup.info.dialect);
        let tokens = text.tokens();
        let mut languages = Vec::new();
        for pair in tokens.windows(2) {
            if pair[0].is("language") {
                languages.push(pair[1].unquoted().to_lowercase());
            }
        }
        let is_in = |wanted: &str| languages.iter().any(|language| language == wanted);
        if !self.lookup.capabilities.has_pluggable_languages {
            return is_in("javascript");
        }
        let is_sql = languages.is_empty() || is_in("sql") || is_in("plpgsql");
        let is_read_only = tokens
            .iter()
            .any(|token| token.is_any(&["immutable", "stable"]));
        !is_sql && !is_read_only
    }
}

fn may_fire(trigger: &EventTrigger, statement: &Words) -> bool {
    let is_command = |tag: &String| tag.split(' ').all(|word| statement.has(word));
    trigger.tags.is_empty() || trigger.tags.iter().any(is_command)
}
