//! Writing one file of unknown size: by a single request if it is small, and otherwise in parts.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::Arc;

use object_store::PutMode;
use object_store::multipart::PartId;
use object_store::path::Path as Key;
use xxhash_rust::xxh3::Xxh3;

use super::client::Request;
use super::download::Download;
use super::unpublished::Unpublished;
use crate::storage::checksum::read_back_differs;
use crate::storage::place::NewFile;
use crate::support::fault;

/// S3 takes no smaller part, except as the last, and no more parts than this.
const SMALLEST_PART: usize = 5 << 20;
const MOST_PARTS: usize = 10_000;

/// How far reading may fall behind writing, and still be served from memory.
const MOST_UNREAD: usize = 4 << 20;

/// One part is sent while the next is filled.
///
/// A store shows nothing of an object until it is whole. Reads are therefore answered with what
/// was written, and [`NewFile::sync`] proves that the store holds the same.
pub(super) struct Upload {
    copy: Arc<Unpublished>,
    key: Key,
    marker: Key,
    part: Vec<u8>,
    multipart: Option<Multipart>,
    written: u64,
    hash: Xxh3,
    read: u64,
    /// `None` once the reader has fallen too far behind, and must wait for the store's bytes.
    unread: Option<VecDeque<u8>>,
    download: Option<Download>,
}

struct Multipart {
    id: String,
    sent: Vec<PartId>,
    sending: Option<Request<PartId>>,
}

impl Upload {
    pub fn new(copy: Arc<Unpublished>, file: &str) -> Self {
        Self {
            key: copy.keys.file(file),
            marker: copy.keys.upload_marker(file),
            copy,
            part: Vec::new(),
            multipart: None,
            written: 0,
            hash: Xxh3::new(),
            read: 0,
            unread: Some(VecDeque::new()),
            download: None,
        }
    }

    /// The size at which the part that is being filled is full.
    fn part_size(&self) -> usize {
        let before = self.multipart.as_ref().map_or(0, |multipart| {
            multipart.sent.len() + usize::from(multipart.sending.is_some())
        });
        part_size(before)
    }

    /// Waits for the part before, and starts sending this one.
    fn send_part(&mut self) -> io::Result<()> {
        let client = &self.copy.client;
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            none => {
                let multipart = none.insert(Multipart {
                    id: client.begin_upload(&self.key)?,
                    sent: Vec::new(),
                    sending: None,
                });
                client.put(&self.marker, multipart.id.clone(), PutMode::Overwrite)?;
                multipart
            }
        };
        multipart.await_part()?;
        let index = multipart.sent.len();
        if index == MOST_PARTS {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let part = std::mem::take(&mut self.part);
        multipart.sending = Some(client.put_part(&self.key, &multipart.id, index, part));
        Ok(())
    }

    fn complete(&mut self) -> io::Result<()> {
        if self.multipart.is_some() && !self.part.is_empty() {
            self.send_part()?;
        }
        let client = &self.copy.client;
        let Some(multipart) = &mut self.multipart else {
            let whole = std::mem::take(&mut self.part);
            return client.put(&self.key, whole, PutMode::Overwrite);
        };
        multipart.await_part()?;
        let parts = std::mem::take(&mut multipart.sent);
        client.complete_upload(&self.key, &multipart.id, parts)?;
        self.multipart = None;
        // A marker that stays is harmless, and a later run removes it.
        let _ = client.for_tidying().delete(vec![self.marker.clone()]);
        Ok(())
    }

    fn check_stored(&self) -> io::Result<()> {
        let mut stored = Download::open(&self.copy.client, &self.key, 0)?;
        let (mut size, mut hash) = (0, Xxh3::new());
        let mut buffer = vec![0; 1 << 16];
        loop {
            let count = stored.read(&mut buffer)?;
            if count == 0 {
                break;
            }
            size += count as u64;
            hash.update(&buffer[..count]);
        }
        if size != self.written || hash.digest128() != self.hash.digest128() {
            return Err(read_back_differs());
        }
        Ok(())
    }
}

impl Multipart {
    fn await_part(&mut self) -> io::Result<()> {
        if let Some(request) = self.sending.take() {
            self.sent.push(request.wait()?);
            fault::point("bucket-part-sent");
        }
        Ok(())
    }
}

/// Parts stay small for the first 19 GiB, and then grow so that they last for more than 5 TiB.
fn part_size(index: usize) -> usize {
    let doublings = index.saturating_sub(3500) / 500;
    SMALLEST_PART << doublings.min(9)
}

impl NewFile for Upload {
    fn sync(&mut self) -> io::Result<()> {
        self.complete()?;
        // A file is synced beside the run, which may have removed the rest of the copy meanwhile.
        if self.copy.is_given_up() {
            let client = self.copy.client.for_tidying();
            client.delete(vec![self.key.clone()])?;
            return Err(io::Error::other("its copy has been given up"));
        }
        self.check_stored()
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == self.part_size() {
            self.send_part()?;
        }
        let room = self.part_size() - self.part.len();
        let bytes = &bytes[..bytes.len().min(room)];
        // Growing by doubling would take nearly twice the memory of a part.
        if self.part.len() + bytes.len() > SMALLEST_PART / 8 {
            self.part.reserve_exact(room);
        }
        self.part.extend_from_slice(bytes);
        self.written += bytes.len() as u64;
        self.hash.update(bytes);
        match &mut self.unread {
            Some(unread) if unread.len() + bytes.len() <= MOST_UNREAD => unread.extend(bytes),
            _ => self.unread = None,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match (&mut self.unread, &mut self.download) {
            (Some(unread), _) => unread.read(buffer)?,
            (None, Some(download)) => download.read(buffer)?,
            (None, none) => {
                let download = Download::open(&self.copy.client, &self.key, self.read)?;
                none.insert(download).read(buffer)?
            }
        };
        self.read += count as u64;
        Ok(count)
    }
}

/// The store keeps the parts of an upload that is neither completed nor aborted, and bills them.
impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(Multipart { id, sending, .. }) = self.multipart.take() {
            drop(sending);
            let client = self.copy.client.for_tidying();
            if client.abort_upload(&self.key, &id).is_ok() {
                let _ = client.delete(vec![self.marker.clone()]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_hold_five_tebibytes_within_the_limits_of_each_service() {
        let sizes: Vec<u64> = (0..MOST_PARTS).map(|it| part_size(it) as u64).collect();
        // Azure's largest block is smaller than the largest part of S3 and Google.
        let allowed = 5 << 20..=4000 << 20;
        assert!(sizes.iter().all(|size| allowed.contains(size)));
        assert!(sizes.iter().sum::<u64>() > 5 << 40);
        let small = sizes.iter().filter(|&&size| size == 5 << 20);
        assert!(small.sum::<u64>() > 19 << 30);
    }
}
