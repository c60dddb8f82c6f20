//! Which of our files another tool's claims stand for.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Migration, Plan, Version};

use super::claims::{Claim, Subject};
use super::error::AdoptionError;
use super::survey::AdoptableHistory;

/// The migrations that `history` shows as applied, in the plan's order.
pub(super) fn applied_by<'a>(
    history: &AdoptableHistory,
    plan: &'a Plan,
) -> Result<Vec<&'a Migration>, AdoptionError> {
    let mut matcher = Matcher::new(history, plan);
    for claim in &history.claims {
        matcher.add(claim)?;
    }
    matcher.check_missing_file()?;
    let positions = matcher.applied.into_iter();
    Ok(positions.map(|file| &plan.migrations[file]).collect())
}

/// A file goes by its position in the plan.
struct Matcher<'a> {
    history: &'a AdoptableHistory,
    plan: &'a Plan,
    by_version: BTreeMap<Option<Version>, Vec<usize>>,
    applied: BTreeSet<usize>,
    /// What the first claim that fits no file is about.
    missing: Option<&'a Subject>,
}

impl<'a> Matcher<'a> {
    fn new(history: &'a AdoptableHistory, plan: &'a Plan) -> Self {
        let mut by_version = BTreeMap::<_, Vec<usize>>::new();
        for (position, migration) in plan.migrations.iter().enumerate() {
            let version = Version::parse(&migration.version);
            by_version.entry(version).or_default().push(position);
        }
        Self {
            history,
            plan,
            by_version,
            applied: BTreeSet::new(),
            missing: None,
        }
    }

    fn add(&mut self, claim: &'a Claim) -> Result<(), AdoptionError> {
        if claim.dirty {
            return Err(AdoptionError::Dirty {
                tool: self.history.tool.name,
                migration: claim.subject.text().to_owned(),
            });
        }
        let mut files = self.files_named_by(&claim.subject);
        if files.is_empty() && !matches!(claim.subject, Subject::Baseline(_)) {
            self.missing.get_or_insert(&claim.subject);
        }
        if let (Some(&first), Some(checksum)) = (files.first(), &claim.checksum) {
            files.retain(|&file| self.has_checksum(file, checksum));
            if files.is_empty() {
                return Err(AdoptionError::ChecksumMismatch {
                    tool: self.history.tool.name,
                    migration: self.plan.migrations[first].name.clone(),
                    checksum: checksum.clone(),
                });
            }
        }
        self.applied.extend(files);
        if let Subject::Through(version) | Subject::Baseline(version) = &claim.subject
            && let Some(version) = Version::parse(version)
        {
            for (_, earlier) in self.by_version.range(..=Some(version)) {
                self.applied.extend(earlier);
            }
        }
        Ok(())
    }

    fn files_named_by(&self, subject: &Subject) -> Vec<usize> {
        let migrations = &self.plan.migrations;
        let file = match subject {
            Subject::Version(version) | Subject::Through(version) | Subject::Baseline(version) => {
                return self.files_of_version(version);
            }
            Subject::Name(name) => migrations.iter().position(|file| file.name == *name),
            Subject::Stem(stem) => position_by_stem(migrations, stem),
            // Two files may have the same text, and then each has a row.
            Subject::Checksum(checksum) => (0..migrations.len())
                .find(|file| !self.applied.contains(file) && self.has_checksum(*file, checksum)),
        };
        Vec::from_iter(file)
    }

    fn files_of_version(&self, version: &str) -> Vec<usize> {
        let version = Version::parse(version);
        if version.is_none() {
            return Vec::new();
        }
        self.by_version.get(&version).cloned().unwrap_or_default()
    }

    fn has_checksum(&self, file: usize, checksum: &str) -> bool {
        let tool = self.history.tool;
        tool.accepts_checksum(&self.plan.migrations[file], checksum)
    }

    /// `allow_newer_database` excuses a missing file only if it is surely of a newer release.
    fn check_missing_file(&self) -> Result<(), AdoptionError> {
        let Some(subject) = self.missing else {
            return Ok(());
        };
        let is_newer = match subject {
            // While one of our files is unclaimed, the checksum may be its own from before an edit.
            Subject::Checksum(_) => self.applied.len() == self.plan.migrations.len(),
            // A history that fits no file at all may be of the same files under other names.
            _ => !self.applied.is_empty(),
        };
        if is_newer && self.plan.settings.allow_newer_database {
            return Ok(());
        }
        let migration = match subject {
            Subject::Checksum(checksum) => format!("a file with the checksum {checksum}"),
            _ => subject.text().to_owned(),
        };
        Err(AdoptionError::MissingFile {
            tool: self.history.tool.name,
            table: self.history.table.clone(),
            migration,
            is_newer,
        })
    }
}

/// sea-orm's migrations are Rust modules such as `m20240101_000001_orders`. Written as SQL, such a
/// one is `20240101_000001_orders.sql` or `20240101000001_orders.sql`.
fn position_by_stem(migrations: &[Migration], wanted: &str) -> Option<usize> {
    if let Some(position) = migrations.iter().position(|file| stem(file) == wanted) {
        return Some(position);
    }
    let module = wanted.strip_prefix('m')?;
    let joined = module.replacen('_', "", 1);
    migrations
        .iter()
        .position(|file| stem(file) == module || stem(file) == joined)
}

fn stem(file: &Migration) -> &str {
    file.name.trim_end_matches(".sql").trim_end_matches(".up")
}
