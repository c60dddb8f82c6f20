//! Writing an age file, and proving on the way that what is stored decrypts to what was written.

use std::collections::VecDeque;
use std::io::{self, BufReader, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use age::stream::{StreamReader, StreamWriter};

use super::key::Key;
use crate::storage::checksum::{Checksum, Hasher, read_back_differs};
use crate::storage::place::NewFile;

/// The age format encrypts in pieces of this size, and its writer holds the last one back.
const PIECE_BYTES: usize = 64 * 1024;

pub(in crate::storage) struct EncryptedFile {
    writer: StreamWriter<Stored>,
    checker: Checker,
}

impl EncryptedFile {
    pub fn new(file: Box<dyn NewFile>, key: &Key) -> io::Result<Self> {
        let read_back = ReadBack::default();
        let writer = key.encrypt(Stored {
            file,
            hasher: Hasher::default(),
            read_back: read_back.clone(),
        })?;
        let checker = Checker {
            // This opens the stored header with the identity, just as a restore will.
            reader: key.decrypt(read_back).map_err(does_not_decrypt)?,
            unchecked: Vec::new(),
            hasher: Hasher::default(),
        };
        Ok(Self { writer, checker })
    }

    /// Syncs the file. Returns it as it is stored, and the SHA-256 of what it decrypts to.
    pub fn finish(mut self) -> io::Result<(Checksum, String)> {
        let mut stored = self.writer.finish()?;
        self.checker.check_all_but(0)?;
        let beyond_the_end = self.checker.reader.read(&mut [0]);
        if beyond_the_end.map_err(does_not_decrypt)? > 0 {
            return Err(read_back_differs());
        }
        stored.file.sync()?;
        Ok((stored.hasher.finish(), self.checker.hasher.finish().sha256))
    }
}

impl Write for EncryptedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
        self.writer.write_all(piece)?;
        self.checker.unchecked.extend_from_slice(piece);
        if self.checker.unchecked.len() >= 2 * PIECE_BYTES {
            self.checker.check_all_but(PIECE_BYTES)?;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Decrypts what was read back, a little behind the writer.
struct Checker {
    reader: StreamReader<BufReader<ReadBack>>,
    /// What was written, and has not been seen again yet.
    unchecked: Vec<u8>,
    hasher: Hasher,
}

impl Checker {
    fn check_all_but(&mut self, held_back: usize) -> io::Result<()> {
        let mut decrypted = vec![0; self.unchecked.len() - held_back];
        let read = self.reader.read_exact(&mut decrypted);
        read.map_err(does_not_decrypt)?;
        if !self.unchecked.starts_with(&decrypted) {
            return Err(read_back_differs());
        }
        self.unchecked.drain(..decrypted.len());
        self.hasher.update(&decrypted);
        Ok(())
    }
}

/// The file, which gives back at once whatever is written to it.
struct Stored {
    file: Box<dyn NewFile>,
    /// Has seen all that was read back.
    hasher: Hasher,
    read_back: ReadBack,
}

impl Write for Stored {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        let mut received = vec![0; bytes.len()];
        self.file.read_exact(&mut received)?;
        self.hasher.update(&received);
        self.read_back.queue().write(&received)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Carries the stored bytes from age's writer to its reader, each of which wants to own its end.
#[derive(Clone, Default)]
struct ReadBack(Arc<Mutex<VecDeque<u8>>>);

impl ReadBack {
    fn queue(&self) -> MutexGuard<'_, VecDeque<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for ReadBack {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.queue().read(buffer)
    }
}

fn does_not_decrypt(error: io::Error) -> io::Error {
    io::Error::other(format!("what was stored does not decrypt: {error}"))
}

#[cfg(test)]
mod tests {
    use age::secrecy::ExposeSecret;

    use super::*;

    /// A file in memory that stores the byte at `flipped` wrongly.
    struct Disk {
        stored: ReadBack,
        unread: VecDeque<u8>,
        flipped: usize,
    }

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let (mut stored, mut bytes) = (self.stored.queue(), bytes.to_vec());
            if let Some(byte) = bytes.get_mut(self.flipped.wrapping_sub(stored.len())) {
                *byte ^= 1;
            }
            self.unread.write_all(&bytes)?;
            stored.write(&bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Read for Disk {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.unread.read(buffer)
        }
    }

    impl NewFile for Disk {
        fn sync(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    fn store(key: &Key, content: &[u8], flipped: usize) -> io::Result<ReadBack> {
        let stored = ReadBack::default();
        let disk = Disk {
            stored: stored.clone(),
            unread: VecDeque::new(),
            flipped,
        };
        let mut file = EncryptedFile::new(Box::new(disk), key)?;
        for part in content.chunks(50_000) {
            file.write_all(part)?;
        }
        file.finish()?;
        Ok(stored)
    }

    fn key_of(text: &str) -> Key {
        Key::load("the test", text.as_ref()).unwrap()
    }

    #[expect(deprecated, reason = "most age programs make only this kind")]
    fn classic_identity() -> String {
        let identity = age::x25519::Identity::generate().to_string();
        identity.expose_secret().into()
    }

    const NO_BYTE: usize = usize::MAX / 2;

    #[test]
    fn sizes_around_the_ends_of_pieces_come_back() {
        let key = key_of(&classic_identity());
        let ends = (1..4).map(|pieces| pieces * PIECE_BYTES);
        for size in ends.flat_map(|end| [end - 1, end, end + 1]).chain([0, 1]) {
            let content: Vec<_> = (0..size).map(|position| (position % 251) as u8).collect();
            let mut reader = key
                .decrypt(store(&key, &content, NO_BYTE).unwrap())
                .unwrap();
            let mut decrypted = Vec::new();
            reader.read_to_end(&mut decrypted).unwrap();
            assert!(decrypted == content, "{size}");
        }
    }

    #[test]
    fn a_byte_that_is_stored_wrongly_fails_the_file() {
        let key = key_of(&classic_identity());
        let size = 3 * PIECE_BYTES + 1000;
        for flipped in [0, 40, 100, 1000, 2 * PIECE_BYTES, size] {
            let error = store(&key, &vec![7; size], flipped).err().unwrap();
            assert!(error.to_string().contains("does not decrypt"), "{error}");
        }
    }

    #[test]
    fn beside_a_post_quantum_key_a_classic_one_only_opens() {
        let post_quantum = age::pq::Identity::generate().to_string();
        let classic = classic_identity();
        let both = key_of(&format!("{classic}\n{}", post_quantum.expose_secret()));
        let classic = key_of(&classic);
        let opens = |reader: &Key, writer| {
            let stored = store(writer, b"row", NO_BYTE).unwrap();
            reader.decrypt(stored).is_ok()
        };
        assert!(opens(&both, &classic));
        assert!(!opens(&classic, &both));
        assert!(opens(&key_of(post_quantum.expose_secret()), &both));
    }
}
