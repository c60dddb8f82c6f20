//! Reading an object in ranges.
//!
//! One long answer would time out while the database is slow to take the rows. A range is received
//! at once, and can be asked for again by itself.

use std::io::{self, Read};

use bytes::Bytes;
use object_store::path::Path as Key;

use super::client::{Client, Piece, Request};

const RANGE_BYTES: u64 = 2 << 20;

/// Gives all the bytes of an object, or an error. It asks for one range ahead of its reader.
pub(super) struct Download {
    client: Client,
    key: Key,
    size: u64,
    /// Where the range after `unread` begins.
    offset: u64,
    unread: Bytes,
    ahead: Option<Request<Piece>>,
}

impl Download {
    /// Waits for the first range, so that a missing object is an error here.
    pub fn open(client: &Client, key: &Key, offset: u64) -> io::Result<Self> {
        let first = client.get_range(key, offset..offset + RANGE_BYTES).wait()?;
        let mut download = Self {
            client: client.clone(),
            key: key.clone(),
            size: first.object_size,
            offset,
            unread: Bytes::new(),
            ahead: None,
        };
        download.accept(first)?;
        Ok(download)
    }

    fn accept(&mut self, piece: Piece) -> io::Result<()> {
        if piece.object_size != self.size {
            return Err(io::Error::other("it changed while it was being read"));
        }
        let expected = RANGE_BYTES.min(self.size.saturating_sub(self.offset));
        let received = piece.bytes.len() as u64;
        if received != expected {
            let short = format!("the store sent {received} bytes of a range of {expected}");
            return Err(io::Error::other(short));
        }
        self.offset += received;
        self.unread = piece.bytes;
        if self.offset < self.size {
            self.ahead = Some(self.ask());
        }
        Ok(())
    }

    fn ask(&self) -> Request<Piece> {
        let end = self.size.min(self.offset + RANGE_BYTES);
        self.client.get_range(&self.key, self.offset..end)
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && self.offset < self.size {
            let request = self.ahead.take().unwrap_or_else(|| self.ask());
            self.accept(request.wait()?)?;
        }
        let count = buffer.len().min(self.unread.len());
        buffer[..count].copy_from_slice(&self.unread.split_to(count));
        Ok(count)
    }
}
