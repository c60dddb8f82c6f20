//! `cargo migrate lock`.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::files::replace;
use super::refusal::Refusal;
use crate::check::check;
use crate::decode::read_source;
use crate::folder::lock_file::{FILE_NAME, parse_line};

/// What [`lock`] recorded.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Locked {
    /// The lock file.
    #[serde(serialize_with = "super::files::lossy_path")]
    pub file: PathBuf,
    /// The migrations that are new in it.
    pub added: Vec<String>,
    /// How many it holds now.
    pub total: usize,
    /// The warnings about the new ones, which the build no longer gives.
    #[serde(skip)]
    silenced: Vec<String>,
}

/// Adds to `migrate.lock` each migration that it lacks. A line that is there is never changed.
///
/// # Errors
///
/// If the folder has errors, an edit to a locked migration among them, or the file cannot be
/// written.
pub fn lock(folder: &Path) -> Result<Locked, Refusal> {
    let checked = check(folder);
    let Some(plan) = checked.plan() else {
        return Err(checked
            .diagnostics()
            .iter()
            .filter(|diagnostic| diagnostic.is_error())
            .cloned()
            .collect::<Vec<_>>()
            .into());
    };
    let migrations = || plan.migrations.iter();
    let checksums = migrations().map(|it| (it.name.clone(), it.checksum.clone()));
    let mut locked = record(folder, checksums)?;
    for migration in migrations().filter(|it| !it.is_locked) {
        locked.silenced.extend_from_slice(&migration.warnings);
    }
    Ok(locked)
}

/// Takes each migration's name and checksum.
pub(super) fn record(
    folder: &Path,
    migrations: impl Iterator<Item = (String, String)>,
) -> Result<Locked, Refusal> {
    let file = folder.join(FILE_NAME);
    let mut text = if file.exists() {
        read_source(&file)?.text
    } else {
        String::new()
    };
    let known: HashSet<_> = text
        .lines()
        .filter_map(parse_line)
        .map(|(_, name)| name.to_owned())
        .collect();
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    let mut added = Vec::new();
    for (name, checksum) in migrations.filter(|(name, _)| !known.contains(name)) {
        text.push_str(&format!("{checksum}  {name}\n"));
        added.push(name);
    }
    if !added.is_empty() || !file.exists() {
        replace(&file, &text)?;
    }
    Ok(Locked {
        file,
        total: known.len() + added.len(),
        added,
        silenced: Vec::new(),
    })
}

impl fmt::Display for Locked {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for name in &self.added {
            writeln!(formatter, "Locked {name}")?;
        }
        for warning in &self.silenced {
            writeln!(formatter, "note: the build no longer warns of {warning}")?;
        }
        write!(
            formatter,
            "{} is up to date: {} locked",
            self.file.display(),
            self.total
        )
    }
}
