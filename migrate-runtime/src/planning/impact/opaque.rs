//! Code whose effect cannot be read. Whatever may run it is of unknown effect.

use migrate_plan::{Dialect, Name, ObjectKind};

use super::folded;
use super::lookup::ImpactAnalyzer;
use super::words::Words;
use crate::model::{EventTrigger, Externals, Library};

/// Extensions that have no routine which writes. For one that is installed already, the server is asked instead.
const PURE_EXTENSIONS: &str = "bloom btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray \
    isn ltree moddatetime pg_stat_statements pg_trgm pgcrypto plpgsql seg unaccent uuid-ossp vector";

const WRITING_WORDS: [&str; 6] = ["insert", "update", "delete", "merge", "truncate", "execute"];

impl<'a> ImpactAnalyzer<'a> {
    fn externals(&self) -> Option<&'a Externals> {
        self.catalog.database()?.externals.as_deref()
    }

    pub(super) fn libraries(&self) -> &'a [Library] {
        self.externals().map_or(&[], |found| &found.libraries)
    }

    pub(super) fn is_foreign_table(&self, place: &Name) -> bool {
        self.externals()
            .is_some_and(|found| found.foreign_tables.contains(place))
    }

    /// The library that has a routine at `place`.
    pub(super) fn library_of(&self, place: &Name) -> Option<&'a Library> {
        let place = folded(place);
        self.libraries()
            .iter()
            .find(|library| library.routines.contains(&place))
    }

    /// Whether the routine at `place` is known to exist, or is out of sight, and may do anything.
    pub(super) fn is_opaque_routine(&self, place: &Name) -> bool {
        let is_in_another_database = self.dialect == Dialect::MySql && place.schema.is_some();
        let routines = self.objects(ObjectKind::Routine, std::slice::from_ref(place));
        is_in_another_database
            || self.library_of(place).is_some()
            || routines.iter().any(|routine| routine.opaque)
    }

    /// The libraries' routines that `sql` may call, in whichever schema.
    pub(super) fn library_calls(&self, sql: &Words) -> Vec<&'a Name> {
        self.libraries()
            .iter()
            .flat_map(|library| &library.routines)
            .filter(|routine| sql.calls(&routine.name))
            .collect()
    }

    /// Whether a MySQL trigger's or routine's body names something with arguments in another database.
    pub(super) fn leaves_the_database(&self, body: &Words) -> bool {
        let is_another = |database: &str| database != self.site.database.to_lowercase();
        self.dialect == Dialect::MySql && body.qualifiers_of_calls().any(is_another)
    }

    /// Whether a change of schema can fire an event trigger that may write.
    pub(super) fn fires_a_writing_event_trigger(&self, sql: &str) -> bool {
        let triggers = self
            .externals()
            .map_or(&[][..], |found| &found.event_triggers);
        if triggers.is_empty() {
            return false;
        }
        let statement = Words::new(sql);
        let is_command = |tag: &String| tag.split(' ').all(|word| statement.has(word));
        triggers.iter().any(|trigger| {
            let fires = trigger.tags.is_empty() || trigger.tags.iter().any(is_command);
            fires && self.may_write(trigger)
        })
    }

    fn may_write(&self, trigger: &EventTrigger) -> bool {
        let Some(body) = &trigger.body else {
            return true;
        };
        let body = Words::new(body);
        let calls_a_routine = self
            .mentioned(&body)
            .iter()
            .any(|object| object.id.kind == ObjectKind::Routine);
        calls_a_routine
            || WRITING_WORDS.iter().any(|word| body.has(word))
            || !self.library_calls(&body).is_empty()
    }

    /// Whether creating this extension may bring routines that write, which the catalog does not know yet.
    pub(super) fn brings_unknown_routines(&self, extension: &Name) -> bool {
        let is_pure = PURE_EXTENSIONS
            .split(' ')
            .any(|pure| pure == extension.name);
        let installed = self.objects(ObjectKind::Extension, &[Name::bare(&extension.name)]);
        !is_pure && installed.is_empty()
    }

    /// Whether the statement that defines a routine gives it a body that may write and is not SQL.
    pub(super) fn defines_opaque_routine(&self, definition: &Words) -> bool {
        let languages: Vec<_> = definition.words_after("language").collect();
        if self.dialect != Dialect::Postgres {
            return languages.contains(&"javascript");
        }
        let is_sql =
            languages.is_empty() || languages.contains(&"sql") || languages.contains(&"plpgsql");
        !is_sql && !definition.has("immutable") && !definition.has("stable")
    }
}
