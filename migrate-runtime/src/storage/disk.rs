//! Files and folders that only their owner can read.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{self, BufWriter, Read, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::error::{Result, RunError};
use crate::format::{BackupKind, Manifest};

pub(super) fn create_private_folders(path: &Path) -> Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder
        .recursive(true)
        .create(path)
        .map_err(|error| RunError::storage("create the folder", path, error))
}

pub(super) fn create_private_file(path: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    options.mode(0o600);
    options
        .write(true)
        .create_new(true)
        .open(path)
        .map_err(|error| RunError::storage("create", path, error))
}

/// Creates a file with what `fill` writes, syncs it and reads it back. Returns its SHA-256.
pub(super) fn write_checked(
    path: &Path,
    fill: &dyn Fn(&mut BufWriter<Hashed<File>>) -> io::Result<()>,
) -> Result<String> {
    let mut file = BufWriter::new(Hashed::new(create_private_file(path)?));
    let writing = || {
        fill(&mut file)?;
        let written = file.into_inner()?;
        written.inner.sync_all()?;
        let mut stored = Hashed::new(File::open(path)?);
        io::copy(&mut stored, &mut io::sink())?;
        let totals = written.totals();
        if stored.totals() == totals {
            Ok(totals.1)
        } else {
            Err(io::Error::other("it does not read back as it was written"))
        }
    };
    writing().map_err(|error| RunError::storage("write", path, error))
}

/// Makes a folder's entries durable. Windows has no such call, and needs none.
pub(super) fn sync_folder(path: &Path) -> Result<()> {
    if cfg!(unix) {
        File::open(path)
            .and_then(|folder| folder.sync_all())
            .map_err(|error| RunError::storage("sync", path, error))?;
    }
    Ok(())
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    crate::support::sql::hex(&Sha256::digest(bytes))
}

/// A short part of a file name that hints at `name`, and means nothing to a path or a shell.
pub(super) fn safe_file_name(name: &str) -> String {
    let safe = name.chars().take(48).map(|letter| {
        if letter.is_ascii_alphanumeric() {
            letter
        } else {
            '_'
        }
    });
    safe.collect()
}

/// Counts and hashes what passes through it.
pub(super) struct Hashed<T> {
    inner: T,
    bytes: u64,
    hash: Sha256,
}

impl<T> Hashed<T> {
    pub fn new(inner: T) -> Self {
        Self {
            inner,
            bytes: 0,
            hash: Sha256::new(),
        }
    }

    fn note(&mut self, bytes: &[u8]) -> usize {
        self.bytes += bytes.len() as u64;
        self.hash.update(bytes);
        bytes.len()
    }

    pub fn totals(self) -> (u64, String) {
        (self.bytes, crate::support::sql::hex(&self.hash.finalize()))
    }
}

impl<T: Read> Read for Hashed<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner
            .read(buffer)
            .map(|read| self.note(&buffer[..read]))
    }
}

impl<T: Write> Write for Hashed<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner
            .write(bytes)
            .map(|written| self.note(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// The name that a copy's folder is given.
pub(super) fn folder_name(manifest: &Manifest) -> String {
    let suffix = if manifest.kind == BackupKind::Rescue {
        "-rescue"
    } else {
        ""
    };
    let time = manifest.created_at.format("%Y%m%dT%H%M%S%.3fZ");
    format!(
        "{}-{time}{suffix}",
        safe_file_name(&manifest.origin.database)
    )
}
