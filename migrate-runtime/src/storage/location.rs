//! Where backups go, and where they must not.

use std::path::{Component, Path, PathBuf};

use etcetera::BaseStrategy;

use crate::error::{ErrorKind, Result, RunError};

const WAYS_TO_CHOOSE: &str = "--backup-dir, MIGRATE_BACKUP_DIR or `Runner::backup_dir`";

/// The backup directory as an absolute path without symlinks. It need not exist yet.
pub(super) fn resolve(configured: Option<&Path>) -> Result<PathBuf> {
    let from_environment = || {
        std::env::var_os("MIGRATE_BACKUP_DIR")
            .filter(|path| !path.is_empty())
            .map(PathBuf::from)
    };
    let path = match configured.map(Path::to_owned).or_else(from_environment) {
        Some(path) => path,
        None => state_directory()?.join("migrate").join("backups"),
    };
    refuse_url(&path)?;
    let absolute =
        std::path::absolute(&path).map_err(|error| RunError::storage("find", &path, error))?;
    let mut resolved = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    if resolved.to_str().is_none() {
        let message = format!(
            "the backup folder's path, {}, is not UTF-8",
            resolved.display()
        );
        return Err(RunError::new(ErrorKind::Storage, message)
            .help(format!("name another with {WAYS_TO_CHOOSE}")));
    }
    Ok(resolved)
}

/// As a path, `s3://bucket` would be a local folder named `s3:`.
fn refuse_url(path: &Path) -> Result<()> {
    let path = path.to_string_lossy();
    let Some((scheme, _)) = path.trim_start().split_once(":/") else {
        return Ok(());
    };
    let is_of_a_scheme = |letter: char| letter.is_ascii_alphanumeric() || "+-.:".contains(letter);
    // One letter is a drive on Windows.
    if scheme.len() < 2 || !scheme.chars().all(is_of_a_scheme) {
        return Ok(());
    }
    // The rest of a URL may hold a password.
    let message =
        format!("the backup folder is a URL ({scheme}://…), but backups can only go to a folder");
    Err(RunError::new(ErrorKind::Usage, message).help(format!(
        "give the path of a local or mounted folder in {WAYS_TO_CHOOSE}"
    )))
}

fn state_directory() -> Result<PathBuf> {
    let strategy = etcetera::choose_base_strategy().map_err(|error| {
        RunError::new(
            ErrorKind::Storage,
            "this account has no home directory to keep backups in",
        )
        .help(format!("name a folder with {WAYS_TO_CHOOSE}"))
        .caused_by(error)
    })?;
    Ok(strategy.state_dir().unwrap_or_else(|| strategy.data_dir()))
}

pub(super) fn refuse_git_worktree(root: &Path) -> Result<()> {
    // `.git` is a folder in a clone, and a file in a linked worktree or a submodule.
    let Some(worktree) = root.ancestors().find(|folder| folder.join(".git").exists()) else {
        return Ok(());
    };
    let message = format!(
        "the backup folder {} is inside the git worktree {}, where the data could be committed or cleaned away",
        root.display(),
        worktree.display()
    );
    Err(RunError::new(ErrorKind::Storage, message)
        .help(format!("name a folder outside it with {WAYS_TO_CHOOSE}")))
}

pub(super) fn container_warning(root: &Path) -> Option<String> {
    let mounts = std::fs::read_to_string("/proc/self/mounts").ok()?;
    let marked = ["/.dockerenv", "/run/.containerenv"]
        .iter()
        .any(|marker| Path::new(marker).exists());
    is_container_storage(root, &mounts, marked).then(|| {
        format!(
            "the backup folder {} looks like the container's own storage, which goes with the container; \
             mount a volume there, or name one with --backup-dir or MIGRATE_BACKUP_DIR",
            root.display()
        )
    })
}

fn is_container_storage(folder: &Path, mounts: &str, in_container: bool) -> bool {
    let holding = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(1);
        let (point, kind) = (fields.next()?.replace("\\040", " "), fields.next()?);
        folder.starts_with(&point).then_some((point, kind))
    });
    holding
        .max_by_key(|(point, _)| point.len())
        .is_some_and(|(point, kind)| {
            kind.contains("overlay") || (in_container && (point == "/" || kind == "tmpfs"))
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_is_told_from_the_containers_own_layer() {
        let mounts = "overlay / overlay rw 0 0\n/dev/sda1 /my\\040data ext4 rw 0 0\n";
        assert!(is_container_storage(
            Path::new("/root/backups"),
            mounts,
            false
        ));
        assert!(!is_container_storage(
            Path::new("/my data/backups"),
            mounts,
            true
        ));
        assert!(!is_container_storage(
            Path::new("/root/backups"),
            "/dev/sda1 / ext4 rw 0 0",
            false
        ));
    }
}
