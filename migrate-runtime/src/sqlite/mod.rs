//! The SQLite backend.

use crate::ErrorKind;
use crate::backend::Backend;
use crate::problem::{Problem, Result};

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(_pool: &sqlx::SqlitePool) -> Result<Box<dyn Backend>> {
    Err(Problem::new(ErrorKind::Unsupported, "the SQLite backend is not written yet"))
}

pub(crate) fn error_kind(_code: i32) -> ErrorKind {
    ErrorKind::Other
}
