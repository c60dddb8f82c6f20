//! Options that come from variables, and variables that come from a `.env` file.

use std::env;
use std::path::{Path, PathBuf};

use migrate_runtime::__cli::anchored;

use crate::arguments::Options;

const DSN: &str = "DATABASE_URL";
const SOURCE: &str = "MIGRATE_SOURCE";
const BACKUP_DIR: &str = "MIGRATE_BACKUP_DIR";
const BACKUP_KEY: &str = "MIGRATE_BACKUP_KEY";

/// Fills in the options that were not given, and returns the warnings. It changes the process's
/// variables, so no other thread may be running.
///
/// A relative path in `.env` starts from that file's folder, so that a command means the same
/// database wherever it is run.
pub fn complete(options: &mut Options, needs_dsn: bool) -> Result<Vec<String>, String> {
    let was_set = [DSN, SOURCE, BACKUP_DIR, BACKUP_KEY].map(|name| env::var_os(name).is_some());
    let here = env::current_dir().unwrap_or_default();
    let mut files = here.ancestors().map(|folder| folder.join(".env"));
    let file = files.find(|file| !options.no_dotenv && file.is_file());
    let mut warnings = Vec::new();
    if let Some(file) = &file {
        warnings.extend(load(file, options, needs_dsn)?);
    }
    let home = file.as_deref().and_then(Path::parent);
    let [dsn_home, source_home, backup_home, key_home] =
        was_set.map(|was_set| home.filter(|home| !was_set && *home != here));
    if options.dsn.is_none() {
        let dsn = env::var(DSN).ok().filter(|dsn| !dsn.is_empty());
        options.dsn = match (dsn, dsn_home) {
            (Some(dsn), Some(home)) => Some(anchored(&dsn, home)),
            (dsn, _) => dsn,
        };
    }
    if options.source.is_none() {
        options.source = path_in(SOURCE, source_home);
    }
    if options.backup_dir.is_none() {
        options.backup_dir = path_in(BACKUP_DIR, backup_home);
    }
    // Any other value is the key itself, or a mistake that the library explains.
    options.key_file =
        path_in(BACKUP_KEY, key_home).filter(|it| key_home.is_some() && it.is_file());
    Ok(warnings)
}

fn path_in(variable: &str, home: Option<&Path>) -> Option<PathBuf> {
    let value = env::var_os(variable).filter(|value| !value.is_empty())?;
    match home {
        Some(home) if !value.to_string_lossy().contains("://") => Some(home.join(value)),
        _ => Some(value.into()),
    }
}

/// Loading stops at a line that cannot be read. That is an error if one of our variables is lost
/// by it, and otherwise a warning, since the file may be written for another program.
fn load(file: &Path, options: &Options, needs_dsn: bool) -> Result<Option<String>, String> {
    let Err(error) = dotenvy::from_path(file) else {
        return Ok(None);
    };
    let text = String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).into_owned();
    // The error's own text repeats the line, which may hold a password.
    let fault = match error {
        dotenvy::Error::LineParse(part, _) => {
            let part = part.lines().next().unwrap_or_default().trim();
            let line = text.lines().position(|line| line.contains(part));
            let line = line.map(|it| format!(":{}", it + 1)).unwrap_or_default();
            format!("{}{line} is not a `NAME=value` line", file.display())
        }
        dotenvy::Error::Io(error) => format!("cannot read {}: {error}", file.display()),
        _ => format!("cannot read {}", file.display()),
    };
    let backup_dir = options.backup_dir.clone().or(path_in(BACKUP_DIR, None));
    let uses_bucket = backup_dir.is_some_and(|it| it.to_string_lossy().contains("://"));
    let is_ours = |name: &str| match name {
        SOURCE => true,
        _ if !needs_dsn => false,
        DSN => options.dsn.is_none(),
        _ => name.starts_with("MIGRATE_") || (uses_bucket && name.starts_with("AWS_")),
    };
    let assignments = text.lines().filter_map(|line| line.split_once('='));
    let mut names = assignments.map(|(name, _)| name.trim().trim_start_matches("export").trim());
    if names.any(|name| is_ours(name) && env::var_os(name).is_none()) {
        return Err(format!(
            "{fault}\nhelp: save the file as UTF-8, with each value that has spaces or `$` in \
             single quotes; or pass --no-dotenv"
        ));
    }
    Ok(Some(format!(
        "{fault}, so the rest of that file is ignored"
    )))
}
