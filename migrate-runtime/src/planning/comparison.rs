//! How the history compares with the plan.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Migration, Plan, Version};
use sha2::{Digest, Sha256};

use crate::error::{ChangedFile, HistoryError, Remedy};
use crate::model::HistoryRow;

pub(super) const BYTE_ORDER_MARK: char = '\u{feff}';

pub(crate) struct Comparison<'a> {
    /// Each migration of the plan, in order, with its row if it has one.
    pub known: Vec<(&'a Migration, Option<&'a HistoryRow>)>,
    /// Rows that no migration of the plan has.
    pub unknown: Vec<&'a HistoryRow>,
    allows_any_order: bool,
}

impl<'a> Comparison<'a> {
    pub fn new(plan: &'a Plan, history: &'a [HistoryRow]) -> Self {
        let rows: HashMap<_, _> = history
            .iter()
            .map(|row| (row.filename.as_str(), row))
            .collect();
        let mut names = HashSet::new();
        let mut known = Vec::new();
        for migration in &plan.migrations {
            names.insert(migration.name.as_str());
            known.push((migration, rows.get(migration.name.as_str()).copied()));
        }
        let unknown = history
            .iter()
            .filter(|row| !names.contains(row.filename.as_str()))
            .collect();
        Self {
            known,
            unknown,
            allows_any_order: plan.settings.allow_out_of_order,
        }
    }

    /// The plan's migration that was applied last.
    pub fn newest(&self) -> Option<(&'a Migration, &'a HistoryRow)> {
        if self.allows_any_order {
            return self.applied().max_by_key(|&(_, row)| &row.applied_at);
        }
        self.applied().last()
    }

    pub fn check_checksums(&self) -> Result<(), HistoryError> {
        self.check_checksums_except(|_| false)
    }

    /// Lets those files differ that `may_be_edited` names, unless they are locked.
    pub fn check_checksums_except(
        &self,
        may_be_edited: impl Fn(&Migration) -> bool,
    ) -> Result<(), HistoryError> {
        let mut changed: Vec<_> = self.applied().collect();
        let applied = changed.len();
        changed.retain(|&(migration, row)| {
            !has_checksum_of(row, migration) && (migration.is_locked || !may_be_edited(migration))
        });
        let Some(&(first, _)) = changed.first() else {
            return Ok(());
        };
        let is_newest = self.newest().is_some_and(|(it, _)| it.name == first.name);
        let remedy = if changed.iter().any(|(migration, _)| migration.is_locked) {
            Remedy::None
        } else if changed.len() > 1 || !is_newest {
            Remedy::GoDownFirst
        } else if applied == 1 {
            Remedy::RedoOrOwnTable
        } else {
            Remedy::Redo
        };
        let files = changed.iter().map(|(migration, row)| ChangedFile {
            migration: migration.name.clone(),
            recorded_checksum: row.checksum.clone(),
            file_checksum: migration.checksum.clone(),
        });
        Err(HistoryError::Changed(files.collect(), remedy))
    }

    pub fn check_unknown(&self, allowed: bool) -> Result<(), HistoryError> {
        // Under a new name the same file would run a second time, which no setting allows.
        for row in &self.unknown {
            if let Some(renamed) = self.pending().find(|file| is_same_file(file, row)) {
                return Err(HistoryError::Renamed {
                    migration: renamed.name.clone(),
                    applied_as: row.filename.clone(),
                });
            }
        }
        if allowed || self.unknown.is_empty() {
            return Ok(());
        }
        let names = self.unknown.iter().map(|row| row.filename.clone());
        if self.applied().next().is_none() {
            return Err(HistoryError::OtherSet(names.collect()));
        }
        Err(HistoryError::NewerDatabase(names.collect()))
    }

    pub fn check_order(&self) -> Result<(), HistoryError> {
        let Some(position) = self.known.iter().position(|(_, row)| row.is_none()) else {
            return Ok(());
        };
        let pending = self.known[position].0;
        let version = Version::of_migration(&pending.name);
        let is_later =
            |row: &&HistoryRow| version.is_some() && Version::of_migration(&row.filename) > version;
        let later_known = self.known[position..]
            .iter()
            .rev()
            .find_map(|(_, row)| *row);
        match later_known.or_else(|| self.unknown.iter().copied().find(is_later)) {
            Some(applied) => Err(HistoryError::OutOfOrder {
                pending: pending.name.clone(),
                applied: applied.filename.clone(),
            }),
            None => Ok(()),
        }
    }

    fn applied(&self) -> impl Iterator<Item = (&'a Migration, &'a HistoryRow)> {
        let known = self.known.iter();
        known.filter_map(|&(migration, row)| Some((migration, row?)))
    }

    pub fn pending(&self) -> impl Iterator<Item = &'a Migration> {
        self.known
            .iter()
            .filter(|(_, row)| row.is_none())
            .map(|(migration, _)| *migration)
    }
}

/// A history that another program began may hold the checksum of the file with its CRs and
/// byte-order mark.
pub(crate) fn has_checksum_of(row: &HistoryRow, migration: &Migration) -> bool {
    row.checksum == migration.checksum
        || any_form(migration, |text| {
            hex::encode(Sha256::digest(text.trim())).eq_ignore_ascii_case(&row.checksum)
        })
}

/// Whether the text of `file` matches as it is saved, or with either line ending and with or
/// without a byte-order mark. The program that recorded a checksum may have run on another
/// checkout.
pub(super) fn any_form(file: &Migration, matches: impl Fn(&str) -> bool) -> bool {
    if matches(&file.source) {
        return true;
    }
    let unix = file
        .source
        .trim_start_matches(BYTE_ORDER_MARK)
        .replace("\r\n", "\n");
    let windows = unix.replace('\n', "\r\n");
    [windows, unix]
        .iter()
        .any(|form| matches(form) || matches(&format!("{BYTE_ORDER_MARK}{form}")))
}

fn is_same_file(file: &Migration, row: &HistoryRow) -> bool {
    file.checksum == row.checksum
        && Version::of_migration(&file.name) == Version::of_migration(&row.filename)
}
