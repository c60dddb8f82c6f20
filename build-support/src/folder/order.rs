//! The order in which migrations run.

use std::cmp::Ordering;
use std::path::Path;

use super::config::Config;
use super::entry::Entry;
use crate::diagnostic::Diagnostic;

/// Sorts the entries, and reports those whose place in the order is in doubt.
pub(super) fn arrange(folder: &Path, config: &Config, entries: &mut [Entry]) -> Vec<Diagnostic> {
    sort(entries, |left, right| {
        (&left.version, &left.name).cmp(&(&right.version, &right.name))
    });
    let mut diagnostics = shared_versions(folder, config, entries);
    if entries.iter().all(|entry| entry.is_folder) {
        // Diesel and Prisma compare the names of folders as text.
        sort(entries, |left, right| {
            left.version_text
                .replace('-', "")
                .cmp(&right.version_text.replace('-', ""))
        });
        diagnostics.extend(first_inversion(folder, entries));
    }
    diagnostics
}

fn shared_versions(folder: &Path, config: &Config, entries: &[Entry]) -> Vec<Diagnostic> {
    let mut errors = Vec::new();
    for [earlier, later] in entries.array_windows() {
        let collide = earlier.version == later.version && earlier.up.is_for_any(&later.up.dialects);
        let is_tolerated = config.is_legacy(&later.version) && earlier.name != later.name;
        if collide && !is_tolerated {
            errors.push(Diagnostic::of_file(
                &folder.join(&later.up.path),
                "file-name",
                format!(
                    "`{}` and `{}` have the same version",
                    earlier.up.path, later.up.path
                ),
                "give the one that is not yet applied anywhere the next free version",
            ));
        }
    }
    errors
}

/// A warning about the first migration that runs before one of a lower version.
fn first_inversion(folder: &Path, entries: &[Entry]) -> Option<Diagnostic> {
    let [earlier, later] = entries
        .array_windows()
        .find(|[earlier, later]| earlier.version > later.version)?;
    let diagnostic = Diagnostic::of_file(
        &folder.join(&earlier.up.path),
        "file-name",
        format!(
            "folders are ordered as text, so `{}` runs before `{}`",
            earlier.name, later.name
        ),
        "give all versions the same number of digits",
    );
    Some(diagnostic.into_warning())
}

/// Takes a function pointer, because each closure would give every application another copy of the
/// sort to compile.
fn sort(entries: &mut [Entry], order: fn(&Entry, &Entry) -> Ordering) {
    entries.sort_by(order);
}
