//! `last_insert_rowid()` and `changes()`, which our writes between a file's statements overwrite.

use migrate_plan::{Fact, Facts};

use crate::db::sqlite::connection::Connection;
use crate::error::Result;

pub(super) struct LastWrite {
    rowid: i64,
    changes: u64,
}

impl LastWrite {
    pub async fn read(connection: &Connection) -> Result<Self> {
        let reading = connection.raw(|raw| {
            Ok(Self {
                rowid: raw.last_insert_rowid(),
                changes: raw.changes(),
            })
        });
        reading.await
    }

    /// Makes both what they were, for the `next` statement to see.
    pub async fn restore(self, connection: &Connection, next: &Facts) -> Result<()> {
        // Only a write of as many rows sets the count, so that is done just where it may be read.
        if next.has(Fact::ReadsEarlierResult) {
            let rows = self.changes;
            let write = format!(
                "CREATE TEMP TABLE migrate_changes (n); \
                 WITH RECURSIVE counter (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM counter) \
                 INSERT INTO temp.migrate_changes SELECT NULL FROM counter LIMIT {rows}; \
                 DROP TABLE temp.migrate_changes"
            );
            connection.execute(write).await?;
        }
        let setting = connection.raw(|raw| {
            raw.set_last_insert_rowid(self.rowid);
            Ok(())
        });
        setting.await
    }
}
