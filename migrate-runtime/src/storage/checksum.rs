//! The size and the SHA-256 of a stream of bytes.

use std::io::{self, Read, Write};

use sha2::{Digest, Sha256};

#[derive(PartialEq)]
pub(super) struct Checksum {
    pub bytes: u64,
    pub sha256: String,
}

#[derive(Default)]
pub(super) struct Hasher {
    bytes: u64,
    hash: Sha256,
}

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        self.hash.update(bytes);
    }

    pub fn finish(self) -> Checksum {
        Checksum {
            bytes: self.bytes,
            sha256: hex::encode(self.hash.finalize()),
        }
    }
}

/// A reader or a writer that hashes what passes through it.
pub(super) struct Hashed<T> {
    inner: T,
    hasher: Hasher,
    /// Whether a read has failed, which a decoder on top would not tell from its own errors.
    pub read_failed: bool,
}

impl<T> Hashed<T> {
    pub fn new(inner: T) -> Self {
        Self {
            inner,
            hasher: Hasher::default(),
            read_failed: false,
        }
    }

    pub fn finish(self) -> Checksum {
        self.hasher.finish()
    }
}

impl<T: Read> Read for Hashed<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer);
        self.read_failed |= read.is_err();
        let read = read?;
        self.hasher.update(&buffer[..read]);
        Ok(read)
    }
}

impl<T: Write> Write for Hashed<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

/// The error for a file whose stored bytes are not those that were written to it.
pub(super) fn read_back_differs() -> io::Error {
    io::Error::other("it does not read back as it was written")
}
