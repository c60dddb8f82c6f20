//! What a folder's `migrate.toml` says. The module `settings` reads it.

use std::collections::HashMap;

use migrate_plan::{DEFAULT_HISTORY_TABLE, Dialect, Name, Version, glob};

use crate::diagnostic::Severity;

pub(crate) const FILE_NAME: &str = "migrate.toml";

pub(crate) struct Config {
    /// The part that goes into the plan.
    pub settings: migrate_plan::Settings,
    pub legacy_through: Option<Version>,
    pub external_tables: Vec<String>,
    pub ignore: Vec<String>,
    pub ignore_markers: Vec<String>,
    /// The levels that `[lints]` sets; `None` is "allow".
    pub lints: HashMap<&'static str, Option<Severity>>,
}

impl Default for Config {
    fn default() -> Self {
        let settings = migrate_plan::Settings {
            dialects: Vec::new(),
            table: Name::bare(DEFAULT_HISTORY_TABLE),
            session_sql: Vec::new(),
            allow_newer_database: false,
            allow_out_of_order: false,
            allow_incomplete_backup: false,
            ignore_histories: Vec::new(),
            backs_up_only_affected: false,
            backup_exclude: Vec::new(),
            keep_backups: None,
        };
        Self {
            settings,
            legacy_through: None,
            external_tables: Vec::new(),
            ignore: Vec::new(),
            ignore_markers: Vec::new(),
            lints: HashMap::new(),
        }
    }
}

impl Config {
    /// Whether the user has said that the file at `path` is to run, whatever it seems to be marked
    /// as.
    pub fn ignores_markers(&self, path: &str) -> bool {
        let name = path.rsplit('/').next().unwrap_or(path);
        self.ignore_markers
            .iter()
            .any(|pattern| glob::matches(pattern, path) || glob::matches(pattern, name))
    }

    /// The end of a help text. It needs no edit to the file, which may be locked.
    pub fn how_to_ignore_markers(path: &str) -> String {
        format!(
            "or, to run it as if it were not so marked, add `ignore_markers = [{path:?}]` to \
             migrate.toml"
        )
    }

    pub fn is_legacy(&self, version: &Version) -> bool {
        self.legacy_through
            .as_ref()
            .is_some_and(|limit| version.is_within(limit))
    }
}

pub(crate) fn dialect_named(name: &str) -> Option<Dialect> {
    match name.trim().to_ascii_lowercase().as_str() {
        "postgres" | "postgresql" => Some(Dialect::Postgres),
        "mysql" | "mariadb" => Some(Dialect::MySql),
        "sqlite" | "sqlite3" => Some(Dialect::Sqlite),
        _ => None,
    }
}
