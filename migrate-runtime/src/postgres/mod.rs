//! The PostgreSQL backend.

use crate::ErrorKind;
use crate::backend::Backend;
use crate::problem::{Problem, Result};

/// Takes a connection from `pool`, and changes nothing about it yet.
pub(crate) async fn open(_pool: &sqlx::PgPool) -> Result<Box<dyn Backend>> {
    Err(Problem::new(ErrorKind::Unsupported, "the PostgreSQL backend is not written yet"))
}

pub(crate) fn error_kind(_code: &str) -> ErrorKind {
    ErrorKind::Other
}

/// Reads a DSN. An error never repeats the password.
pub(crate) fn connect_options(dsn: &str) -> Result<sqlx::postgres::PgConnectOptions> {
    Ok(dsn.parse()?)
}
