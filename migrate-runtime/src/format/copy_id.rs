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
pub(crate) struct CopyId(String);

impl CopyId {
    /// The id of the copy at `path`.
    pub fn of(path: &Path) -> Self {
        Self(split(&path.to_string_lossy()).1)
    }

    /// Where the copy is if the backup folder is `root`.
    pub(crate) fn under(&self, root: &Path) -> PathBuf {
        root.join(split(&self.0).1)
    }

    /// The backup folder that an id of format version 1 was written with.
    pub fn former_root(&self) -> Option<PathBuf> {
        let (root, _) = split(&self.0);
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
            assert_eq!(id.under(Path::new("/new")), Path::new("/new").join(inside));
            assert_eq!(id.former_root(), former_root.map(PathBuf::from));
        }
    }
}
