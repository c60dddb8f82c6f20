//! The files that make up one migration.

use migrate_plan::{Dialect, Version};

/// The files of one migration.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: String,
    pub version: Version,
    pub version_text: String,
    pub up: ScriptFile,
    /// At most one for each dialect.
    pub downs: Vec<ScriptFile>,
    pub is_folder: bool,
    pub is_notx: bool,
}

/// An up or down file. Paths are inside the folder, with `/` between their parts.
#[derive(Clone, Debug)]
pub(crate) struct ScriptFile {
    pub path: String,
    /// Diesel's `metadata.toml` or Flyway's `.conf`.
    pub side_file: Option<String>,
    /// The dialects that it is for: all of them, unless its name or a twin's says otherwise.
    pub dialects: Vec<Dialect>,
    pub is_autocommit: bool,
}

pub(super) const EVERY_DIALECT: [Dialect; 3] = [Dialect::Sqlite, Dialect::Postgres, Dialect::MySql];

impl ScriptFile {
    pub fn new(path: String, side_file: Option<String>) -> Self {
        Self {
            path,
            side_file,
            dialects: EVERY_DIALECT.to_vec(),
            is_autocommit: false,
        }
    }

    pub(super) fn is_for_any(&self, dialects: &[Dialect]) -> bool {
        self.dialects.iter().any(|own| dialects.contains(own))
    }
}
