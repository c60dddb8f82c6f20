//! SQLite's own check of a fresh copy.

use std::path::Path;

use libsqlite3_sys as ffi;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::error::{SqliteError, has_code};
use crate::db::sqlite::quote::literal;
use crate::error::Result;

const COPY_SCHEMA: &str = "migrate_backup";

/// Checks the file through the application's connection, because the check needs its collations
/// and functions.
pub(super) async fn check_attached(live: &Connection, copy: &Path) -> Result<()> {
    let path = percent_encode(copy.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    let uri = literal(&format!("file:{path}?mode=ro&immutable=1"));
    live.execute(format!("ATTACH {uri} AS {COPY_SCHEMA}"))
        .await?;
    let checked = check_integrity(live, COPY_SCHEMA).await;
    live.execute(format!("DETACH {COPY_SCHEMA}")).await?;
    checked
}

pub(super) async fn check_integrity(connection: &Connection, schema: &str) -> Result<()> {
    let earlier = connection.value("PRAGMA ignore_check_constraints").await?;
    // A row that breaks a CHECK is no damage, and may be just what the migration mends.
    let check = format!("PRAGMA ignore_check_constraints = ON; PRAGMA {schema}.quick_check(5)");
    let checked = connection.values(check).await;
    let reset = format!("PRAGMA ignore_check_constraints = {earlier}");
    connection.execute(reset).await?;
    match checked {
        Ok(findings) if findings == ["ok"] => Ok(()),
        Ok(findings) => Err(SqliteError::Corrupt(findings.join("; ")).into()),
        Err(error) if has_code(&error, ffi::SQLITE_CORRUPT) => {
            Err(SqliteError::Corrupt(error.message).into())
        }
        Err(error) => Err(error.during("its integrity cannot be checked").help(
            "if the schema needs a function or collation of the application, \
             run the application's own binary",
        )),
    }
}
