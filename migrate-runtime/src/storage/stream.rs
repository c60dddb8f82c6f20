//! Compressed files, written and read in bounded memory while the database connection keeps working.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use super::disk;
use super::disk::Hashed;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::{Content, FileEntry};
use crate::support::progress::{Event, Progress};
use crate::support::task::{Task, blocking};

const CHUNK_BYTES: usize = 1 << 20;
const COMPRESSION_LEVEL: i32 = 1;

type Decoder = zstd::Decoder<'static, BufReader<File>>;
/// A coder at work on another thread, which gives it back with its chunk.
type Busy<Coder> = Task<Result<(Coder, Vec<u8>)>>;

/// One file of a draft. A chunk is compressed on another thread while the next is filled.
pub(crate) struct FileWriter {
    path: PathBuf,
    chunk: Vec<u8>,
    written: u64,
    /// Gives back the encoder, and the emptied chunk for reuse.
    compressing: Busy<Encoder>,
    progress: Progress,
}

impl FileWriter {
    pub(super) fn create(path: PathBuf, progress: Progress) -> Self {
        let target = path.clone();
        let compressing = Task::blocking(move || Ok((Encoder::create(&target)?, Vec::new())));
        Self {
            path,
            chunk: Vec::new(),
            written: 0,
            compressing,
            progress,
        }
    }

    /// Cheap for small pieces: they are gathered in memory first.
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while self.chunk.len() + bytes.len() >= CHUNK_BYTES {
            let (fitting, rest) = bytes.split_at(CHUNK_BYTES - self.chunk.len());
            self.chunk.extend_from_slice(fitting);
            self.hand_over().await?;
            bytes = rest;
        }
        self.chunk.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes all that the file at `source` holds.
    pub async fn write_file(&mut self, source: &Path) -> Result<()> {
        let failed = |error| RunError::storage("read", source, error);
        let mut file = File::open(source).map_err(failed)?;
        loop {
            let mut chunk = std::mem::take(&mut self.chunk);
            let filled;
            (filled, file, self.chunk) =
                blocking(move || Ok((fill(&mut file, &mut chunk), file, chunk))).await?;
            filled.map_err(failed)?;
            if self.chunk.len() < CHUNK_BYTES {
                return Ok(());
            }
            self.hand_over().await?;
        }
    }

    async fn hand_over(&mut self) -> Result<()> {
        let (mut encoder, spare) = self.compressing.result().await?;
        let mut chunk = std::mem::replace(&mut self.chunk, spare);
        self.written += chunk.len() as u64;
        self.progress.emit(Event::Bytes(chunk.len() as u64));
        let path = self.path.clone();
        self.compressing = Task::blocking(move || {
            encoder
                .append(&chunk)
                .map_err(|error| write_failed(&path, error))?;
            chunk.clear();
            Ok((encoder, chunk))
        });
        Ok(())
    }

    /// Ends the file. The task that is returned syncs it.
    pub(super) async fn finish(mut self, content: Content) -> Result<Task<Result<FileEntry>>> {
        self.hand_over().await?;
        let (encoder, _) = self.compressing.result().await?;
        let Self { path, written, .. } = self;
        Ok(Task::blocking(move || {
            encoder
                .file
                .sync_all()
                .map_err(|error| write_failed(&path, error))?;
            let (bytes, sha256) = encoder.stored.totals();
            let name = path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            Ok(FileEntry {
                name,
                bytes,
                sha256,
                uncompressed_bytes: written,
                content,
            })
        }))
    }
}

/// Writes each chunk as a zstd frame of its own, and reads it back at once, while the server is still sending.
struct Encoder {
    file: File,
    stored: Hashed<File>,
    compressor: zstd::bulk::Compressor<'static>,
    decompressor: zstd::bulk::Decompressor<'static>,
    frame: Vec<u8>,
    unpacked: Vec<u8>,
}

