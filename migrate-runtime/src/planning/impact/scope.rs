//! Where a name in a file may lead, given what the file and `session_sql` set.

use std::collections::BTreeSet;

use migrate_plan::{Dialect, Effect, Name, ObjectKind, Script, Statement};

use super::lookup::ImpactAnalyzer;
use super::words::{Words, as_postgres_keeps};
use crate::model::Object;

pub(super) struct Scope<'a> {
    reach: &'a ImpactAnalyzer<'a>,
    /// On PostgreSQL, the schemas that the file's settings name. A bare name may lead to any of them.
    schemas: BTreeSet<String>,
    /// On MySQL, another database that the file has switched to.
    database: Option<String>,
}

impl<'a> Scope<'a> {
    pub fn new(reach: &'a ImpactAnalyzer<'a>) -> Self {
        Self {
            reach,
            schemas: BTreeSet::new(),
            database: None,
        }
    }

    pub fn enter_file(&mut self, script: &Script) {
        *self = Self::new(self.reach);
        for sql in self.reach.session_sql {
            self.follow_use(sql);
        }
        if self.reach.dialect != Dialect::Postgres {
            return;
        }
        let statements = script.statements.iter().map(|statement| &statement.sql);
        for setting in self
            .reach
            .session_sql
            .iter()
            .chain(statements)
            .flat_map(|sql| path_settings(sql))
        {
            let words = Words::new(setting);
            self.schemas.extend(self.schemas_in(&words));
            // A schema that the run itself creates is not in the catalog yet.
            self.schemas.extend(words.words);
        }
    }

    /// The schemas on the path that a routine's definition gives it.
    pub fn own_path(&self, routine: &Object) -> Vec<String> {
        let lines = path_settings(&routine.definition)
            .into_iter()
            .filter_map(|setting| setting.lines().next());
        lines
            .flat_map(|line| self.schemas_in(&Words::new(line)))
            .collect()
    }

    fn schemas_in(&self, text: &Words) -> Vec<String> {
        let schemas = self
            .reach
            .mentioned(text)
            .into_iter()
            .filter(|object| object.id.kind == ObjectKind::Schema);
        schemas.map(|schema| schema.id.name.name.clone()).collect()
    }

    /// Whether after `statement` nobody can tell from the file where a bare name leads.
    pub fn is_lost_at(&self, statement: &Statement) -> bool {
        let calls_a_wanderer = |effect: &Effect| {
            let Effect::Call { name } = effect else {
                return false;
            };
            let routines = self.reach.objects(ObjectKind::Routine, &self.places(name));
            routines
                .iter()
                .any(|routine| leaves_another_path(&routine.body))
        };
        self.reach.dialect == Dialect::Postgres
            && (computes_the_path(&statement.sql) || statement.effects.iter().any(calls_a_wanderer))
    }

    pub fn follow_use(&mut self, sql: &str) {
        if let Some((keyword, rest)) = sql.split_at_checked("USE".len())
            && keyword.eq_ignore_ascii_case("USE")
        {
            let database = rest
                .trim_matches(|letter: char| letter.is_whitespace() || letter == ';')
                .trim_matches('`');
            self.database = self
                .reach
                .site
                .catalog_name(&Name::qualified(database.replace("``", "`"), ""))
                .schema;
        }
    }

    pub fn searches(&self, schema: &String) -> bool {
        self.reach.site.search_path.contains(schema) || self.schemas.contains(schema)
    }

    /// The full names that `name` may stand for.
    pub fn places(&self, name: &Name) -> Vec<Name> {
        let ImpactAnalyzer { site, dialect, .. } = self.reach;
        if *dialect != Dialect::Postgres {
            let local = site.catalog_name(name);
            return vec![if name.schema.is_some() {
                local
            } else {
                Name {
                    schema: self.database.clone(),
                    ..local
                }
            }];
        }
        let bare = as_postgres_keeps(&name.name);
        if let Some(schema) = &name.schema {
            return vec![Name::qualified(as_postgres_keeps(schema), bare)];
        }
        let holds_it = |schema: &String| {
            let place = Name::qualified(schema, bare);
            self.reach
                .called(bare)
                .iter()
                .any(|object| object.id.name == place)
        };
        let searched = site
            .search_path
            .iter()
            .position(holds_it)
            .map_or(site.search_path.len(), |found| found + 1);
        let schemas = site.search_path[..searched].iter().chain(&self.schemas);
        // Schemas and extensions are in no schema.
        schemas
            .map(|schema| Name::qualified(schema, bare))
            .chain([Name::bare(bare)])
            .collect()
    }
}

/// The text after each place where `sql`, or a block in it, may change where bare names lead. The role decides what
/// "$user" in the path stands for.
fn path_settings(sql: &str) -> Vec<&str> {
    const LONGEST_SETTING: usize = 1000;
    let lower = sql.to_ascii_lowercase();
    let sets_schema_or_role = |&(at, word): &(usize, &str)| {
        let setting = first_word_of_set(&lower[at + word.len()..]);
        ["schema", "role", "authorization"]
            .iter()
            .any(|wanted| setting.starts_with(wanted))
    };
    let starts = lower
        .match_indices("search_path")
        .chain(lower.match_indices("set").filter(sets_schema_or_role));
    starts
        .map(|(at, _)| &sql[at..sql.floor_char_boundary(at + LONGEST_SETTING)])
        .collect()
}

fn first_word_of_set(after_set: &str) -> &str {
    after_set
        .split_whitespace()
        .find(|word| !matches!(*word, "local" | "session"))
        .unwrap_or_default()
}

/// Whether `sql` gives `set_config` a search path that is not one plain string.
fn computes_the_path(sql: &str) -> bool {
    sql.split("search_path'")
        .skip(1)
        .filter_map(|rest| rest.trim_start().strip_prefix(','))
        .any(|value| {
            let after_literal = value
                .trim_start()
                .strip_prefix('\'')
                .and_then(|literal| literal.split_once('\''));
            after_literal.is_none_or(|(_, rest)| !rest.trim_start().starts_with([',', ')']))
        })
}

/// Whether a routine's body may leave its caller with another search path.
pub(super) fn leaves_another_path(body: &str) -> bool {
    let lower = body.to_ascii_lowercase();
    lower.contains("search_path'") && lower.contains("set_config")
        || lower.split("set").skip(1).any(|rest| {
            rest.starts_with(char::is_whitespace)
                && first_word_of_set(rest).starts_with("search_path")
        })
}
