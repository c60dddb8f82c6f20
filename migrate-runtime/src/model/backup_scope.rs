//! How much a run copies.

use std::str::FromStr;

/// How much a run copies, as `backup_scope` in `migrate.toml` says. Either can be undone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BackupScope {
    /// The whole database before the run, and a snapshot of each table before it changes.
    Full,
    /// Only what an undo could need. A run with a statement of unknown effect takes the full backup
    /// all the same.
    Affected,
}

impl FromStr for BackupScope {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "full" => Ok(Self::Full),
            "affected" => Ok(Self::Affected),
            _ => Err("the backup's scope is `full` or `affected`"),
        }
    }
}
