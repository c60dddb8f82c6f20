//! Finding a project's migration folders from anywhere inside it.

use std::fs;
use std::path::{Path, PathBuf};

use super::refusal::Refusal;
use crate::diagnostic::Diagnostic;
use crate::folder::config::FILE_NAME;

/// Where sqlx and dbmate keep their files.
const USUAL_PLACES: [&str; 2] = ["migrations", "db/migrations"];
const NOT_SOURCES: [&str; 5] = ["target", "node_modules", "vendor", "tests", "fixtures"];
const DEEPEST: usize = 5;
const MOST_FOLDERS: usize = 20_000;

/// The folder that a command means when it is run in `here` and names none: the nearest at or above
/// `here`, or else the project's only one. The path is as seen from `here`.
///
/// # Errors
///
/// If the project has several, and none is nearer than the others.
pub fn find_folder(here: &Path) -> Result<PathBuf, Refusal> {
    let root = project_root(here);
    for directory in up_to_root(here, root) {
        if let Some(folder) = folder_in(directory) {
            return Ok(seen_from(here, &folder));
        }
    }
    // The folders of one package of a workspace come before those of the others.
    for directory in [package_root(here), root].into_iter().flatten() {
        let mut found = folders_below(directory, DEEPEST, is_set_up);
        if !found.is_empty() {
            found.sort();
            return the_only_one(here, &found);
        }
    }
    Ok(USUAL_PLACES[0].into())
}

/// As [`find_folder`], for `init`. That never looks into another package, and takes a folder that
/// is not set up yet.
///
/// # Errors
///
/// If `here` is in no package of a workspace, and several have a folder.
pub fn folder_for_init(here: &Path) -> Result<PathBuf, Refusal> {
    let package = package_root(here);
    for directory in up_to_root(here, package) {
        if let Some(folder) = folder_in(directory) {
            return Ok(seen_from(here, &folder));
        }
    }
    let home = package.unwrap_or(here);
    if has_section(home, "workspace") && !has_section(home, "package") {
        let mut found = folders_below(home, DEEPEST, |it| it.ends_with(USUAL_PLACES[0]));
        if !found.is_empty() {
            found.sort();
            return the_only_one(here, &found);
        }
    }
    Ok(seen_from(here, &home.join(USUAL_PLACES[0])))
}

/// The project's other folders that are set up. `folder` is absolute.
pub(super) fn neighbours(folder: &Path) -> Vec<PathBuf> {
    let mut found = match (project_root(folder), folder.parent()) {
        (Some(root), _) => folders_below(root, DEEPEST, is_set_up),
        (None, Some(parent)) => folders_below(parent, 1, is_set_up),
        (None, None) => Vec::new(),
    };
    found.retain(|other| other != folder);
    found.sort();
    found
}

/// The workspace, or else the package, or else the git worktree that `path` is in.
fn project_root(path: &Path) -> Option<&Path> {
    let worktree = path.ancestors().find(|it| it.join(".git").exists());
    workspace_root(path).or(package_root(path)).or(worktree)
}

pub(super) fn workspace_root(path: &Path) -> Option<&Path> {
    path.ancestors().find(|it| has_section(it, "workspace"))
}

pub(super) fn package_root(path: &Path) -> Option<&Path> {
    path.ancestors().find(|it| it.join("Cargo.toml").is_file())
}

fn has_section(directory: &Path, section: &str) -> bool {
    let text = fs::read_to_string(directory.join("Cargo.toml")).unwrap_or_default();
    text.parse::<toml_edit::DocumentMut>()
        .is_ok_and(|manifest| manifest.contains_key(section))
}

/// `here` and the folders above it, as far as `root`. Outside any project, only a folder that is
/// set up shows that one above belongs to it.
fn up_to_root<'a>(here: &'a Path, root: Option<&'a Path>) -> impl Iterator<Item = &'a Path> {
    here.ancestors().filter(move |directory| match root {
        Some(root) => directory.starts_with(root),
        None => *directory == here || folder_in(directory).is_some_and(|it| is_set_up(&it)),
    })
}

/// One that is set up comes before one that merely has the usual name.
fn folder_in(directory: &Path) -> Option<PathBuf> {
    let usual = USUAL_PLACES.map(|place| directory.join(place));
    let mut places = usual.iter().map(PathBuf::as_path).chain([directory]);
    let set_up = places.find(|place| is_set_up(place));
    let named = usual.iter().find(|place| place.is_dir());
    set_up.or(named.map(PathBuf::as_path)).map(Path::to_owned)
}

fn is_set_up(folder: &Path) -> bool {
    folder.join(FILE_NAME).is_file()
}

/// Links are not followed, and neither are hidden folders or those with built or borrowed files.
fn folders_below(root: &Path, depth: usize, is_wanted: fn(&Path) -> bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut level = vec![root.to_owned()];
    for _ in 0..depth {
        let entries = level.iter().filter_map(|it| fs::read_dir(it).ok());
        let sources = entries.flatten().flatten().filter(|entry| {
            let name = entry.file_name();
            let name = name.to_string_lossy();
            entry.file_type().is_ok_and(|kind| kind.is_dir())
                && !name.starts_with('.')
                && !NOT_SOURCES.contains(&&*name)
        });
        level = sources.map(|it| it.path()).take(MOST_FOLDERS).collect();
        found.extend(level.iter().filter(|it| is_wanted(it)).cloned());
    }
    found
}

fn the_only_one(here: &Path, found: &[PathBuf]) -> Result<PathBuf, Refusal> {
    if let [only] = found {
        return Ok(seen_from(here, only));
    }
    let name = |folder: &PathBuf| seen_from(here, folder).display().to_string();
    let names: Vec<_> = found.iter().take(10).map(name).collect();
    let message = format!(
        "this project has several migration folders: {}",
        names.join(", ")
    );
    let help = "name one with `--source DIR` or MIGRATE_SOURCE, or run the command in its package";
    Err(Diagnostic::of_file(Path::new("."), "settings", message, help).into())
}

/// The way from `here` to `path`. Both are absolute.
fn seen_from(here: &Path, path: &Path) -> PathBuf {
    let mut way = PathBuf::new();
    for directory in here.ancestors() {
        if let Ok(rest) = path.strip_prefix(directory) {
            way.extend(rest);
            break;
        }
        way.push("..");
    }
    if way.as_os_str().is_empty() {
        way.push(".");
    }
    way
}
