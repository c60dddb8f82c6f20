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
    /// Applies those of these migrations that are pending.
    Apply(Vec<String>),
    /// Takes back the newest applied migration.
    DownOne,
    /// Takes back the newest applied migration, and applies its file as it is now.
    Redo,
}

/// The files of a run, in its order.
pub(crate) struct Work<'a> {
    pub direction: Direction,
    pub files: Vec<File<'a>>,
    /// Each file's row of the history.
    pub rows: Vec<HistoryRow>,
    /// A redo is a run downwards with the up script as one more file, so that a failure undoes
    /// both. This is that file's row, which is written with the last commit.
    pub reapplied: Option<HistoryRow>,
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
        let rows = comparison.known.iter().map(|(_, row)| *row);
        let mut migrations: Vec<_> = plan.migrations.iter().zip(rows).collect();
        let newest = comparison.newest().map(|(newest, _)| &newest.name);
        let is_newest = |migration: &Migration| Some(&migration.name) == newest;
        match goal {
            Goal::Up(version) => {
                comparison.check_checksums()?;
                comparison.check_unknown(plan.settings.allow_newer_database)?;
                if !plan.settings.allow_out_of_order {
                    comparison.check_order()?;
                }
                if let Some(version) = version {
                    migrations.truncate(count_through(plan, version)?);
                }
                Self::up(&migrations, dialect)
            }
            Goal::Down(version) => {
                let later = &migrations[count_through(plan, version)?..];
                let goes = |file: &Migration| later.iter().any(|(it, _)| it.name == file.name);
                comparison.check_checksums_except(goes)?;
                comparison.check_unknown(false)?;
                Self::down(later, dialect)
            }
            Goal::Revert(names) => {
                comparison.check_checksums()?;
                migrations.retain(|(migration, _)| names.contains(&migration.name));
                Self::down(&migrations, dialect)
            }
            Goal::Apply(names) => {
                migrations.retain(|(migration, _)| names.contains(&migration.name));
                Self::up(&migrations, dialect)
            }
            Goal::DownOne => {
                // An edited file further back is reached one step at a time.
                comparison.check_checksums_except(|_| true)?;
                comparison.check_unknown(false)?;
                migrations.retain(|(migration, _)| is_newest(migration));
                Self::down(&migrations, dialect)
            }
            Goal::Redo => {
                comparison.check_unknown(false)?;
                comparison.check_checksums_except(is_newest)?;
                migrations.retain(|(migration, _)| is_newest(migration));
                Self::redo(&migrations, dialect)
            }
        }
    }

    /// What the build warns of in the files that are about to be applied.
    pub fn warnings(&self) -> impl Iterator<Item = &'a String> {
        let first_up = match self.direction {
            Direction::Up => 0,
            Direction::Down => self.rows.len(),
        };
        let applied = self.files.iter().skip(first_up);
        applied.flat_map(|file| &file.migration.warnings)
    }

    fn up(migrations: &[WithRow<'a, '_>], dialect: Dialect) -> Result<Self, HistoryError> {
        let mut work = Self::empty(Direction::Up);
        for &(migration, row) in migrations {
            let (None, Some(scripts)) = (row, migration.scripts_for(dialect)) else {
                continue;
            };
            let script = &scripts.up;
            // A locked file can no longer be filled in, and other databases have it as it is.
            if script.is_template && !migration.is_locked {
                return Err(HistoryError::UntouchedUp {
                    migration: migration.name.clone(),
                    file: script.file.clone(),
                });
            }
            work.files.push(File { migration, script });
            work.rows.push(migration.into());
        }
        Ok(work)
    }

    fn down(migrations: &[WithRow<'a, '_>], dialect: Dialect) -> Result<Self, HistoryError> {
        let mut work = Self::empty(Direction::Down);
        let mut missing = Vec::new();
        for &(migration, row) in migrations.iter().rev() {
            let Some(row) = row else { continue };
            let scripts = migration.scripts_for(dialect);
            match scripts.and_then(|scripts| scripts.down.as_ref()) {
                Some(script) if script.is_template => {
                    return Err(HistoryError::UntouchedDown {
                        migration: migration.name.clone(),
                        file: script.file.clone(),
                    });
                }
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

    /// `newest` has one migration at most.
    fn redo(newest: &[WithRow<'a, '_>], dialect: Dialect) -> Result<Self, HistoryError> {
        let taken_back: Vec<_> = newest.iter().map(|&(it, _)| (it, None)).collect();
        let mut up = Self::up(&taken_back, dialect)?;
        let mut work = Self::down(newest, dialect)?;
        work.files.append(&mut up.files);
        work.reapplied = up.rows.pop();
        Ok(work)
    }

    fn empty(direction: Direction) -> Self {
        Self {
            direction,
            files: Vec::new(),
            rows: Vec::new(),
            reapplied: None,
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
