//! What legacy files relied on their old tool for, and so what a new database needs before they can run.

use std::collections::HashSet;
use std::path::Path;

use crate::check::check_legacy_ups;
use crate::diagnostic::Diagnostic;
use crate::replay::CHECKS_OFF;

/// More than this, and the folder plainly starts from a schema made elsewhere.
const SHOWN: usize = 3;

pub(super) fn notes(folder: &Path) -> Vec<String> {
    let checked = check_legacy_ups(folder);
    let mut seen = HashSet::new();
    let missing = checked
        .diagnostics()
        .iter()
        .filter(|found| found.rule == "unknown-table");
    let is_new = |found: &&Diagnostic| {
        seen.insert(if found.help.contains(CHECKS_OFF) {
            CHECKS_OFF.to_owned()
        } else {
            found.message.clone()
        })
    };
    missing.filter(is_new).take(SHOWN).map(note).collect()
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
    let step = match help.contains(CHECKS_OFF) {
        true => format!("if these files ran with foreign key checks off, add {CHECKS_OFF}"),
        false => {
            "if another tool made it, a new database needs it first: create it by hand, or with \
                  `session_sql = [\"CREATE TABLE IF NOT EXISTS …\"]` in migrate.toml"
                .to_owned()
        }
    };
    format!("{file}:{}: {message}; {step}", line.unwrap_or(1))
}
