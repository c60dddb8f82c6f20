//! Which files a run takes, given the history.

use migrate_plan::{Dialect, Migration, Plan, Version};

use super::comparison::Comparison;
use super::stage::File;
use crate::error::HistoryError;
use crate::model::{Direction, HistoryRow};

/// Where a run takes the database.
#[derive(Clone, Debug)]
pub(crate) enum Goal {
    /// Applies what is pending, up to a version if one is given.
    Up(Option<String>),
    /// Takes back everything after a version.
    Down(String),
    /// Takes back the migrations of these names.
    Revert(Vec<String>),
}

/// The files of a run, in its order.
pub(crate) struct Work<'a> {
    pub direction: Direction,
    pub files: Vec<File<'a>>,
    /// Each file's row of the history.
    pub rows: Vec<HistoryRow>,
}

type WithRow<'plan, 'history> = (&'plan Migration, Option<&'history HistoryRow>);

impl<'a> Work<'a> {
    /// Checks every checksum and the order, and picks the files.
    pub fn choose(
        plan: &'a Plan,
        dialect: Dialect,
        history: &[HistoryRow],
        goal: &Goal,
    ) -> Result<Self, HistoryError> {
        let comparison = Comparison::new(plan, history);
        comparison.check_checksums()?;
        let rows = comparison.known.iter().map(|(_, row)| *row);
        let mut migrations: Vec<_> = plan.migrations.iter().zip(rows).collect();
        match goal {
            Goal::Up(version) => {
                comparison.check_unknown(plan.settings.allow_newer_database)?;
                if !plan.settings.allow_out_of_order {
                    comparison.check_order()?;
                }
                if let Some(version) = version {
                    migrations.truncate(count_through(plan, version)?);
                }
                Ok(Self::up(&migrations, dialect))
            }
            Goal::Down(version) => {
                comparison.check_unknown(false)?;
                Self::down(&migrations[count_through(plan, version)?..], dialect)
            }
            Goal::Revert(names) => {
                migrations.retain(|(migration, _)| names.contains(&migration.name));
                Self::down(&migrations, dialect)
            }
        }
    }

    fn up(migrations: &[WithRow<'a, '_>], dialect: Dialect) -> Self {
        let mut work = Self::empty(Direction::Up);
        for &(migration, row) in migrations {
            if row.is_none()
                && let Some(scripts) = migration.scripts_for(dialect)
            {
                work.files.push(File {
                    migration,
                    script: &scripts.up,
                });
                work.rows.push(migration.into());
            }
        }
        work
    }

    fn down(migrations: &[WithRow<'a, '_>], dialect: Dialect) -> Result<Self, HistoryError> {
        let mut work = Self::empty(Direction::Down);
        let mut missing = Vec::new();
        for &(migration, row) in migrations.iter().rev() {
            let Some(row) = row else { continue };
            let scripts = migration.scripts_for(dialect);
            match scripts.and_then(|scripts| scripts.down.as_ref()) {
                Some(script) => work.files.push(File { migration, script }),
                None => missing.push(migration.name.clone()),
            }
            work.rows.push(row.clone());
        }
        if missing.is_empty() {
            Ok(work)
        } else {
            Err(HistoryError::MissingDown(missing))
        }
    }

    fn empty(direction: Direction) -> Self {
        Self {
            direction,
            files: Vec::new(),
            rows: Vec::new(),
        }
    }
}

pub(crate) fn check_dialect(plan: &Plan, dialect: Dialect) -> Result<(), HistoryError> {
    if plan.settings.dialects.contains(&dialect) {
        Ok(())
    } else {
        Err(HistoryError::UncheckedDialect(dialect))
    }
}

/// How many of the plan's migrations come up to and with `version`, which is one of theirs, a name,
/// or 0 for none.
pub(crate) fn count_through(plan: &Plan, version: &str) -> Result<usize, HistoryError> {
    let wanted = Version::parse(version);
    let is_meant = |migration: &Migration| {
        let has_version = match (Version::parse(&migration.version), &wanted) {
            (Some(own), Some(wanted)) => own >= *wanted && own.is_within(wanted),
            _ => false,
        };
        has_version || migration.name == version
    };
    match plan.migrations.iter().rposition(is_meant) {
        Some(position) => Ok(position + 1),
        None if version == "0" => Ok(0),
        None => {
            let newest = plan.migrations.last().map_or("0", |last| &last.version);
            Err(HistoryError::UnknownVersion {
                wanted: version.into(),
                newest: newest.into(),
            })
        }
    }
}
