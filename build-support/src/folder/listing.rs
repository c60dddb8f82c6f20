//! The files in a migration folder and its subfolders.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use migrate_plan::glob;

use crate::diagnostic::Diagnostic;
use crate::limits;

/// Every file that is neither hidden nor ignored.
pub(crate) fn list_files(
    folder: &Path,
    ignore: &[String],
) -> Result<BTreeSet<String>, Box<Diagnostic>> {
    let mut files = BTreeSet::new();
    let mut pending = vec![String::new()];
    let mut seen = 0;
    while let Some(prefix) = pending.pop() {
        let directory = folder.join(&prefix);
        let refuse = |rule, message: String, help| {
            Box::new(Diagnostic::of_file(&directory, rule, message, help))
        };
        let unreadable = |error| {
            refuse(
                "unreadable",
                format!("cannot list this folder: {error}"),
                "check that it may be read",
            )
        };
        if prefix.matches('/').count() > limits::FOLDER_DEPTH {
            return Err(refuse(
                "limit",
                format!("folders are nested more than {} deep", limits::FOLDER_DEPTH),
                "look for a link that loops, or list the folder in `ignore`",
            ));
        }
        for entry in fs::read_dir(&directory).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            let path = format!("{prefix}{name}");
            let is_ignored = |pattern: &String| {
                [&path, &name].iter().any(|text| {
                    glob::matches(pattern.trim_start_matches("./").trim_end_matches('/'), text)
                })
            };
            if name.starts_with(['.', '#']) || name == "__MACOSX" || ignore.iter().any(is_ignored) {
                continue;
            }
            seen += 1;
            if seen > limits::FILES {
                return Err(refuse(
                    "limit",
                    format!(
                        "the folder holds more than the limit of {} files",
                        limits::FILES
                    ),
                    "check that this is the migration folder, or squash old migrations into one",
                ));
            }
            if entry
                .file_type()
                .is_ok_and(|sort| sort.is_dir() || (sort.is_symlink() && entry.path().is_dir()))
            {
                pending.push(format!("{path}/"));
            } else {
                files.insert(path);
            }
        }
    }
    Ok(files)
}
