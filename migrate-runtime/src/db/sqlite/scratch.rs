//! A database of ours that is attached to the application's connection while a stage is tracked or
//! an undo is merged.
//!
//! Writing to it takes no lock on the application's database. Unlike `temp` it is on the disk
//! whatever `temp_store` says, and SQLCipher encrypts it with the database's key.

use std::fs::OpenOptions;
use std::io;
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::connection::Connection;
use super::error::SqliteError;
use super::quote::literal;
use crate::error::Result;
use crate::storage::StorageError;

/// What the names of our own objects on the connection begin with.
pub(super) const OWN_PREFIX: &str = "migrate~";

/// Its quoted schema name.
pub(super) const SCRATCH: &str = "\"migrate~scratch\"";

const CACHE_KIBIBYTES: u32 = 8 * 1024;

#[derive(Default)]
pub(super) struct ScratchDatabase {
    /// `None` beside a database in memory.
    path: Option<PathBuf>,
    is_encrypted: bool,
    is_attached: bool,
}

impl ScratchDatabase {
    /// Removes the file that a crash has left, so the caller must hold the migration lock.
    pub fn beside(database: Option<&Path>, is_encrypted: bool) -> Self {
        let scratch = Self {
            path: database.map(|database| with_suffix(database, "-migrate-scratch")),
            is_encrypted,
            is_attached: false,
        };
        scratch.remove_files();
        scratch
    }

    /// Does nothing if it is attached already.
    pub async fn attach(&mut self, live: &Connection) -> Result<()> {
        if self.is_attached {
            return Ok(());
        }
        let uri = literal(&self.create_file()?);
        let attached = live.execute(format!("ATTACH {uri} AS {SCRATCH}")).await;
        attached.inspect_err(|_| self.remove_files())?;
        self.is_attached = true;
        let cipher = format!("PRAGMA {SCRATCH}.cipher_provider");
        if self.is_encrypted && self.path.is_some() && live.value(cipher).await?.is_empty() {
            self.detach(live).await?;
            return Err(SqliteError::PoolWithoutKey.into());
        }
        // Either keeps a commit from waiting for this file, and from tying the database's journal
        // to it. The first cannot be set inside a transaction.
        let no_durability = if live.in_transaction().await? {
            "journal_mode = MEMORY"
        } else {
            "synchronous = OFF"
        };
        let settings = format!(
            "PRAGMA {SCRATCH}.{no_durability}; PRAGMA {SCRATCH}.cache_size = -{CACHE_KIBIBYTES}"
        );
        live.execute(settings).await.map(drop)
    }

    /// Discards all that it holds. No transaction may be open.
    pub async fn detach(&mut self, live: &Connection) -> Result<()> {
        if self.is_attached {
            live.execute(format!("DETACH {SCRATCH}")).await?;
            self.is_attached = false;
            self.remove_files();
        }
        Ok(())
    }

    /// Returns what `ATTACH` calls it. SQLite would create a file that others can read.
    fn create_file(&self) -> Result<String> {
        let Some(path) = &self.path else {
            return Ok(":memory:".into());
        };
        self.remove_files();
        create_private_file(path).map_err(|error| StorageError::io("create", path, error))?;
        let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        Ok(format!("file:{path}?cache=private"))
    }

    fn remove_files(&self) {
        if let Some(path) = &self.path {
            let _ = std::fs::remove_file(with_suffix(path, "-journal"));
            let _ = std::fs::remove_file(path);
        }
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.to_owned();
    path.as_mut_os_string().push(suffix);
    path
}

fn create_private_file(path: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path).map(drop)
}
