//! Finds up scripts whose names suggest a down script, or SQL for another database, in a form that
//! no known tool uses.

use std::collections::BTreeMap;
use std::path::Path;

use migrate_plan::VersionedName;

use super::config::Config;
use super::file_name::{DOWN_WORDS, Database, FileName, Role};
use crate::diagnostic::Diagnostic;

/// Keeps the work linear, however many files share a version.
const TWINS_LOOKED_AT: usize = 32;

enum Suspicion {
    Down,
    PerhapsDown,
    OtherDatabase,
    /// It and its twin may be an up and a down, under words that we do not know.
    UnknownPair,
}

/// `ups` are the paths and names of the up scripts that are not in folders of their own.
pub(super) fn check(folder: &Path, config: &Config, ups: &[&(&str, FileName)]) -> Vec<Diagnostic> {
    let mut by_version = BTreeMap::<_, Vec<_>>::new();
    for (path, name) in ups {
        by_version
            .entry(&name.version)
            .or_default()
            .push((*path, name));
    }
    let mut diagnostics = Vec::new();
    for (path, name) in ups.iter().filter(|(path, _)| !config.ignores_markers(path)) {
        let twins: Vec<_> = by_version[&name.version]
            .iter()
            .filter(|(other, _)| other != path)
            .map(|(_, twin)| *twin)
            .take(TWINS_LOOKED_AT)
            .collect();
        let Some(suspicion) = suspicion(path, name, &twins, config) else {
            continue;
        };
        let (message, fix) = match suspicion {
            Suspicion::Down | Suspicion::PerhapsDown => (
                "this file is named like a down script, but would run as an up script",
                "if it is one, give it its up script's name with `.down.sql`",
            ),
            Suspicion::UnknownPair => (
                "this file's name differs from another's only in its last word, as a down \
                 script's does, but both would run as up scripts",
                "if they are a pair, end their names in `.up.sql` and `.down.sql`",
            ),
            Suspicion::OtherDatabase => (
                "this file is named as if for one kind of database, but would run on any",
                "if it is, list it in `ignore`, or name it like `7_orders.postgres.up.sql`",
            ),
        };
        let help = format!("{fix}; {}", Config::how_to_ignore_markers(path));
        let diagnostic = Diagnostic::of_file(&folder.join(path), "file-name", message, help);
        diagnostics.push(match suspicion {
            Suspicion::PerhapsDown => diagnostic.into_warning(),
            _ => diagnostic,
        });
    }
    diagnostics
}

/// `twins` are the other up scripts of the same version.
fn suspicion(
    path: &str,
    name: &FileName,
    twins: &[&FileName],
    config: &Config,
) -> Option<Suspicion> {
    let is_foreign = |database: Database| !database.covers(&config.settings.dialects);
    let names_foreign = |word: &str| Database::named(word).is_some_and(is_foreign);
    let path = path.to_lowercase();
    for directory in path.rsplit('/').skip(1) {
        if DOWN_WORDS.contains(&directory.trim_end_matches('s')) {
            return Some(Suspicion::Down);
        }
        if names_foreign(directory) {
            return Some(Suspicion::OtherDatabase);
        }
    }
    if let Some(database) = name.database {
        // Without pop's `.up` and without a twin, the word may be part of the description.
        let is_doubtful = name.role == Role::Plain && twins.is_empty() && is_foreign(database);
        if is_doubtful {
            return Some(Suspicion::OtherDatabase);
        }
    }

    let own = words(name);
    let mut suspicion = None;
    for twin in twins {
        let theirs = words(twin);
        let is_own_down_word = |word: &&str| DOWN_WORDS.contains(word) && !theirs.contains(word);
        if own.first().is_some_and(is_own_down_word) || own.last().is_some_and(is_own_down_word) {
            if own.len() == 1 || own.iter().any(|word| theirs.contains(word)) {
                return Some(Suspicion::Down);
            }
            suspicion = Some(Suspicion::PerhapsDown);
        }
        let differs_by_database = own.iter().any(|word| names_foreign(word))
            && without_databases(&own) == without_databases(&theirs);
        let has_unknown_tag = name.role == Role::Up('.')
            && name.stem.rsplit_once('.').map(|(base, _)| base) == Some(&twin.stem);
        if name.database.is_none() && (differs_by_database || has_unknown_tag) {
            return Some(Suspicion::OtherDatabase);
        }
        if is_later_of_pair(name, twin) {
            suspicion = Some(Suspicion::UnknownPair);
        }
    }
    suspicion
}

/// Whether the two are named like `1_a.next.sql` and `1_a.prev.sql`. Only the later one is
/// reported, so that one entry in `ignore_markers` clears the pair.
fn is_later_of_pair(name: &FileName, twin: &FileName) -> bool {
    let is_unmarked = |name: &FileName| name.role == Role::Plain && name.database.is_none();
    is_unmarked(name)
        && is_unmarked(twin)
        && name.stem > twin.stem
        && without_last_word(&name.stem) == without_last_word(&twin.stem)
}

/// A word with a digit, such as `part2`, numbers a step and names no direction.
fn without_last_word(stem: &str) -> &str {
    match stem.rsplit_once('.') {
        Some((base, word)) if word.chars().all(char::is_alphabetic) => base,
        _ => stem,
    }
}

/// The words of the description.
fn words(name: &FileName) -> Vec<&str> {
    let description = VersionedName::parse(&name.stem).map_or("", |parts| parts.rest);
    description
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect()
}

fn without_databases<'a>(words: &[&'a str]) -> Vec<&'a str> {
    let mut words = words.to_vec();
    words.retain(|word| Database::named(word).is_none());
    words
}
