//! All that the current file, or the open undo, has changed about the connection.

use super::foreign_keys::ForeignKeys;
use super::settings::Settings;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::raw::Switch;
use crate::error::Result;

#[derive(Default)]
pub(in crate::db::sqlite) struct FileSession {
    pub(super) settings: Settings,
    pub(super) foreign_keys: ForeignKeys,
    /// What the undo has switched off.
    switched_off: Vec<Switch>,
}

impl FileSession {
    /// Lets an undo put objects and rows back exactly as they were: nothing cascades or fires, old
    /// rows may break a `CHECK`, a rename leaves other objects' SQL alone, and shadow tables can be
    /// written.
    pub async fn begin_undo(&mut self, connection: &Connection) -> Result<()> {
        self.foreign_keys.enforce(connection, false).await?;
        for switch in [Switch::Defensive, Switch::Triggers] {
            if connection.is_on(switch).await? {
                self.switched_off.push(switch);
                connection.switch(switch, false).await?;
            }
        }
        for pragma in [
            "PRAGMA legacy_alter_table = ON",
            "PRAGMA ignore_check_constraints = ON",
        ] {
            self.settings.set(connection, pragma).await?;
        }
        Ok(())
    }

    pub async fn end(&mut self, connection: &Connection) -> Result<()> {
        self.settings.reset(connection).await?;
        while let Some(switch) = self.switched_off.pop() {
            connection.switch(switch, true).await?;
        }
        self.foreign_keys.reset(connection).await
    }

    pub async fn rollback(&mut self, connection: &Connection) -> Result<()> {
        if connection.in_transaction().await? {
            connection.execute("ROLLBACK").await?;
        }
        self.foreign_keys.rollback();
        self.end(connection).await
    }
}
