//! Statements that the model cannot follow, and how much each may have changed.

use migrate_plan::sql::Cursor;
use migrate_plan::{Name, ObjectKind};

use super::state::Replay;
use crate::sql::action::Action;

/// Common extensions that bring no table or view, and no function that makes one.
const PLAIN_EXTENSIONS: &[&str] = &[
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
    "pg_trgm",
    "pgcrypto",
    "plpgsql",
    "tablefunc",
    "unaccent",
    "uuid-ossp",
    "vector",
];

/// Statements of unknown effect that leave tables and their columns alone.
const BESIDE_TABLES: &[&str] = &[
    "grant",
    "revoke",
    "comment",
    "security",
    "set",
    "reassign",
    "create role",
    "create user",
    "create cast",
    "create operator",
    "create server",
    "create database",
    "create tablespace",
    "create event trigger",
    "alter role",
    "alter user",
    "alter default privileges",
    "alter system",
    "alter operator",
    "alter type",
    "drop role",
    "drop user",
    "drop cast",
    "drop extension",
];

impl Replay<'_> {
    pub(super) fn unknown(&mut self, statement: Cursor<'_>, actions: &[Action]) {
        let extension = match actions {
            [Action::Create(create), _] if create.kind == ObjectKind::Extension => {
                Some(create.object.name.name.as_str())
            }
            _ => None,
        };
        if let Some(extension) = extension {
            self.has_foreign_routines |= !PLAIN_EXTENSIONS.contains(&extension);
            self.schema.doubt.may_hold_more |= self.has_foreign_routines;
        } else if !BESIDE_TABLES.iter().any(|phrase| statement.at(phrase)) {
            self.schema.lose_track();
        }
    }

    pub(super) fn define_routine(&mut self, name: &Name, statement: Cursor<'_>) {
        let text: String = statement
            .from(1)
            .tokens
            .iter()
            .flat_map(|token| [token.text, " "])
            .collect::<String>()
            .to_ascii_lowercase();
        let words: Vec<_> = text
            .split(|letter: char| !letter.is_alphanumeric() && letter != '_')
            .collect();
        let says = |choices: &[&str]| words.iter().any(|word| choices.contains(word));
        let restructures = says(&["create", "alter", "drop"])
            && says(&["table", "view", "index", "schema", "column", "type"]);
        let runs_any_text = says(&["execute"]) && !says(&["trigger", "insert", "update", "delete"]);
        let may_restructure =
            restructures || runs_any_text || words.iter().any(|word| self.restructures(word));
        self.routines
            .insert(name.name.to_lowercase(), may_restructure);
    }

    pub(super) fn restructures(&self, routine: &str) -> bool {
        self.routines.get(routine) == Some(&true)
    }

    /// Whether the files define a routine of this name.
    pub fn is_routine(&self, name: &Name) -> bool {
        self.routines.contains_key(&name.name.to_lowercase())
    }

    pub(super) fn call(&mut self, routine: &Name, statement: Cursor<'_>) {
        // As in `SELECT AddGeometryColumn(…)`, or a helper that came with an external schema.
        let is_command = self.is_tentative || (statement.at("select") && !statement.has("from"));
        let may_be_foreign = self.has_foreign_routines
            || routine
                .schema
                .as_ref()
                .is_some_and(|schema| !matches!(schema.as_str(), "pg_catalog" | "public"));
        if (is_command && may_be_foreign) || self.restructures(&routine.name.to_lowercase()) {
            self.schema.lose_track();
        }
    }
}
