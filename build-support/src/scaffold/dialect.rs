//! Which database a folder is evidently for.

use std::fs;
use std::path::Path;

use migrate_plan::Dialect;

use crate::decode::read_source;
use crate::folder::entry::Entry;

/// For each dialect: what projects call it, and SQL that only it takes.
const SIGNS: [(Dialect, &[&str], &[&str]); 3] = [
    (
        Dialect::Postgres,
        &["postgres", "postgresql", "pg", "psql"],
        &[
            "timestamptz",
            " with time zone",
            " jsonb",
            " bytea",
            "bigserial",
            "plpgsql",
            "create extension",
            "concurrently",
            " as enum",
            "::text",
            "do $$",
        ],
    ),
    (
        Dialect::MySql,
        &["mysql", "mariadb"],
        &[
            "auto_increment",
            "engine=",
            "engine =",
            "utf8mb4",
            "longtext",
            "mediumtext",
            "longblob",
            " modify ",
            "drop foreign key",
            "drop primary key",
        ],
    ),
    (
        Dialect::Sqlite,
        &["sqlite", "sqlite3"],
        &[
            "autoincrement",
            "pragma ",
            "without rowid",
            "strftime(",
            "datetime('now'",
            "unixepoch(",
            ") strict",
        ],
    ),
];

/// Asks Prisma's lock file, the SQL, the folder's path and the manifest in turn, until one names a
/// single dialect.
pub(super) fn guess(folder: &Path, entries: &[Entry], manifest: Option<&str>) -> Option<Dialect> {
    let prisma = fs::read_to_string(folder.join("migration_lock.toml")).unwrap_or_default();
    let path: Vec<_> = folder
        .components()
        .rev()
        .take(3)
        .map(|part| part.as_os_str().to_string_lossy())
        .collect();
    named_in(&prisma)
        .or_else(|| written_in(folder, entries))
        .or_else(|| named_in(&path.join("/")))
        .or_else(|| named_in(manifest?))
}

fn named_in(text: &str) -> Option<Dialect> {
    let text = text.to_ascii_lowercase();
    only(|names, _| {
        text.split(|letter: char| !letter.is_ascii_alphanumeric())
            .any(|word| names.contains(&word))
    })
}

fn written_in(folder: &Path, entries: &[Entry]) -> Option<Dialect> {
    let mut sql = String::new();
    for source in entries
        .iter()
        .filter_map(|entry| read_source(&folder.join(&entry.up.path)).ok())
    {
        sql.extend(
            source
                .lower
                .lines()
                .filter_map(|line| line.split("--").next())
                .flat_map(|code| [code, " "]),
        );
    }
    only(|_, phrases| phrases.iter().any(|phrase| sql.contains(phrase)))
}

fn only(is_shown: impl Fn(&[&str], &[&str]) -> bool) -> Option<Dialect> {
    let mut shown = SIGNS
        .iter()
        .filter(|(_, names, phrases)| is_shown(names, phrases));
    match (shown.next(), shown.next()) {
        (Some((dialect, ..)), None) => Some(*dialect),
        _ => None,
    }
}
