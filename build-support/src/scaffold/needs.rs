//! What legacy files relied on their old tool for, and so what a new database needs before they can
//! run.

use std::collections::HashSet;
use std::path::Path;

use super::layout::DRIZZLE_JOURNAL;
use crate::check::check_legacy_ups;
use crate::diagnostic::Diagnostic;
use crate::folder::entry::Entry;
use crate::replay::CHECKS_OFF;

/// More than this, and the folder plainly starts from a schema made elsewhere.
const SHOWN: usize = 3;

pub(super) fn notes(folder: &Path) -> Vec<String> {
    let checked = check_legacy_ups(folder);
    let mut seen = HashSet::new();
    let missing = checked
        .diagnostics()
        .iter()
        .filter(|diagnostic| diagnostic.rule == "unknown-table");
    let is_new = |diagnostic: &&Diagnostic| {
        seen.insert(if diagnostic.help.contains(CHECKS_OFF) {
            CHECKS_OFF.to_owned()
        } else {
            diagnostic.message.clone()
        })
    };
    missing.filter(is_new).take(SHOWN).map(note).collect()
}

/// drizzle runs the files that its journal lists, in that order. A note, if their names give
/// another.
pub(super) fn drizzle_order(folder: &Path, entries: &[Entry]) -> Option<String> {
    let text = std::fs::read_to_string(folder.join(DRIZZLE_JOURNAL)).ok()?;
    let journal: serde_json::Value = serde_json::from_str(&text).ok()?;
    let mut listed = journal["entries"].as_array()?.iter();
    let misplaced = entries.iter().find(|entry| {
        let tag = listed.next().and_then(|item| item["tag"].as_str());
        tag != entry.name.strip_suffix(".sql")
    })?;
    Some(format!(
        "{DRIZZLE_JOURNAL} does not have {} where its name puts it, but here the names decide \
         what runs and when: rename the file, or if drizzle never ran it, list it in `ignore`",
        misplaced.name
    ))
}

fn note(
    Diagnostic {
        file,
        line,
        message,
        help,
        ..
    }: &Diagnostic,
) -> String {
    let step = if help.contains(CHECKS_OFF) {
        format!("if these files ran with foreign key checks off, add {CHECKS_OFF}")
    } else {
        "if another tool made it, a new database needs it first: create it by hand, or with \
         `session_sql = [\"CREATE TABLE IF NOT EXISTS …\"]` in migrate.toml"
            .to_owned()
    };
    format!("{file}:{}: {message}; {step}", line.unwrap_or(1))
}
