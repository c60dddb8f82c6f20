//! Opening a stored copy as a database.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::error::SqliteError;
use crate::db::sqlite::quote::literal;
use crate::error::Result;
use crate::storage::{Backup, Scratch, StorageError};
use crate::support::task::blocking;

/// The fact in a manifest that says how the copy is encrypted.
pub(super) const ENCRYPTION_FACT: &str = "encryption";

/// A copy's database file, decompressed and open for reading.
pub(in crate::db::sqlite) struct UnpackedCopy {
    pub connection: Connection,
    pub is_encrypted: bool,
    path: PathBuf,
    scratch: Scratch,
}

impl UnpackedCopy {
    pub async fn new(backup: &Backup, connector: &Connector) -> Result<Self> {
        let [entry] = backup.manifest.files.as_slice() else {
            return Err(SqliteError::NotOneDatabaseFile(backup.path().to_owned()).into());
        };
        let scratch = backup.scratch_for_rows(connector.folder.as_deref())?;
        let (path, mut file) = scratch.file("unpacked.db")?;
        let not_written = |error| StorageError::io("write", &path, error);
        let mut reader = backup.read(entry)?;
        while let Some(chunk) = reader.next_chunk().await? {
            let writing = move || Ok(file.write_all(&chunk).map(|()| file));
            file = blocking(writing).await?.map_err(not_written)?;
        }
        let is_encrypted = backup.manifest.facts.contains_key(ENCRYPTION_FACT);
        let connection = if is_encrypted {
            open_encrypted(&path, connector).await?
        } else {
            if entry.uncompressed_bytes > 0 {
                clear_wal_mode(&mut file).map_err(not_written)?;
            }
            Connection::to_unpacked_copy(&path).await?
        };
        Ok(Self {
            connection,
            is_encrypted,
            path,
            scratch,
        })
    }

    /// The same database in pages of `bytes` bytes. `VACUUM INTO` keeps the rowids.
    pub async fn with_page_size(self, bytes: &str) -> Result<Self> {
        if self.connection.value("PRAGMA page_size").await? == bytes {
            return Ok(self);
        }
        let (path, _) = self.scratch.file("resized.db")?;
        let target = literal(&path.to_string_lossy());
        let resize = format!("PRAGMA page_size = {bytes}; VACUUM INTO {target}");
        let writable = Connection::to_scratch_file(&self.path).await?;
        writable.execute(resize).await?;
        writable.close().await?;
        Ok(Self {
            connection: Connection::to_unpacked_copy(&path).await?,
            path,
            ..self
        })
    }
}

/// The copies that one undo has needed, so that each is unpacked only once.
#[derive(Default)]
pub(in crate::db::sqlite) struct UnpackedCopies(HashMap<PathBuf, UnpackedCopy>);

impl UnpackedCopies {
    pub async fn open(&mut self, backup: &Backup, connector: &Connector) -> Result<&Connection> {
        if !self.0.contains_key(backup.path()) {
            let unpacked = UnpackedCopy::new(backup, connector).await?;
            self.0.insert(backup.path().into(), unpacked);
        }
        Ok(&self.0[backup.path()].connection)
    }

    /// Removes the others if opening `next` would make more than `most`.
    pub async fn make_room(&mut self, next: &Backup, most: usize) -> Result<()> {
        if self.0.len() >= most && !self.0.contains_key(next.path()) {
            for copy in std::mem::take(&mut self.0).into_values() {
                copy.connection.close().await?;
            }
        }
        Ok(())
    }
}

/// Two bytes of the header say whether a file is in WAL mode. With them cleared, the database that
/// is restored into keeps its own mode.
fn clear_wal_mode(file: &mut File) -> io::Result<()> {
    const FORMAT_VERSIONS_OFFSET: u64 = 18;
    const ROLLBACK_JOURNAL: [u8; 2] = [1, 1];
    file.seek(SeekFrom::Start(FORMAT_VERSIONS_OFFSET))?;
    file.write_all(&ROLLBACK_JOURNAL)
}

async fn open_encrypted(path: &Path, connector: &Connector) -> Result<Connection> {
    if !connector.is_encrypted() {
        return Err(SqliteError::OnlyBackupEncrypted.into());
    }
    let opened = connector.open_copy(path).await;
    let copy = opened.map_err(SqliteError::WrongKey)?;
    // SQLCipher tries the key only when it reads a page.
    let read = copy.query("SELECT count(*) FROM main.sqlite_schema").await;
    read.map_err(SqliteError::WrongKey)?;
    Ok(copy)
}
