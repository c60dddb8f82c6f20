//! `migrate.lock`: the checksums of merged migrations, which may no longer change.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use migrate_plan::sql::Span;

use crate::decode::read_source;
use crate::diagnostic::{Diagnostic, Finding};

pub(crate) const FILE_NAME: &str = "migrate.lock";

/// The migrations in the lock file. [`verify`] reports a file that cannot be read.
pub(crate) fn names(folder: &Path) -> HashSet<String> {
    let Ok(source) = read_source(&folder.join(FILE_NAME)) else {
        return HashSet::new();
    };
    let lines = source.text.lines().filter_map(parse_line);
    lines.map(|(_, name)| name.to_owned()).collect()
}

/// Compares the lock file, if there is one, with each migration's checksum by name. A file that
/// could not be read has no checksum.
pub(crate) fn verify(folder: &Path, checksums: &HashMap<&str, Option<String>>) -> Vec<Diagnostic> {
    let path = folder.join(FILE_NAME);
    if !path.exists() {
        return Vec::new();
    }
    let source = match read_source(&path) {
        Ok(source) => source,
        Err(diagnostic) => return vec![*diagnostic],
    };
    // Of files with the same text, the last by name is taken for the renamed one.
    let mut by_checksum = HashMap::new();
    for (name, checksum) in checksums {
        if let Some(checksum) = checksum {
            let known = by_checksum.entry(checksum.as_str()).or_insert(*name);
            *known = (*known).max(name);
        }
    }
    let mut diagnostics = Vec::new();
    let mut start = 0;
    for line in source.text.split('\n') {
        let span = Span::new(start, start + line.len());
        start = span.end + 1;
        if let Err((message, help)) = verify_line(line.trim(), checksums, &by_checksum) {
            diagnostics.push(Finding::error("lock-file", span, message, help).locate(&source));
        }
    }
    diagnostics
}

fn verify_line(
    line: &str,
    checksums: &HashMap<&str, Option<String>>,
    by_checksum: &HashMap<&str, &str>,
) -> Result<(), (String, String)> {
    if line.is_empty() || line.starts_with('#') {
        return Ok(());
    }
    let Some((locked, name)) = parse_line(line) else {
        let help = "write `CHECKSUM  NAME`; after a merge conflict, keep the lines of both sides \
                    and remove the markers";
        return Err((
            "this line of migrate.lock is not a checksum and a name".into(),
            help.into(),
        ));
    };
    let alternative = "only if no database has applied it, delete this line";
    match (checksums.get(name), by_checksum.get(locked.as_str())) {
        (Some(Some(actual)), _) if *actual != locked => Err((
            format!(
                "`{name}` was edited after migrate.lock recorded it; its checksum is now {actual}"
            ),
            format!(
                "restore it from version control and make the change in a new migration; \
                 {alternative}"
            ),
        )),
        (Some(_), _) => Ok(()),
        (None, Some(new_name)) => Err((
            format!("`{name}` is in migrate.lock, but was renamed to `{new_name}`"),
            format!("rename it back, since the history goes by name; {alternative}"),
        )),
        (None, None) => Err((
            format!("`{name}` is in migrate.lock, but not in the folder"),
            format!("restore it from version control; {alternative}"),
        )),
    }
}

/// The checksum and the name.
pub(crate) fn parse_line(line: &str) -> Option<(String, &str)> {
    let (checksum, name) = line.trim().split_once(char::is_whitespace)?;
    if checksum.len() == 64 && checksum.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        Some((checksum.to_ascii_lowercase(), name.trim()))
    } else {
        None
    }
}
