//! Keeping copies where git cannot commit them.
//!
//! This reads git's files itself, because an image seldom has the program. Where it cannot be sure
//! that git ignores a folder, the folder is refused.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::ignore_pattern::{Entry, Pattern};
use super::location::is_default_under_home;
use crate::error::Result;
use crate::storage::error::StorageError;
use crate::storage::private_files::create_private_file;

const IGNORE_FILE: &str = ".gitignore";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// The folder is in no worktree, or git ignores it.
    Unseen,
    /// It is the default folder under a repository at the home directory. [`hide_folder`] makes it
    /// safe.
    AmongDotfiles,
}

/// Refuses a folder whose copies `git add` could pick up.
pub(super) fn check_folder(folder: &Path) -> Result<Standing, StorageError> {
    // `.git` is a folder in a clone, and a file in a linked worktree or a submodule.
    let Some(worktree) = folder.ancestors().find(|above| above.join(".git").exists()) else {
        return Ok(Standing::Unseen);
    };
    if ignores_copies(worktree, folder) == Some(true) {
        return Ok(Standing::Unseen);
    }
    if is_default_under_home(folder, worktree) {
        return Ok(Standing::AmongDotfiles);
    }
    Err(StorageError::FolderInWorktree {
        folder: folder.to_owned(),
        worktree: worktree.to_owned(),
    })
}

/// Makes git ignore all that `folder` holds, unless its owner has put other rules there.
pub(super) fn hide_folder(folder: &Path) -> Result<()> {
    let path = folder.join(IGNORE_FILE);
    let mut file = match create_private_file(&path) {
        Err(_) if path.exists() => return Ok(()),
        file => file?,
    };
    if let Err(error) = file.write_all(b"*\n") {
        // An empty file would pass for the owner's next time.
        let _ = std::fs::remove_file(&path);
        return Err(StorageError::io("write", &path, error).into());
    }
    Ok(())
}

/// Whether git ignores `folder`, a folder above it, or every copy in it. `None` if a file with
/// rules cannot be read.
fn ignores_copies(worktree: &Path, folder: &Path) -> Option<bool> {
    let mut entries = Vec::new();
    for name in folder.strip_prefix(worktree).ok()? {
        entries.push(Entry::Named(name.to_str()?));
    }
    entries.push(Entry::AnyCopy);

    // Each pattern with the depth of the folder that it is relative to. The last match decides.
    let mut rules = Vec::new();
    let add_rules = |depth: usize, text: &str, to: &mut Vec<(usize, Pattern)>| {
        let lines = text.trim_start_matches('\u{feff}').lines();
        to.extend(lines.filter_map(Pattern::parse).map(|rule| (depth, rule)));
    };
    let repository = repository_of(worktree)?;
    let personal = personal_ignore_file(&repository).and_then(|path| read_if_present(&path));
    add_rules(0, &personal.unwrap_or_default(), &mut rules);
    add_rules(
        0,
        &read_if_present(&repository.join("info/exclude"))?,
        &mut rules,
    );

    let mut parent = worktree.to_owned();
    for (depth, entry) in entries.iter().enumerate() {
        let file = parent.join(IGNORE_FILE);
        // Only old versions of git follow such a link.
        if file.is_symlink() {
            return None;
        }
        add_rules(depth, &read_if_present(&file)?, &mut rules);
        let matches = |(base, rule): &&(usize, Pattern)| rule.matches(&entries[*base..=depth]);
        // Git does not look inside an ignored folder, so no rule further down can undo this.
        if rules
            .iter()
            .rfind(matches)
            .is_some_and(|(_, rule)| !rule.is_negated)
        {
            return Some(true);
        }
        if let Entry::Named(name) = entry {
            parent.push(name);
        }
    }
    Some(false)
}

/// The folder with the `config` and `info` that all worktrees of a repository share.
fn repository_of(worktree: &Path) -> Option<PathBuf> {
    let mut folder = worktree.join(".git");
    if folder.is_file() {
        let link = read_if_present(&folder)?;
        folder = worktree.join(link.strip_prefix("gitdir:")?.trim());
    }
    let common = read_if_present(&folder.join("commondir"))?;
    Some(folder.join(common.trim()))
}

/// The account's own list of patterns. `None` if the configuration is not plain enough to tell.
fn personal_ignore_file(repository: &Path) -> Option<PathBuf> {
    if std::env::vars_os().any(|(name, _)| name.to_string_lossy().starts_with("GIT_CONFIG")) {
        return None;
    }
    let home = etcetera::home_dir().ok()?;
    let settings = match std::env::var_os("XDG_CONFIG_HOME") {
        Some(folder) if !folder.is_empty() => Path::new(&folder).join("git"),
        _ => home.join(".config/git"),
    };
    let mut file = settings.join("ignore");
    for config in [
        PathBuf::from("/etc/gitconfig"),
        settings.join("config"),
        home.join(".gitconfig"),
        repository.join("config"),
    ] {
        let mut section = String::new();
        for line in read_if_present(&config)?.lines().map(str::trim) {
            let lower = line.to_lowercase();
            if line.starts_with('[') {
                section.clone_from(&lower);
            }
            if lower.starts_with("[include") || lower.starts_with("worktreeconfig") {
                return None;
            }
            if line.starts_with(['#', ';']) || !lower.contains("excludesfile") {
                continue;
            }
            let (key, value) = line.split_once('=')?;
            let is_plain = section == "[core]"
                && key.trim().eq_ignore_ascii_case("excludesfile")
                && !value.contains(['"', '\\', '#', ';']);
            if !is_plain {
                return None;
            }
            file = match value.trim().strip_prefix("~/") {
                Some(rest) => home.join(rest),
                None => value.trim().into(),
            };
        }
    }
    Some(file).filter(|file| file.is_absolute())
}

/// A missing file is an empty one. `None` if it is there and cannot be read.
fn read_if_present(path: &Path) -> Option<String> {
    match std::fs::read(path) {
        Ok(bytes) => Some(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Some(String::new())
        }
        Err(_) => None,
    }
}