impl Encoder {
    fn create(path: &Path) -> Result<Self> {
        let file = disk::create_private_file(path)?;
        let opening = || {
            let mut compressor = zstd::bulk::Compressor::new(COMPRESSION_LEVEL)?;
            compressor.include_checksum(true)?;
            let (stored, decompressor) = (
                Hashed::new(File::open(path)?),
                zstd::bulk::Decompressor::new()?,
            );
            Ok(Self {
                file,
                stored,
                compressor,
                decompressor,
                frame: Vec::new(),
                unpacked: Vec::new(),
            })
        };
        opening().map_err(|error| write_failed(path, error))
    }

    fn append(&mut self, chunk: &[u8]) -> io::Result<()> {
        self.frame.clear();
        self.frame
            .reserve(zstd::zstd_safe::compress_bound(chunk.len()));
        self.compressor.compress_to_buffer(chunk, &mut self.frame)?;
        self.file.write_all(&self.frame)?;

        self.stored.read_exact(&mut self.frame)?;
        self.unpacked.clear();
        self.unpacked.reserve(chunk.len());
        self.decompressor
            .decompress_to_buffer(&self.frame, &mut self.unpacked)?;
        if self.unpacked == chunk {
            Ok(())
        } else {
            Err(io::Error::other("it does not read back as it was written"))
        }
    }
}

fn write_failed(path: &Path, error: io::Error) -> RunError {
    RunError::storage("write", path, error)
        .help("make room there, or name another folder with --backup-dir")
}

/// Reads a stored file to its end, and checks that it is the one `entry` describes and that it decompresses.
pub(super) fn verify(path: &Path, entry: &FileEntry) -> Result<()> {
    let damaged = |why: String| {
        RunError::new(
            ErrorKind::BadBackup,
            format!("{} is damaged: {why}", path.display()),
        )
    };
    let mut file = Hashed::new(File::open(path).map_err(|error| damaged(error.to_string()))?);
    let unpacked = zstd::Decoder::new(&mut file).and_then(|mut decoder| {
        let (mut buffer, mut total) = (vec![0; 1 << 17], 0);
        loop {
            match decoder.read(&mut buffer)? {
                0 => return Ok(total),
                read => total += read as u64,
            }
        }
    });
    let unpacked = unpacked.map_err(|error| damaged(error.to_string()))?;
    let (bytes, sha256) = file.totals();
    if (bytes, &sha256, unpacked) != (entry.bytes, &entry.sha256, entry.uncompressed_bytes) {
        let expected = format!("{} bytes with checksum {}", entry.bytes, entry.sha256);
        return Err(damaged(format!(
            "it has {bytes} bytes with checksum {sha256}, but the manifest says {expected}"
        )));
    }
    Ok(())
}

/// One file of a backup, decompressed a chunk ahead of its reader.
pub(crate) struct FileReader {
    path: PathBuf,
    ahead: Option<Busy<Decoder>>,
    progress: Progress,
}

impl FileReader {
    pub(super) fn open(path: PathBuf, progress: Progress) -> Result<Self> {
        let decoder = File::open(&path).and_then(zstd::Decoder::new);
        let decoder = decoder.map_err(|error| RunError::storage("read", &path, error))?;
        Ok(Self {
            ahead: Some(Self::read_ahead(decoder, path.clone())),
            path,
            progress,
        })
    }

    fn read_ahead(mut decoder: Decoder, path: PathBuf) -> Busy<Decoder> {
        Task::blocking(move || {
            let mut chunk = Vec::new();
            fill(&mut decoder, &mut chunk)
                .map_err(|error| RunError::storage("read", &path, error))?;
            Ok((decoder, chunk))
        })
    }

    /// The next piece, cut at no particular place; `None` at the end.
    pub async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(mut ahead) = self.ahead.take() else {
            return Ok(None);
        };
        let (decoder, chunk) = ahead.result().await?;
        if chunk.len() == CHUNK_BYTES {
            self.ahead = Some(Self::read_ahead(decoder, self.path.clone()));
        }
        self.progress.emit(Event::Bytes(chunk.len() as u64));
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    }
}

/// Fills `chunk` up to the chunk size, or to the end of `source`.
fn fill(source: &mut impl Read, chunk: &mut Vec<u8>) -> io::Result<()> {
    source
        .take((CHUNK_BYTES - chunk.len()) as u64)
        .read_to_end(chunk)
        .map(drop)
}
