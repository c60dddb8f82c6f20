//! Reading one file of a backup in bounded memory, while the database connection keeps working.

use std::io::{self, Read};
use std::path::PathBuf;

use super::codec::{CHUNK_BYTES, decode, fill_chunk};
use super::encryption::Key;
use super::error::StorageError;
use super::stored_copy::StoredCopy;
use crate::error::Result;
use crate::support::progress::{Event, Progress};
use crate::support::task::Task;

type Decoder = Box<dyn Read + Send>;

/// Gives back the decoder with the chunk that it has read.
type ReadAhead = Task<Result<(Decoder, Vec<u8>)>>;

/// One file of a backup, decompressed a chunk ahead of its reader.
pub(crate) struct FileReader {
    path: PathBuf,
    /// `None` after the last chunk.
    ahead: Option<ReadAhead>,
    progress: Progress,
}

impl FileReader {
    pub(super) fn open(
        copy: &StoredCopy,
        name: &str,
        key: Option<Key>,
        progress: Progress,
    ) -> Result<Self> {
        let path = copy.path().join(name);
        let stored = copy.read(name)?;
        let begin_decoding = move || decode(stored, key.as_ref());
        Ok(Self {
            ahead: Some(read_ahead(begin_decoding, path.clone())),
            path,
            progress,
        })
    }

    /// The next piece, cut at no particular place; `None` at the end.
    pub async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(mut ahead) = self.ahead.take() else {
            return Ok(None);
        };
        let (decoder, chunk) = ahead.result().await?;
        if chunk.len() == CHUNK_BYTES {
            self.ahead = Some(read_ahead(|| Ok(decoder), self.path.clone()));
        }
        self.progress.emit(Event::Bytes(chunk.len() as u64));
        Ok(if chunk.is_empty() { None } else { Some(chunk) })
    }
}

/// Making the decoder may read a header, so that is done off the async threads too.
fn read_ahead(
    decoder: impl FnOnce() -> io::Result<Decoder> + Send + 'static,
    path: PathBuf,
) -> ReadAhead {
    Task::blocking(move || {
        let unreadable = |error| StorageError::io("read", &path, error);
        let mut decoder = decoder().map_err(unreadable)?;
        let mut chunk = Vec::new();
        fill_chunk(&mut decoder, &mut chunk).map_err(unreadable)?;
        Ok((decoder, chunk))
    })
}
