//! The file that the database is in, if it has one.

use std::path::{Path, PathBuf};

use super::connection::Connection;
use crate::error::Result;

#[derive(Default)]
pub(super) struct DatabaseFile {
    /// `None` for a database in memory.
    path: Option<PathBuf>,
}

impl DatabaseFile {
    pub async fn read(connection: &Connection) -> Result<Self> {
        let databases = connection.query("PRAGMA database_list").await?;
        let path = match databases.first().map(|main| main.text(2)) {
            None | Some("") => None,
            Some(file) => Some(Path::new(file).canonicalize().unwrap_or(file.into())),
        };
        Ok(Self { path })
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// What reports and backups call the database.
    pub fn name(&self) -> String {
        match self.path().and_then(Path::file_stem) {
            Some(stem) => stem.to_string_lossy().into(),
            None => "memory".into(),
        }
    }

    pub fn identity(&self) -> String {
        match self.path() {
            Some(path) => path.display().to_string(),
            None => ":memory:".into(),
        }
    }

    /// The journal mode that we use in place of one that could damage the database.
    pub fn safe_journal_mode(&self) -> &'static str {
        match self.path {
            Some(_) => "DELETE",
            None => "MEMORY",
        }
    }
}
