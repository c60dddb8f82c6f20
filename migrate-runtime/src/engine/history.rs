//! The history table, and how it compares with the plan.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Dialect, Migration, Name, Plan, Version};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::adopt::any_form;
use crate::ErrorKind;
use crate::backend::Backend;
use crate::problem::{Problem, Result};
use crate::sql::{has_column, hex, literal, qualified};

/// Keeps each statement small, whatever the number of files.
const ROWS_PER_STATEMENT: usize = 200;

/// A row of the history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Applied {
    pub filename: String,
    pub checksum: String,
    /// As the server prints it; `None` for a row that is about to be written.
    pub applied_at: Option<String>,
}

impl Applied {
    /// A history that another program began may hold the checksum of the file with its CRs and byte-order mark.
    pub fn is_of(&self, migration: &Migration) -> bool {
        self.checksum == migration.checksum
            || any_form(migration, |_, text| {
                hex(&Sha256::digest(text.trim())).eq_ignore_ascii_case(&self.checksum)
            })
    }
}

impl From<&Migration> for Applied {
    fn from(migration: &Migration) -> Self {
        Self {
            filename: migration.name.clone(),
            checksum: migration.checksum.clone(),
            applied_at: None,
        }
    }
}

#[derive(Clone)]
pub(crate) struct History {
    pub table: Name,
    pub dialect: Dialect,
}

impl History {
    pub fn quoted(&self) -> String {
        qualified(self.dialect, &self.table)
    }

    /// Whether the table is there. One of that name with another shape is an error.
    pub async fn exists(&self, backend: &mut dyn Backend) -> Result<bool> {
        let columns = backend.columns(&self.table).await?;
        if columns.is_empty()
            || ["filename", "checksum", "applied_at"]
                .iter()
                .all(|wanted| has_column(&columns, wanted))
        {
            return Ok(!columns.is_empty());
        }
        let message = format!(
            "the table `{}` is not a history of ours: its columns are {}",
            self.table.name,
            columns.join(", ")
        );
        let help = "give our history another name, such as `table = \"migration_history\"` in migrate.toml";
        Err(Problem::new(ErrorKind::ForeignHistory, message).help(help))
    }

    /// The rows by name; none if there is no table yet.
    pub async fn read(&self, backend: &mut dyn Backend) -> Result<Vec<Applied>> {
        if !self.exists(backend).await? {
            return Ok(Vec::new());
        }
        let rows = backend
            .query(&format!(
                "SELECT filename, checksum, applied_at FROM {}",
                self.quoted()
            ))
            .await?;
        let applied = rows.iter().map(|row| Applied {
            filename: row.text(0).into(),
            checksum: row.text(1).into(),
            applied_at: row.get(2).map(Into::into),
        });
        let mut applied: Vec<_> = applied.collect();
        applied.sort_by(|left, right| left.filename.cmp(&right.filename));
        Ok(applied)
    }

    pub fn create(&self) -> String {
        let (filename, checksum, time) = match self.dialect {
            Dialect::Sqlite => ("TEXT", "TEXT", "TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP"),
            Dialect::Postgres => ("text", "text", "timestamptz NOT NULL DEFAULT now()"),
            Dialect::MySql => (
                "VARCHAR(255)",
                "VARCHAR(64)",
                "DATETIME(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6)",
            ),
        };
        format!(
            "CREATE TABLE IF NOT EXISTS {} (filename {filename} NOT NULL PRIMARY KEY, checksum {checksum} NOT NULL, \
             applied_at {time}){}",
            self.quoted(),
            table_options(self.dialect)
        )
    }

    pub fn insert(&self, rows: &[Applied]) -> Vec<String> {
        let now = if self.dialect == Dialect::MySql {
            "UTC_TIMESTAMP(6)"
        } else {
            "CURRENT_TIMESTAMP"
        };
        let text = |text: &str| literal(self.dialect, text);
        let values = |row: &Applied| {
            let time = row.applied_at.as_deref().map_or(now.to_owned(), text);
            format!("({}, {}, {time})", text(&row.filename), text(&row.checksum))
        };
        let statement = |rows: &[Applied]| {
            let values: Vec<_> = rows.iter().map(values).collect();
            format!(
                "INSERT INTO {} (filename, checksum, applied_at) VALUES {}",
                self.quoted(),
                values.join(", ")
            )
        };
        rows.chunks(ROWS_PER_STATEMENT).map(statement).collect()
    }

    pub fn delete(&self, rows: &[Applied]) -> Vec<String> {
        let statement = |rows: &[Applied]| {
            let names: Vec<_> = rows
                .iter()
                .map(|row| literal(self.dialect, &row.filename))
                .collect();
            format!(
                "DELETE FROM {} WHERE filename IN ({})",
                self.quoted(),
                names.join(", ")
            )
        };
        rows.chunks(ROWS_PER_STATEMENT).map(statement).collect()
    }
}

