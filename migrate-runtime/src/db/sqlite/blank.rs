//! A database with nothing in it, to overwrite another with.

use super::connection::Connection;
use super::connector::Connector;
use super::quote::literal;
use crate::error::Result;
use crate::storage::Scratch;

/// It has the key of `live`, and the settings that a database gets only when it is created.
pub(super) async fn blank_like(
    live: &Connection,
    connector: &Connector,
    scratch: &Scratch,
) -> Result<Connection> {
    let (path, _) = scratch.file("blank.db")?;
    let blank = connector.open_copy(&path).await?;
    for pragma in ["page_size", "auto_vacuum", "encoding"] {
        // SQLCipher's settings decide the page size.
        if pragma != "page_size" || !connector.is_encrypted() {
            let value = literal(&live.value(format!("PRAGMA {pragma}")).await?);
            blank.execute(format!("PRAGMA {pragma} = {value}")).await?;
        }
    }
    // The encoding is stored with the first table.
    blank.execute("CREATE TABLE t (n); DROP TABLE t").await?;
    Ok(blank)
}
