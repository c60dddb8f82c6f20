//! What copies and their files are called.

use crate::format::{BackupKind, Manifest, SNAPSHOT_PREFIX};

const LONGEST_LABEL: usize = 48;

/// The name of a backup or a rescue copy: its database and its time.
pub(super) fn copy_name(manifest: &Manifest) -> String {
    let database = safe_label(&manifest.origin.database);
    let time = manifest.created_at.format("%Y%m%dT%H%M%S%.3fZ");
    match manifest.kind {
        BackupKind::Rescue => format!("{database}-{time}-rescue"),
        _ => format!("{database}-{time}"),
    }
}

/// Whether `name` is [`copy_name`], perhaps with the number that is added when that is taken.
pub(super) fn is_given_name(name: &str, manifest: &Manifest) -> bool {
    let Some(suffix) = name.strip_prefix(&copy_name(manifest)) else {
        return false;
    };
    match suffix.strip_prefix('-') {
        Some(number) => number.parse::<u8>().is_ok(),
        None => suffix.is_empty(),
    }
}

/// Whether `name` is that of a backup of the same database, taken after the one with `manifest`.
pub(super) fn names_later_backup(name: &str, manifest: &Manifest) -> bool {
    let database = safe_label(&manifest.origin.database);
    name.starts_with(&format!("{database}-"))
        && !name.contains("-rescue")
        && *name > *copy_name(manifest)
}

/// The copies that are kept inside a run's backup.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StageCopy {
    /// Tables before the stage.
    Snapshot,
    /// Tables as the stage left them.
    After,
    /// The rows that the stage changed, as it found them.
    OldRows,
    /// The same rows as it left them.
    NewRows,
    /// Tables as undo is about to rebuild them.
    Merged,
}

pub(super) fn stage_copy_name(stage: usize, copy: StageCopy) -> String {
    let suffix = match copy {
        StageCopy::Snapshot => "",
        StageCopy::After => "-after",
        StageCopy::OldRows => "-old-rows",
        StageCopy::NewRows => "-new-rows",
        StageCopy::Merged => "-merged",
    };
    format!("{SNAPSHOT_PREFIX}{stage:04}{suffix}")
}

/// The name of the `number`th file of a copy.
pub(super) fn file_name(number: usize, label: &str, extension: &str) -> String {
    format!("{number:05}-{}.{extension}.zst", safe_label(label))
}

/// A [`file_name`] without its label, which may be the name of a table.
pub(super) fn encrypted_file_name(clear_name: &str) -> String {
    let (number, _) = clear_name.split_once('-').unwrap_or_default();
    let (_, extensions) = clear_name.split_once('.').unwrap_or_default();
    format!("{number}-data.{extensions}.age")
}

pub(super) fn file_number(file_name: &str) -> Option<usize> {
    file_name.split('-').next()?.parse().ok()
}

/// Whether a name from a manifest is sure to mean a file directly inside its copy.
pub(super) fn is_safe_file_name(name: &str) -> bool {
    let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    !name.starts_with('.') && name.bytes().all(is_safe)
}

/// A short part of a name that hints at `text`, and means nothing to a path or a shell.
fn safe_label(text: &str) -> String {
    let mut label = String::new();
    for letter in text.chars().take(LONGEST_LABEL) {
        let is_safe = letter.is_ascii_alphanumeric();
        label.push(if is_safe { letter } else { '_' });
    }
    label
}
