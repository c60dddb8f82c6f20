//! Writing one file of a draft in bounded memory, while the database connection keeps working.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::codec::{CHUNK_BYTES, Encoder, fill_chunk};
use super::encryption::Key;
use super::error::StorageError;
use super::names::encrypted_file_name;
use super::stored_copy::StoredCopy;
use crate::error::Result;
use crate::format::{ClearFile, Content, FileEntry};
use crate::support::fault;
use crate::support::progress::{Event, Progress};
use crate::support::task::{Task, blocking};

/// One file of a draft. A chunk is compressed on another thread while the next is filled.
pub(crate) struct FileWriter {
    name: String,
    /// The same as `name`, unless the file is encrypted.
    clear_name: String,
    path: PathBuf,
    chunk: Vec<u8>,
    uncompressed_bytes: u64,
    /// Gives back the encoder, and the emptied chunk for reuse.
    compressing: Task<Result<(Encoder, Vec<u8>)>>,
    progress: Progress,
}

impl FileWriter {
    pub(super) fn create(
        copy: StoredCopy,
        clear_name: String,
        key: Option<Key>,
        progress: Progress,
    ) -> Self {
        let name = match key {
            Some(_) => encrypted_file_name(&clear_name),
            None => clear_name.clone(),
        };
        let path = copy.path().join(&name);
        let file = name.clone();
        let compressing = Task::blocking(move || {
            let encoder = Encoder::new(copy.create(&file)?, key.as_ref())
                .map_err(|error| not_written(copy.path().join(file), error))?;
            Ok((encoder, Vec::new()))
        });
        Self {
            name,
            clear_name,
            path,
            chunk: Vec::new(),
            uncompressed_bytes: 0,
            compressing,
            progress,
        }
    }

    /// Small pieces are cheap, because they are gathered in memory first.
    #[cfg_attr(not(any(feature = "postgres", feature = "mysql")), expect(dead_code))]
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while self.chunk.len() + bytes.len() >= CHUNK_BYTES {
            let (fitting, rest) = bytes.split_at(CHUNK_BYTES - self.chunk.len());
            self.chunk.extend_from_slice(fitting);
            self.compress_chunk().await?;
            bytes = rest;
        }
        self.chunk.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes all that the local file at `source` holds.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub async fn write_file(&mut self, source: &Path) -> Result<()> {
        fault::point("before-packing");
        let unreadable = |error| StorageError::io("read", source, error);
        let mut file = File::open(source).map_err(unreadable)?;
        loop {
            let mut chunk = std::mem::take(&mut self.chunk);
            let filling = move || Ok(fill_chunk(&mut file, &mut chunk).map(|()| (file, chunk)));
            let (same_file, filled) = blocking(filling).await?.map_err(unreadable)?;
            file = same_file;
            self.chunk = filled;
            if self.chunk.len() < CHUNK_BYTES {
                return Ok(());
            }
            self.compress_chunk().await?;
        }
    }

    /// Waits for the chunk before, and starts compressing this one.
    async fn compress_chunk(&mut self) -> Result<()> {
        let (mut encoder, spare) = self.compressing.result().await?;
        let mut chunk = std::mem::replace(&mut self.chunk, spare);
        self.uncompressed_bytes += chunk.len() as u64;
        self.progress.emit(Event::Bytes(chunk.len() as u64));
        let path = self.path.clone();
        self.compressing = Task::blocking(move || {
            encoder
                .append(&chunk)
                .map_err(|error| not_written(path, error))?;
            chunk.clear();
            Ok((encoder, chunk))
        });
        Ok(())
    }

    /// Ends the file. The task that is returned syncs it.
    pub(super) async fn finish(mut self, content: Content) -> Result<Task<Result<FileEntry>>> {
        self.compress_chunk().await?;
        let (encoder, _) = self.compressing.result().await?;
        Ok(Task::blocking(move || {
            let (stored, clear_sha256) = encoder
                .finish()
                .map_err(|error| not_written(self.path, error))?;
            Ok(FileEntry {
                name: self.name,
                bytes: stored.bytes,
                sha256: stored.sha256,
                uncompressed_bytes: self.uncompressed_bytes,
                clear: clear_sha256.map(|sha256| ClearFile {
                    name: self.clear_name,
                    sha256,
                }),
                content,
            })
        }))
    }
}

fn not_written(path: PathBuf, error: io::Error) -> StorageError {
    StorageError::RowsNotWritten { path, error }
}
