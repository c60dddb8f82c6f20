//! Which of our files another tool's rows stand for.

use std::collections::BTreeMap;

use migrate_plan::{Migration, Plan, Version};

use super::survey::Adoptable;
use super::tools::{Key, Tool};
use crate::error::{ErrorKind, Result, RunError};
use crate::planning::adoption::checksum;

/// The migrations that `history` shows as applied, in the plan's order.
pub(super) fn applied_by<'a>(history: &Adoptable, plan: &'a Plan) -> Result<Vec<&'a Migration>> {
    let Adoptable {
        tool,
        table,
        claims,
    } = history;
    let refuse = |message: String, help: &str| {
        Err(RunError::new(ErrorKind::ForeignHistory, message).help(help))
    };
    let mut by_version = BTreeMap::<_, Vec<usize>>::new();
    for (position, migration) in plan.migrations.iter().enumerate() {
        by_version
            .entry(Version::parse(&migration.version))
            .or_default()
            .push(position);
    }
    let mut applied = vec![false; plan.migrations.len()];
    let mut missing = None;
    for claim in claims {
        let text = claim.key.text();
        if claim.dirty {
            let message = format!(
                "{} has marked {text} as failed or unfinished, so it may be half applied",
                tool.name
            );
            return refuse(
                message,
                "put the database right, clear the mark with that tool, and adopt again",
            );
        }
        let version = Version::parse(text);
        let mut migrations = plan.migrations.iter();
        let mut files = match claim.key {
            Key::Name(_) => Vec::from_iter(migrations.position(|file| file.name == text)),
            Key::Stem(_) => Vec::from_iter(position_by_stem(plan, text)),
            // Two files may have the same text, and then each has a row.
            Key::Checksum(_) => Vec::from_iter(
                migrations
                    .zip(&applied)
                    .position(|(file, is_taken)| !is_taken && has_checksum(tool, file, text)),
            ),
            Key::Version(_) | Key::Through(_) | Key::Baseline(_) => version
                .as_ref()
                .and(by_version.get(&version))
                .cloned()
                .unwrap_or_default(),
        };
        if files.is_empty() && !matches!(claim.key, Key::Baseline(_)) {
            missing.get_or_insert(&claim.key);
        }
        if let (Some(&first), Some(theirs)) = (files.first(), &claim.checksum) {
            files.retain(|&position| has_checksum(tool, &plan.migrations[position], theirs));
            if files.is_empty() {
                let name = &plan.migrations[first].name;
                let message = format!(
                    "{name} is not the file that {} applied: its checksum there is {theirs}",
                    tool.name
                );
                let help = "get the original back from version control; if the edit is known to be harmless, \
                            skip the check with `adopt --through VERSION`";
                return Err(RunError::new(ErrorKind::ChecksumMismatch, message)
                    .help(help)
                    .at(name, None));
            }
        }
        if matches!(claim.key, Key::Through(_) | Key::Baseline(_)) && version.is_some() {
            files = by_version
                .range(..=version)
                .flat_map(|(_, positions)| positions)
                .copied()
                .collect();
        }
        files
            .into_iter()
            .for_each(|position| applied[position] = true);
    }
    if let Some(key) = missing {
        let by_checksum = matches!(key, Key::Checksum(_));
        // An edited file has another checksum, and a history that fits no file may be of files with other names.
        let is_surely_newer = if by_checksum {
            !applied.contains(&false)
        } else {
            applied.contains(&true)
        };
        if !(is_surely_newer && plan.settings.allow_newer_database) {
            let what = if by_checksum {
                "a file with the checksum "
            } else {
                ""
            };
            let message = format!(
                "{} has applied {what}{}, but the folder has no such migration",
                tool.name,
                key.text()
            );
            let help = if is_surely_newer {
                "bring the file back, or set `allow_newer_database = true` in migrate.toml"
                    .to_owned()
            } else {
                format!(
                    "bring the file back as it was; or {}",
                    super::adopter::ways_on(table)
                )
            };
            return refuse(message, &help);
        }
    }
    Ok(plan
        .migrations
        .iter()
        .zip(applied)
        .filter(|(_, applied)| *applied)
        .map(|(migration, _)| migration)
        .collect())
}

fn has_checksum(tool: &Tool, file: &Migration, theirs: &str) -> bool {
    tool.checksum_matches
        .is_none_or(|matches| checksum::any_form(file, |file, text| matches(file, text, theirs)))
}

/// sea-orm's migrations are Rust modules such as `m20240101_000001_orders`. Written as SQL, such a one is
/// `20240101_000001_orders.sql` or `20240101000001_orders.sql`.
fn position_by_stem(plan: &Plan, wanted: &str) -> Option<usize> {
    let stems = || {
        let names = plan.migrations.iter().map(|file| file.name.as_str());
        names.map(|name| name.trim_end_matches(".sql").trim_end_matches(".up"))
    };
    stems().position(|stem| stem == wanted).or_else(|| {
        let module = wanted.strip_prefix('m')?;
        let joined = module.replacen('_', "", 1);
        stems().position(|stem| stem == module || stem == joined)
    })
}
