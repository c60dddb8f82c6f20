//! Making an undo's ordinary writes without the application's triggers.

use migrate_plan::Name;

use super::connection::Connection;
use super::error::SqliteError;
use super::quote::{identifier, literal_list};
use crate::db::traits::RowEdits;
use crate::error::Result;

/// Foreign keys and triggers are off throughout an undo, so the order of the tables does not matter.
pub(super) async fn make_edits(live: &Connection, edits: &[RowEdits]) -> Result<()> {
    for table in edits {
        let statements = [&table.delete, &table.update, &table.insert];
        for sql in statements.into_iter().flatten() {
            live.execute(sql).await?;
        }
    }
    for table in edits {
        if live.first_row(&table.check).await?.is_some() {
            return Err(SqliteError::EditsDidNotHold(table.table.clone()).into());
        }
    }
    Ok(())
}

/// The application's `TEMP` triggers on some tables. No switch keeps these from firing, and they
/// would go with a table that is made anew.
pub(super) struct TemporaryTriggers(Vec<(String, String)>);

impl TemporaryTriggers {
    pub async fn on(live: &Connection, tables: &[&Name]) -> Result<Self> {
        let mut triggers = Vec::new();
        // Reading `temp` would open it, after which a transaction cannot change `temp_store`.
        let is_open = "SELECT 1 FROM pragma_database_list WHERE name = 'temp'";
        if live.query(is_open).await?.is_empty() {
            return Ok(Self(triggers));
        }
        let sql = format!(
            "SELECT name, sql FROM temp.sqlite_schema \
             WHERE type = 'trigger' AND tbl_name COLLATE NOCASE IN ({}) ORDER BY rowid",
            literal_list(tables.iter().map(|table| table.name.as_str()))
        );
        for row in live.query(sql).await? {
            triggers.push((row.text(0).to_owned(), row.text(1).to_owned()));
        }
        Ok(Self(triggers))
    }

    pub async fn remove(&self, live: &Connection) -> Result<()> {
        for (name, _) in &self.0 {
            let sql = format!("DROP TRIGGER temp.{}", identifier(name));
            live.execute(sql).await?;
        }
        Ok(())
    }

    pub async fn put_back(self, live: &Connection) -> Result<()> {
        for (_, sql) in self.0 {
            // SQLite stores the statement without this word.
            let sql = sql.replacen("CREATE", "CREATE TEMP", 1);
            live.execute(sql).await?;
        }
        Ok(())
    }
}
