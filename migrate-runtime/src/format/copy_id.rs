//! Naming a copy in a way that holds wherever the backup folder is mounted.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// What a snapshot's folder is called inside its run's backup, before the stage's number.
pub(crate) const SNAPSHOT_PREFIX: &str = "snapshot-";

/// A backup's, snapshot's or rescue copy's place inside the backup folder.
///
/// Format version 1 stored an absolute path here, which ends in the id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct CopyId(PathBuf);

impl CopyId {
    /// The id of the copy whose path from the backup folder is `relative`.
    pub fn new(relative: impl Into<PathBuf>) -> Self {
        Self(relative.into())
    }

    /// The id of the copy at `path`, as the journal stores it.
    pub fn of(path: &Path) -> Self {
        let (_, id) = split(&path.to_string_lossy());
        Self::new(id)
    }

    pub fn as_path(&self) -> &Path {
        &self.0
    }

    /// The same id without the backup folder that format version 1 put before it.
    pub fn without_former_root(&self) -> Self {
        Self::of(&self.0)
    }

    /// The backup folder that an id of format version 1 was written with.
    pub fn former_root(&self) -> Option<PathBuf> {
        let stored = self.0.to_string_lossy();
        let (root, _) = split(&stored);
        if root.is_empty() {
            None
        } else {
            Some(root.into())
        }
    }
}

/// The backup folder and the id in a path, which may have been written on another operating system.
fn split(path: &str) -> (&str, String) {
    let (parent, name) = split_last(path);
    // The backup of a database called `snapshot` has the prefix too, but a time follows it.
    let is_snapshot = name
        .strip_prefix(SNAPSHOT_PREFIX)
        .is_some_and(|rest| !rest.contains('T'));
    if is_snapshot {
        let (root, backup) = split_last(parent);
        (root, format!("{backup}/{name}"))
    } else {
        (parent, name.to_owned())
    }
}

fn split_last(path: &str) -> (&str, &str) {
    path.rsplit_once(['/', '\\']).unwrap_or(("", path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_lead_to_the_same_place() {
        let cases = [
            (
                "shop-20260102T030405.678Z",
                "shop-20260102T030405.678Z",
                None,
            ),
            (
                "/old/shop-1T/snapshot-0002",
                "shop-1T/snapshot-0002",
                Some("/old"),
            ),
            ("shop-1T/snapshot-0002-2", "shop-1T/snapshot-0002-2", None),
            // The database is called `snapshot`.
            (
                "/old/snapshot-20260102T030405.678Z",
                "snapshot-20260102T030405.678Z",
                Some("/old"),
            ),
        ];
        for (stored, inside, former_root) in cases {
            let id = CopyId(stored.into());
            assert_eq!(id.without_former_root(), CopyId::new(inside));
            assert_eq!(id.former_root(), former_root.map(PathBuf::from));
        }
    }
}
