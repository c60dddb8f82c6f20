//! How a file of rows is stored: as zstd frames, one for each chunk.

use std::io::{self, Read, Write};

use super::checksum::{Checksum, Hashed, Hasher, read_back_differs};
use super::error::StorageError;
use super::place::NewFile;
use super::stored_copy::StoredCopy;
use crate::format::FileEntry;

pub(super) const CHUNK_BYTES: usize = 1 << 20;
const COMPRESSION_LEVEL: i32 = 1;

/// Writes each chunk as a frame, and reads it back at once, while the server is still sending.
pub(super) struct Encoder {
    file: Box<dyn NewFile>,
    /// Has seen all that was read back.
    hasher: Hasher,
    compressor: zstd::bulk::Compressor<'static>,
    decompressor: zstd::bulk::Decompressor<'static>,
    frame: Vec<u8>,
    unpacked: Vec<u8>,
}

impl Encoder {
    pub fn new(file: Box<dyn NewFile>) -> io::Result<Self> {
        let mut compressor = zstd::bulk::Compressor::new(COMPRESSION_LEVEL)?;
        compressor.include_checksum(true)?;
        Ok(Self {
            file,
            hasher: Hasher::default(),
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
        self.file.write_all(&self.frame)?;

        self.file.read_exact(&mut self.frame)?;
        self.hasher.update(&self.frame);
        self.unpacked.clear();
        self.unpacked.reserve(chunk.len());
        self.decompressor
            .decompress_to_buffer(&self.frame, &mut self.unpacked)?;
        if self.unpacked != chunk {
            return Err(read_back_differs());
        }
        Ok(())
    }

    /// Syncs the file, and describes it as it is stored.
    pub fn finish(mut self) -> io::Result<Checksum> {
        self.file.sync()?;
        Ok(self.hasher.finish())
    }
}

/// Gives back the bytes that an [`Encoder`] was given.
pub(super) fn decode(stored: Box<dyn Read + Send>) -> io::Result<Box<dyn Read + Send>> {
    Ok(Box::new(zstd::Decoder::new(stored)?))
}

/// Reads a file to its end, and checks that it decodes and is the one that `entry` describes.
pub(super) fn verify(copy: &StoredCopy, entry: &FileEntry) -> Result<(), StorageError> {
    let path = copy.path().join(&entry.name);
    // A disk that fails has lost the file, whereas a store that fails may still have it.
    let is_remote = copy.place.is_remote();
    let mut stored = match copy.read(&entry.name) {
        Err(StorageError::Io { error, .. }) if !is_remote => {
            return Err(StorageError::UnreadableFile { path, error });
        }
        opened => Hashed::new(opened?),
    };
    let decoded_bytes = match decoded_size(&mut stored) {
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

fn decoded_size(stored: &mut dyn Read) -> io::Result<u64> {
    let mut decoder = zstd::Decoder::new(stored)?;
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