/// Our tables must be transactional, and tell apart names that differ only in letter case.
pub(super) fn table_options(dialect: Dialect) -> &'static str {
    if dialect == Dialect::MySql {
        " ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
    } else {
        ""
    }
}

/// The history beside the plan.
pub(crate) struct Comparison<'a> {
    /// Each migration of the plan, in order, with its row if it has one.
    pub known: Vec<(&'a Migration, Option<&'a Applied>)>,
    /// Rows that no migration of the plan has.
    pub unknown: Vec<&'a Applied>,
}

impl<'a> Comparison<'a> {
    pub fn new(plan: &'a Plan, applied: &'a [Applied]) -> Self {
        let rows: HashMap<_, _> = applied
            .iter()
            .map(|row| (row.filename.as_str(), row))
            .collect();
        let names: HashSet<_> = plan
            .migrations
            .iter()
            .map(|migration| migration.name.as_str())
            .collect();
        Self {
            known: plan
                .migrations
                .iter()
                .map(|migration| (migration, rows.get(&*migration.name).copied()))
                .collect(),
            unknown: applied
                .iter()
                .filter(|row| !names.contains(&*row.filename))
                .collect(),
        }
    }

    pub fn pending(&self) -> impl Iterator<Item = &'a Migration> {
        self.known
            .iter()
            .filter(|(_, row)| row.is_none())
            .map(|(migration, _)| *migration)
    }

    pub fn check_checksums(&self) -> Result<()> {
        let changed = self
            .known
            .iter()
            .filter_map(|&(migration, row)| Some((migration, row?)));
        let changed: Vec<_> = changed
            .filter(|(migration, row)| !row.is_of(migration))
            .collect();
        let Some((first, _)) = changed.first() else {
            return Ok(());
        };
        let describe = |(migration, row): &(&Migration, &Applied)| {
            format!(
                "{} has changed since it was applied: its checksum differs\n  in the database: {}\n  in the file:     {}",
                migration.name, row.checksum, migration.checksum
            )
        };
        let message = changed.iter().map(describe).collect::<Vec<_>>().join("\n");
        let help = format!(
            "get the original back (`git log -p -- '*{0}*'` shows the edit, `git checkout COMMIT -- PATH` undoes it), \
             and put the change in a new migration",
            first.name
        );
        Err(Problem::new(ErrorKind::ChecksumMismatch, message)
            .help(help)
            .at(&first.name, None))
    }

    pub fn check_unknown(&self, allowed: bool) -> Result<()> {
        // Under a new name the same file would run a second time, which no setting allows.
        let renamed = |row: &&Applied| {
            self.pending()
                .find(|file| file.checksum == row.checksum && same_version(file, row))
        };
        if let Some((row, file)) = self
            .unknown
            .iter()
            .find_map(|row| Some((row, renamed(row)?)))
        {
            let message = format!(
                "{} was applied as {}, and has been renamed since",
                file.name, row.filename
            );
            return Err(Problem::new(ErrorKind::NewerDatabase, message)
                .help("give it its old name back")
                .at(&file.name, None));
        }
        let Some(first) = self.unknown.first().filter(|_| !allowed) else {
            return Ok(());
        };
        let names: Vec<_> = self
            .unknown
            .iter()
            .map(|row| row.filename.as_str())
            .collect();
        let message = format!(
            "the database has migrations that this program lacks: {}",
            names.join(", ")
        );
        let help = "run the release that has them, or bring back the files if they were renamed or deleted; \
                    to let an older release start on a newer database, set `allow_newer_database = true` in migrate.toml";
        Err(Problem::new(ErrorKind::NewerDatabase, message)
            .help(help)
            .at(&first.filename, None))
    }

    pub fn check_order(&self) -> Result<()> {
        let Some(position) = self.known.iter().position(|(_, row)| row.is_none()) else {
            return Ok(());
        };
        let late = self.known[position].0;
        let version = Version::of_migration(&late.name);
        let is_later =
            |row: &&Applied| version.is_some() && Version::of_migration(&row.filename) > version;
        let known = self.known[position..]
            .iter()
            .rev()
            .find_map(|(_, row)| *row);
        let Some(applied) = known.or_else(|| self.unknown.iter().copied().find(is_later)) else {
            return Ok(());
        };
        let message = format!(
            "{} is pending, but sorts before {}, which is applied",
            late.name, applied.filename
        );
        let help = "give it a version after the last applied one, or set `allow_out_of_order = true` in migrate.toml";
        Err(Problem::new(ErrorKind::OutOfOrder, message)
            .help(help)
            .at(&late.name, None))
    }
}

fn same_version(file: &Migration, row: &Applied) -> bool {
    Version::of_migration(&file.name) == Version::of_migration(&row.filename)
}
