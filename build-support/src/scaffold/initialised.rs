//! The report of `cargo migrate init`.

use std::fmt;
use std::path::PathBuf;

use migrate_plan::Dialect;
use serde::Serialize;

use crate::diagnostic::Diagnostic;

/// What `init` did, and what is left to the user.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Initialised {
    /// The layout of the migrations that were there.
    pub layout: Option<&'static str>,
    /// How many there were.
    pub migrations: usize,
    /// The dialects in `migrate.toml`.
    pub dialects: Vec<Dialect>,
    /// The files created or edited.
    #[serde(serialize_with = "super::files::lossy_paths")]
    pub written: Vec<PathBuf>,
    /// What to do next.
    pub notes: Vec<String>,
    /// What `check` now says about the folder.
    pub diagnostics: Vec<Diagnostic>,
}

impl fmt::Display for Initialised {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dialects = self
            .dialects
            .iter()
            .map(Dialect::to_string)
            .collect::<Vec<_>>()
            .join(" and ");
        match (self.layout, self.migrations) {
            (Some(layout), 1) => write!(formatter, "Found 1 migration ({layout}) for {dialects}")?,
            (Some(layout), count) => write!(
                formatter,
                "Found {count} migrations ({layout}) for {dialects}"
            )?,
            (None, _) => write!(formatter, "The folder is ready for {dialects}")?,
        }
        let here = std::env::current_dir().unwrap_or_default();
        for path in &self.written {
            let path = path.strip_prefix(&here).unwrap_or(path);
            write!(formatter, "\nWrote {}", path.display())?;
        }
        for note in &self.notes {
            write!(formatter, "\nnote: {note}")?;
        }
        for diagnostic in &self.diagnostics {
            write!(formatter, "\n\n{}", diagnostic.render(false))?;
        }
        Ok(())
    }
}
