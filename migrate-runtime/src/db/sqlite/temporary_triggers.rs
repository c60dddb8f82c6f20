//! The `TEMP` triggers that the application has on its connection.

use migrate_plan::Name;

use super::connection::Connection;
use super::quote::identifier;
use crate::error::Result;

/// No switch keeps these from firing, and they would go with a table that is made anew. So an undo
/// removes them for a while.
pub(super) struct TemporaryTriggers(Vec<Trigger>);

struct Trigger {
    name: String,
    table: String,
    sql: String,
}

impl TemporaryTriggers {
    pub async fn exist(live: &Connection) -> Result<bool> {
        Ok(!read(live).await?.is_empty())
    }

    pub async fn remove(live: &Connection, tables: &[&Name]) -> Result<Self> {
        let mut triggers = read(live).await?;
        triggers.retain(|trigger| {
            let mut tables = tables.iter();
            tables.any(|table| table.name.eq_ignore_ascii_case(&trigger.table))
        });
        for trigger in &triggers {
            let sql = format!("DROP TRIGGER temp.{}", identifier(&trigger.name));
            live.execute(sql).await?;
        }
        Ok(Self(triggers))
    }

    pub async fn put_back(self, live: &Connection) -> Result<()> {
        for trigger in self.0 {
            // SQLite stores the statement without this word.
            let sql = trigger.sql.replacen("CREATE", "CREATE TEMP", 1);
            live.execute(sql).await?;
        }
        Ok(())
    }
}

async fn read(live: &Connection) -> Result<Vec<Trigger>> {
    let mut triggers = Vec::new();
    // Reading `temp` would open it, after which a transaction cannot change `temp_store`.
    let is_open = "SELECT 1 FROM pragma_database_list WHERE name = 'temp'";
    if live.query(is_open).await?.is_empty() {
        return Ok(triggers);
    }
    let sql = "SELECT name, tbl_name, sql FROM temp.sqlite_schema \
               WHERE type = 'trigger' ORDER BY rowid";
    for row in live.query(sql).await? {
        triggers.push(Trigger {
            name: row.text(0).to_owned(),
            table: row.text(1).to_owned(),
            sql: row.text(2).to_owned(),
        });
    }
    Ok(triggers)
}
