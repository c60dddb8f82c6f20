//! Two sets of migrations in one database each need a history table of their own.

use std::fs;
use std::path::{Path, PathBuf};

use migrate_plan::{DEFAULT_HISTORY_TABLE, Dialect};
use toml_edit::DocumentMut;

use super::files::replace;
use super::project::{neighbours, package_root};
use super::refusal::Refusal;
use crate::diagnostic::Diagnostic;
use crate::folder::config::FILE_NAME;
use crate::settings::{TABLE_BYTES, settings};

const SUFFIX: &str = "_migrations";
const LONGEST_STEM: usize = 32;

/// Another folder of the project that has the default history table, and one of `dialects`.
pub(super) fn first_set(folder: &Path, dialects: &[Dialect]) -> Option<PathBuf> {
    neighbours(&absolute(folder)).into_iter().find(|other| {
        settings(other).is_some_and(|settings| {
            settings.table.to_string() == DEFAULT_HISTORY_TABLE
                && settings.dialects.iter().any(|it| dialects.contains(it))
        })
    })
}

/// A name for the history table of `folder` that no other folder of its project has. It comes from
/// the nearest part of the path that says more than "migrations".
pub fn table_for(folder: &Path) -> String {
    let folder = absolute(folder);
    let package = package_root(&folder).and_then(Path::file_name);
    let parts = folder.iter().rev().take(3).chain(package);
    let stem = parts
        .map(|part| stem_of(&part.to_string_lossy()))
        .find(|stem| !stem.is_empty())
        .unwrap_or_else(|| "second".to_owned());
    let others = neighbours(&folder);
    let taken = others.iter().filter_map(|other| settings(other));
    let mut taken: Vec<_> = taken.map(|settings| settings.table.name).collect();
    taken.push(DEFAULT_HISTORY_TABLE.to_owned());
    let mut table = format!("{stem}{SUFFIX}");
    let mut number = 1;
    while taken.contains(&table) {
        number += 1;
        table = format!("{stem}_{number}{SUFFIX}");
    }
    table
}

fn stem_of(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    let words: Vec<_> = name
        .split(|letter: char| !letter.is_ascii_alphanumeric())
        .filter(|word| !matches!(*word, "" | "migrations" | "db" | "sql"))
        .collect();
    words.join("_").chars().take(LONGEST_STEM).collect()
}

pub(super) fn check_table(folder: &Path, table: &str) -> Result<(), Refusal> {
    let is_name = |part: &str| {
        (1..=TABLE_BYTES).contains(&part.len())
            && part.chars().all(|it| it.is_alphanumeric() || it == '_')
    };
    if table.splitn(2, '.').all(is_name) {
        return Ok(());
    }
    let message = format!("{table:?} cannot be the history table's name");
    let help = format!(
        "use up to {TABLE_BYTES} letters, digits and `_`, as in `--table billing_migrations`"
    );
    Err(Diagnostic::of_file(folder, "settings", message, help).into())
}

/// Sets `table` in a valid `migrate.toml`. Returns whether that changed the file.
pub(super) fn set_table(folder: &Path, table: &str) -> Result<bool, Refusal> {
    let path = folder.join(FILE_NAME);
    let refuse = |message: &str| {
        let help = format!("set `table = {table:?}` there by hand, if that is meant");
        Refusal::from(Diagnostic::of_file(&path, "settings", message, help))
    };
    let text = fs::read_to_string(&path).unwrap_or_default();
    let document = text.parse::<DocumentMut>().ok();
    let Some(mut document) = document.filter(|document| !document.is_empty()) else {
        return Err(refuse("this file cannot be edited safely"));
    };
    match document.get("table").and_then(|item| item.as_str()) {
        Some(present) if present == table => return Ok(false),
        Some(_) => return Err(refuse("this file names another history table")),
        None => document.insert("table", toml_edit::value(table)),
    };
    replace(&path, document.to_string())?;
    Ok(true)
}

fn absolute(folder: &Path) -> PathBuf {
    fs::canonicalize(folder)
        .or_else(|_| std::path::absolute(folder))
        .unwrap_or_else(|_| folder.to_owned())
}
