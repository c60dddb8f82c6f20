//! A checked folder, its migrations and their scripts.

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

use crate::dialect::Dialect;
use crate::name::Name;
use crate::statement::Statement;

/// A checked migration folder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// What `migrate.toml` says about running it.
    pub settings: Settings,
    /// The migrations, in the order they are applied.
    pub migrations: Vec<Migration>,
}

/// The settings of `migrate.toml` that matter at run time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// The databases the files were checked for.
    pub dialects: Vec<Dialect>,
    /// The history table.
    pub table: Name,
    /// Statements run before each file.
    pub session_sql: Vec<String>,
    /// Whether the history may hold migrations that the plan lacks.
    pub allow_newer_database: bool,
    /// Whether a pending migration may sort before an applied one.
    pub allow_out_of_order: bool,
    /// Whether a backup may leave out objects that it cannot capture.
    pub allow_incomplete_backup: bool,
    /// Other tools' history tables that belong to another set of migrations.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ignore_histories: Vec<String>,
    /// Whether a run copies only what an undo could need, and not the whole database.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub backs_up_only_affected: bool,
    /// Patterns for the tables whose rows a full backup leaves out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub backup_exclude: Vec<String>,
    /// How many automatic backups are kept, if not the usual number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keep_backups: Option<NonZeroUsize>,
}

/// The history table's name unless `migrate.toml` gives another.
pub const DEFAULT_HISTORY_TABLE: &str = "schema_migrations";

/// One row of the history: an up script, and perhaps a down script.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Migration {
    /// The up file's name, or its folder's.
    pub name: String,
    /// The version as the name spells it, without a leading `V`.
    pub version: String,
    /// Hex SHA-256 of the up file's normalised, trimmed text.
    pub checksum: String,
    /// The up file as saved, byte-order mark and carriage returns included: other tools' checksums
    /// cover those.
    pub source: String,
    /// What the header tells an operator to do when automatic undo fails.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recovery: Option<Recovery>,
    /// Whether `migrate.lock` has it, so that it may no longer be edited.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_locked: bool,
    /// What the build warns of in the up file, a line for each, for the run that applies it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Its scripts, once for each of the folder's dialects.
    pub scripts: Vec<Scripts>,
}

impl Migration {
    /// The scripts as `dialect` reads them, if the folder was checked for it.
    pub fn scripts_for(&self, dialect: Dialect) -> Option<&Scripts> {
        self.scripts
            .iter()
            .find(|scripts| scripts.dialect == dialect)
    }
}

/// The header's three `recovery.*` texts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recovery {
    /// For a file that never began.
    pub not_started: String,
    /// For a file that stopped halfway.
    pub partial: String,
    /// For a file that ran to its end.
    pub completed: String,
}

/// A migration as one dialect reads it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scripts {
    /// Whose reading this is.
    pub dialect: Dialect,
    /// What applies the migration.
    pub up: Script,
    /// What takes it back, for `down`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub down: Option<Script>,
}

/// The statements of one file, or of one section of a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Script {
    /// The file's path inside the migration folder, with `/` between its parts.
    pub file: String,
    /// False for `_notx`, a no-transaction marker, or a legacy file with a statement that needs it.
    pub transactional: bool,
    /// Whether it leaves something that only a commit ends, so that the next file cannot share its
    /// transaction.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub commit_after: bool,
    /// Whether its text is still just what `cargo migrate new` wrote.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_template: bool,
    /// The tables that the header's `Tables affected` names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub declared_tables: Vec<Name>,
    /// The statements, in order.
    pub statements: Vec<Statement>,
    /// The header's `verify` queries.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub checks: Vec<Check>,
    /// MySQL: a session that starts with `NO_BACKSLASH_ESCAPES` would end the statements elsewhere.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub differs_without_backslash_escapes: bool,
    /// MySQL: a session that starts with `ANSI_QUOTES` would end the statements elsewhere.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub differs_with_ansi_quotes: bool,
}

/// A `verify` query: any row it returns fails the migration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Check {
    /// What must hold, in the author's words.
    pub description: String,
    /// The query, without a closing semicolon.
    pub sql: String,
    /// Its line in the file, from 1.
    pub line: u32,
}
