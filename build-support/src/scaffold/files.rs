//! Writing files, and naming them in a report.

use std::fs;
use std::io::Write as _;
use std::path::{Path, PathBuf};

use serde::Serializer;

use super::refusal::Refusal;

/// Writes a file that must not exist yet.
pub(super) fn create(path: &Path, text: &str) -> Result<(), Refusal> {
    let write = || {
        path.parent().map(fs::create_dir_all).transpose()?;
        fs::File::create_new(path)?.write_all(text.as_bytes())
    };
    write().map_err(|error| Refusal::of_io(path, &error))
}

/// Replaces a file at once, so that a full disk cannot leave half of it.
pub(super) fn replace(path: &Path, text: impl AsRef<[u8]>) -> Result<(), Refusal> {
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let draft = target.with_file_name(format!(".migrate-{}.tmp", std::process::id()));
    let write = || {
        fs::write(&draft, &text)?;
        if let Ok(metadata) = fs::metadata(&target) {
            fs::set_permissions(&draft, metadata.permissions())?;
        }
        fs::rename(&draft, &target)
    };
    write().map_err(|error| {
        fs::remove_file(&draft).ok();
        Refusal::of_io(path, &error)
    })
}

/// A path that is not UTF-8 has no exact form in JSON, and must not fail a command that has done
/// its work.
pub(super) fn lossy_path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

pub(super) fn lossy_paths<S: Serializer>(
    paths: &[PathBuf],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| path.to_string_lossy()))
}
