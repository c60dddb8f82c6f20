//! Copying a whole database with SQLite's backup API.

use std::ffi::c_int;

use libsqlite3_sys as ffi;

use super::handle::{Raw, retry_while_locked};
use crate::error::Result;

/// What the backup API takes for "all the pages that are left".
const ALL_PAGES: c_int = -1;

impl Raw<'_> {
    /// Replaces this database, page by page and in one transaction, with `source` as one moment
    /// has it. `once_locked` runs when nobody else can write here, before anything is overwritten.
    pub fn overwrite_with(
        &mut self,
        source: &mut Raw<'_>,
        once_locked: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let main = c"main".as_ptr();
        // SAFETY: both handles are locked and distinct, and stay borrowed until the backup
        // finishes.
        let backup =
            unsafe { ffi::sqlite3_backup_init(self.handle(), main, source.handle(), main) };
        if backup.is_null() {
            return Err(self.error(ffi::SQLITE_ERROR));
        }
        // SAFETY: the backup is not finished yet.
        let copy =
            |pages| retry_while_locked(|| unsafe { ffi::sqlite3_backup_step(backup, pages) });
        // Copying no pages takes the write lock.
        let mut code = copy(0);
        let mut permission = Ok(());
        if code == ffi::SQLITE_OK {
            permission = once_locked();
            if permission.is_ok() {
                code = copy(ALL_PAGES);
            }
        }
        // SAFETY: this is the backup's last use. Unless it is done, finishing rolls it back.
        let finished = unsafe { ffi::sqlite3_backup_finish(backup) };
        permission?;
        if code != ffi::SQLITE_DONE {
            return Err(self.error(code));
        }
        self.check(finished)
    }
}
