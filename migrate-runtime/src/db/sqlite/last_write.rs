//! `last_insert_rowid()` and `changes()`, which the runner's writes between a file's statements would overwrite.

use super::connection::Connection;
use crate::error::Result;

pub(super) struct LastWrite {
    rowid: i64,
    changes: u64,
}

impl LastWrite {
    pub async fn read(connection: &Connection) -> Result<Self> {
        let (rowid, changes) = connection.raw(|raw| Ok(raw.last_write())).await?;
        Ok(Self { rowid, changes })
    }

    /// Makes them what they were, for `sql` to see.
    pub async fn put_back(self, connection: &Connection, sql: &str) -> Result<()> {
        // Only a write of as many rows sets the count, so that is done just where it may be asked for.
        if sql.to_ascii_lowercase().contains("changes") {
            let rows = self.changes;
            let write = format!(
                "CREATE TEMP TABLE migrate_changes (n); \
                 WITH RECURSIVE counter (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counter) \
                 INSERT INTO temp.migrate_changes SELECT NULL FROM counter LIMIT {rows}; \
                 DROP TABLE temp.migrate_changes"
            );
            connection.execute(write).await?;
        }
        connection
            .raw(|raw| {
                raw.set_last_insert_rowid(self.rowid);
                Ok(())
            })
            .await
    }
}
