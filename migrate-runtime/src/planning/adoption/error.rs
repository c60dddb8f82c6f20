//! Another history stands in the way, or cannot be taken over.

use migrate_plan::Name;

use crate::error::{Diagnosis, ErrorKind};

const HOW_TO_ADOPT: &str = "take over with `cargo migrate adopt`, --migrate-adopt, or \
    `.runner().adopt(true)`, which leaves its table as it is";

const HOW_TO_BASELINE: &str = "name the last of these files that the database has, with \
    `cargo migrate adopt --through VERSION`, --migrate-adopt-through or `Runner::adopt_history`";

#[derive(Debug, thiserror::Error)]
pub(crate) enum AdoptionError {
    #[error("{}", would_run_again(tool, table))]
    NotAskedToAdopt { tool: &'static str, table: Name },
    #[error("{}", would_run_again(tool, table))]
    Unadoptable { tool: &'static str, table: Name },
    #[error(
        "`{table}` records {migration} as applied, but the history that `table` in migrate.toml \
         names is empty: the file would run a second time"
    )]
    AppliedUnderAnotherTable {
        table: Name,
        migration: String,
        /// The value of `table` that names that history.
        setting: Name,
    },
    #[error(
        "the history table's name is taken by a table of dbmate, golang-migrate or a similar tool"
    )]
    NameTaken { table: Name, has_tables: bool },
    #[error(
        "there is no history to adopt, but the database has tables, such as `{0}`: \
         the files may have been applied already"
    )]
    TablesWithoutHistory(Name),
    #[error("no other tool has recorded a migration here")]
    NothingToAdopt,
    #[error("the database has a history already, and {0} is not in it")]
    BaselineBeyondHistory(String),
    #[error("{tool} has marked {migration} as failed or unfinished, so it may be half applied")]
    Dirty {
        tool: &'static str,
        migration: String,
    },
    #[error("{migration} is not the file that {tool} applied: its checksum there is {checksum}")]
    ChecksumMismatch {
        tool: &'static str,
        migration: String,
        checksum: String,
    },
    #[error("{tool} has applied {migration}, but the folder has no such migration")]
    MissingFile {
        tool: &'static str,
        table: Name,
        migration: String,
        /// Whether the rest of the history fits, so that the file must be of a newer release.
        is_newer: bool,
    },
}

impl Diagnosis for AdoptionError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::ChecksumMismatch { .. } => ErrorKind::ChecksumMismatch,
            _ => ErrorKind::ForeignHistory,
        }
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            Self::NotAskedToAdopt {
                table,
                tool: "sqlx",
            } => format!(
                "{HOW_TO_ADOPT}; under `#[sqlx::test]`, call `run_for_test` in place of `run`; {}",
                how_to_ignore(table)
            ),
            Self::NotAskedToAdopt { table, .. } => {
                format!("{HOW_TO_ADOPT}; {}", how_to_ignore(table))
            }
            Self::Unadoptable { table, .. }
            | Self::NameTaken {
                table,
                has_tables: true,
            } => how_to_baseline_or_ignore(table),
            Self::AppliedUnderAnotherTable { table, setting, .. } => format!(
                "if `table` was changed or mistyped, set `table = {:?}` in migrate.toml; {}",
                setting.to_string(),
                how_to_ignore(table)
            ),
            Self::NameTaken { .. } => HOW_TO_ADOPT.into(),
            Self::TablesWithoutHistory(_) => {
                format!("{HOW_TO_BASELINE}; the version 0 says that it has none")
            }
            Self::NothingToAdopt => HOW_TO_BASELINE.into(),
            Self::BaselineBeyondHistory(_) => "a baseline is for a database with no history; \
                 `cargo migrate up` applies what is pending"
                .into(),
            Self::Dirty { .. } => {
                "put the database right, clear the mark with that tool, and adopt again".into()
            }
            Self::ChecksumMismatch { .. } => "get the original back from version control; if the \
                 edit is known to be harmless, skip the check with `adopt --through VERSION`"
                .into(),
            Self::MissingFile { is_newer: true, .. } => {
                "bring the file back, or set MIGRATE_ALLOW_NEWER_DATABASE=1, or \
                 `allow_newer_database = true` in migrate.toml"
                    .into()
            }
            Self::MissingFile { table, .. } => format!(
                "bring the file back as it was; or {}",
                how_to_baseline_or_ignore(table)
            ),
        })
    }

    fn migration(&self) -> Option<&str> {
        match self {
            Self::ChecksumMismatch { migration, .. } => Some(migration),
            _ => None,
        }
    }
}

fn would_run_again(tool: &str, table: &Name) -> String {
    format!(
        "{tool} has applied migrations here (see `{table}`), and our history is empty: \
         they would run a second time"
    )
}

/// The help beside a history that cannot be taken over.
pub(super) fn how_to_baseline_or_ignore(table: &Name) -> String {
    format!("{HOW_TO_BASELINE}; {}", how_to_ignore(table))
}

fn how_to_ignore(table: &Name) -> String {
    format!(
        "if these files are a second set of migrations, add `ignore_histories = [{:?}]` to \
         migrate.toml",
        table.to_string()
    )
}
