//! How a file of rows is stored: as zstd frames, one for each chunk, inside an age file if
//! there is a key.

use std::io::{self, Read, Write};

use super::checksum::{Checksum, Hashed, Hasher, read_back_differs};
use super::encryption::{EncryptedFile, Key};
use super::error::StorageError;
use super::place::NewFile;
use super::stored_copy::StoredCopy;
use crate::format::FileEntry;

pub(super) const CHUNK_BYTES: usize = 1 << 20;
const COMPRESSION_LEVEL: i32 = 1;

/// Writes each chunk as a frame, and reads it back at once, while the server is still sending.
pub(super) struct Encoder {
    output: Output,
    compressor: zstd::bulk::Compressor<'static>,
    decompressor: zstd::bulk::Decompressor<'static>,
    frame: Vec<u8>,
    unpacked: Vec<u8>,
}

enum Output {
    /// The hasher has seen all that was read back.
    Clear(Box<dyn NewFile>, Hasher),
    /// It proves by itself that what is stored decrypts to the frames.
    Encrypted(Box<EncryptedFile>),
}

impl Encoder {
    pub fn new(file: Box<dyn NewFile>, key: Option<&Key>) -> io::Result<Self> {
        let output = match key {
            Some(key) => Output::Encrypted(EncryptedFile::new(file, key).map(Box::new)?),
            None => Output::Clear(file, Hasher::default()),
        };
        let mut compressor = zstd::bulk::Compressor::new(COMPRESSION_LEVEL)?;
        compressor.include_checksum(true)?;
        Ok(Self {
            output,
            compressor,
            decompressor: zstd::bulk::Decompressor::new()?,
            frame: Vec::new(),
            unpacked: Vec::new(),
        })
    }

    pub fn append(&mut self, chunk: &[u8]) -> io::Result<()> {
        self.frame.clear();
        self.frame
            .reserve(zstd::zstd_safe::compress_bound(chunk.len()));
        self.compressor.compress_to_buffer(chunk, &mut self.frame)?;
        match &mut self.output {
            Output::Clear(file, hasher) => {
                file.write_all(&self.frame)?;
                file.read_exact(&mut self.frame)?;
                hasher.update(&self.frame);
            }
            Output::Encrypted(file) => file.write_all(&self.frame)?,
        }

        self.unpacked.clear();
        self.unpacked.reserve(chunk.len());
        self.decompressor
            .decompress_to_buffer(&self.frame, &mut self.unpacked)?;
        if self.unpacked != chunk {
            return Err(read_back_differs());
        }
        Ok(())
    }

    /// Syncs the file, and describes it as it is stored. An encrypted one comes with the SHA-256 of
    /// its frames.
    pub fn finish(self) -> io::Result<(Checksum, Option<String>)> {
        match self.output {
            Output::Clear(mut file, hasher) => {
                file.sync()?;
                Ok((hasher.finish(), None))
            }
            Output::Encrypted(file) => file.finish().map(|(stored, clear)| (stored, Some(clear))),
        }
    }
}

/// Gives back the bytes that an [`Encoder`] was given.
pub(super) fn decode<'a>(
    stored: impl Read + Send + 'a,
    key: Option<&Key>,
) -> io::Result<Box<dyn Read + Send + 'a>> {
    Ok(match key {
        Some(key) => Box::new(zstd::Decoder::new(key.decrypt(stored)?)?),
        None => Box::new(zstd::Decoder::new(stored)?),
    })
}

/// Reads a file to its end, and checks that it decodes and is the one that `entry` describes.
pub(super) fn verify(
    copy: &StoredCopy,
    entry: &FileEntry,
    key: Option<&Key>,
) -> Result<(), StorageError> {
    let path = copy.path().join(&entry.name);
    // A disk that fails has lost the file, whereas a store that fails may still have it.
    let is_remote = copy.place.is_remote();
    let mut stored = match copy.read(&entry.name) {
        Err(StorageError::Io { error, .. }) if !is_remote => {
            return Err(StorageError::UnreadableFile { path, error });
        }
        opened => Hashed::new(opened?),
    };
    let decoded_bytes = match decoded_size(&mut stored, key) {
        Ok(size) => size,
        Err(error) if is_remote && stored.read_failed => {
            return Err(StorageError::io("read", &path, error));
        }
        Err(error) => return Err(StorageError::UnreadableFile { path, error }),
    };
    let Checksum { bytes, sha256 } = stored.finish();
    if bytes == entry.bytes && sha256 == entry.sha256 && decoded_bytes == entry.uncompressed_bytes {
        return Ok(());
    }
    Err(StorageError::ChangedFile {
        path,
        bytes,
        sha256,
        expected_bytes: entry.bytes,
        expected_sha256: entry.sha256.clone(),
    })
}

fn decoded_size(stored: impl Read + Send, key: Option<&Key>) -> io::Result<u64> {
    let mut decoder = decode(stored, key)?;
    let mut buffer = vec![0; 1 << 17];
    let mut total = 0;
    loop {
        match decoder.read(&mut buffer)? {
            0 => return Ok(total),
            read => total += read as u64,
        }
    }
}

/// Fills `chunk` up to [`CHUNK_BYTES`], or to the end of `source`.
pub(super) fn fill_chunk(source: &mut impl Read, chunk: &mut Vec<u8>) -> io::Result<()> {
    let room = CHUNK_BYTES - chunk.len();
    source.take(room as u64).read_to_end(chunk)?;
    Ok(())
}
