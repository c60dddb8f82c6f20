//! Migration folders.

use std::cell::{Cell, RefCell};
use std::fs;
use std::path::{Path, PathBuf};

use crate::Dialect;

/// A migration folder on disk. Its files count as legacy, and so need no header, until
/// [`Self::strict`].
pub struct Folder {
    path: PathBuf,
    dialect: Dialect,
    strict: Cell<bool>,
    settings: RefCell<String>,
}

impl Folder {
    /// Makes the folder and its `migrate.toml`.
    pub fn create(path: PathBuf, dialect: Dialect) -> Self {
        let folder = Self {
            path,
            dialect,
            strict: Cell::new(false),
            settings: RefCell::default(),
        };
        folder.settings("");
        folder
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Writes or replaces a file, which may lie in a subfolder.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    /// Deletes a file.
    pub fn remove(&self, name: &str) -> &Self {
        fs::remove_file(self.path.join(name)).unwrap();
        self
    }

    /// Deletes every migration.
    pub fn clear(&self) -> &Self {
        fs::remove_dir_all(&self.path).unwrap();
        self.write_settings()
    }

    /// Holds the files to every rule.
    pub fn strict(&self) -> &Self {
        self.strict.set(true);
        self.write_settings()
    }

    /// Replaces what `migrate.toml` says beyond `dialects` and `legacy_through`.
    pub fn settings(&self, toml: &str) -> &Self {
        self.settings.replace(toml.into());
        self.write_settings()
    }

    fn write_settings(&self) -> &Self {
        let legacy = if self.strict.get() {
            ""
        } else {
            "legacy_through = 999999999999999999\n"
        };
        let dialect = self.dialect.name();
        self.file(
            "migrate.toml",
            format!(
                "dialects = [\"{dialect}\"]\n{legacy}{}\n",
                self.settings.borrow()
            ),
        )
    }
}
