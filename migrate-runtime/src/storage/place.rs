//! Where copies live. Another kind of store needs only these traits, and a case in `locate`.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use super::error::StorageError;
use super::scratch::Scratch;
use crate::error::Result;
use crate::format::CopyId;

/// Keeps copies by id, each as a flat set of named files. It knows nothing of what the files hold,
/// and every method may block.
pub(super) trait Place: Send + Sync {
    /// Makes the place ready for writing, and returns a warning if copies may not last there.
    fn prepare(&self) -> Result<Option<String>>;

    /// Where the copy is or would be, as reports and errors show it.
    fn path_of(&self, id: &CopyId) -> PathBuf;

    /// Whether there is a copy `id`, be it intact or not.
    fn contains(&self, id: &CopyId) -> Result<bool>;

    /// The published copies directly inside `parent`, or with `None` those at the top.
    fn list(&self, parent: Option<&CopyId>) -> Result<Vec<CopyId>>;

    /// Begins a copy that is to be published as `id`.
    fn begin(&self, id: CopyId) -> Result<Box<dyn NewCopy>>;

    /// Adds a file to a copy that is not published yet.
    fn create(&self, id: &CopyId, file: &str) -> Result<Box<dyn NewFile>>;

    fn read(&self, id: &CopyId, file: &str) -> Result<Box<dyn Read + Send>, StorageError>;

    /// Removes those of `files` that exist, the first before the others, and then the copy if
    /// nothing else is in it.
    fn remove(&self, id: &CopyId, files: &[&str]) -> Result<()>;

    /// A local folder with room for an unpacked copy.
    fn scratch(&self) -> Result<Scratch>;

    /// Whether each call crosses a network, so that it is slow and may fail for a while.
    fn is_remote(&self) -> bool {
        false
    }
}

/// A copy that is not listed yet. Dropping it removes its files.
pub(super) trait NewCopy: Send + Sync {
    /// The id under which its files are created and read until it is published.
    fn working_id(&self) -> CopyId;

    /// Makes the copy durable and visible in one step. It never replaces another copy, so the id
    /// that it returns may differ from the one that was asked for.
    fn publish(self: Box<Self>) -> Result<CopyId>;
}

/// A file that is being written. Reading gives back, from its start, what the place has received.
/// Before [`Self::sync`], it must keep within a few chunks of the writing.
pub(super) trait NewFile: Read + Write + Send {
    /// Makes all that was written durable.
    fn sync(&mut self) -> io::Result<()>;
}
