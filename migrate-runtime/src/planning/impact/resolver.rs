//! Which objects a name in a file may stand for, given what the file and `session_sql` set.

use std::collections::BTreeSet;

use migrate_plan::{Effect, Fact, Facts, Name, ObjectKind, Script, Statement};

use super::lookup::CatalogLookup;
use super::search_path;
use super::words::truncate_identifier;
use crate::model::Object;

/// Resolves the names of one file.
pub(super) struct NameResolver<'a> {
    lookup: CatalogLookup<'a>,
    /// The schemas that the file may put on the search path, at whatever point it does so.
    extra_schemas: BTreeSet<String>,
    /// Another database that the file has switched to with `USE`.
    database: Option<String>,
}

impl<'a> NameResolver<'a> {
    pub fn for_file(lookup: CatalogLookup<'a>, session_sql: &[String], script: &Script) -> Self {
        let mut resolver = Self {
            lookup,
            extra_schemas: BTreeSet::new(),
            database: None,
        };
        for sql in session_sql {
            let facts = Facts::of_sql(sql, lookup.info.dialect);
            resolver.follow_use(&facts);
            resolver.add_path_schemas(&facts);
        }
        for statement in &script.statements {
            resolver.add_path_schemas(&statement.facts);
        }
        resolver
    }

    /// The full names that `name` may stand for.
    pub fn candidates(&self, name: &Name) -> Vec<Name> {
        if self.lookup.capabilities.has_schemas {
            return self.candidates_in_schemas(name);
        }
        if name.schema.is_some() {
            return vec![self.lookup.info.catalog_name(name)];
        }
        vec![Name {
            schema: self.database.clone(),
            name: name.name.clone(),
        }]
    }

    fn candidates_in_schemas(&self, name: &Name) -> Vec<Name> {
        let bare = truncate_identifier(&name.name);
        if let Some(schema) = &name.schema {
            return vec![Name::qualified(truncate_identifier(schema), bare)];
        }
        let namesakes = self.lookup.in_any_schema(bare);
        let mut candidates = Vec::new();
        // The run may create the name in an earlier schema than the first that has it now.
        for schema in &self.lookup.info.search_path {
            let candidate = Name::qualified(schema, bare);
            let exists = namesakes.iter().any(|object| object.id.name == candidate);
            candidates.push(candidate);
            if exists {
                break;
            }
        }
        for schema in &self.extra_schemas {
            candidates.push(Name::qualified(schema, bare));
        }
        // Schemas and extensions are in no schema.
        candidates.push(Name::bare(bare));
        candidates
    }

    /// Whether a bare name may resolve to an object in `schema`.
    pub fn searches(&self, schema: &String) -> bool {
        self.lookup.info.search_path.contains(schema) || self.extra_schemas.contains(schema)
    }

    /// Switches to the database that a statement names, if it is a `USE`.
    pub fn follow_use(&mut self, facts: &Facts) {
        match &facts.uses_database {
            Some(database) if self.lookup.info.is_this_database(database) => self.database = None,
            Some(database) => self.database = Some(database.clone()),
            None => {}
        }
    }

    /// Whether `statement` may set a search path that cannot be told from the file.
    pub fn hides_search_path(&self, statement: &Statement) -> bool {
        if !self.lookup.capabilities.has_schemas {
            return false;
        }
        let mut effects = statement.effects.iter();
        statement.facts.has(Fact::ComputesSearchPath)
            || effects.any(|effect| self.calls_path_changing_routine(effect))
    }

    fn calls_path_changing_routine(&self, effect: &Effect) -> bool {
        let Effect::Call { name } = effect else {
            return false;
        };
        self.candidates(name)
            .iter()
            .flat_map(|candidate| self.lookup.objects(ObjectKind::Routine, candidate))
            .any(|routine| search_path::is_changed_by_body(&routine.body, self.lookup.info.dialect))
    }

    /// The schemas on the path that a routine's `SET search_path` clause gives it.
    pub fn search_path_of(&self, routine: &Object) -> Vec<String> {
        let mut schemas = Vec::new();
        for setting in search_path::settings_in(&routine.definition) {
            let names = self.lookup.mentioned_names(ObjectKind::Schema, &setting);
            schemas.extend(names.iter().map(|schema| schema.name.clone()));
        }
        schemas
    }

    fn add_path_schemas(&mut self, facts: &Facts) {
        for name in &facts.path_schemas {
            let name = truncate_identifier(name);
            // The run itself may create a schema of this name, so it counts even if none exists.
            self.extra_schemas.insert(name.to_owned());
            for object in self.lookup.in_any_schema(name) {
                if object.id.kind == ObjectKind::Schema {
                    self.extra_schemas.insert(object.id.name.name.clone());
                }
            }
        }
    }
}
