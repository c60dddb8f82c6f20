//! Giving the application's connection back as it was.

use super::connection::Connection;
use super::foreign_keys::ForeignKeys;
use super::lock::Lock;
use super::raw::Switch;
use super::session::Session;
use crate::error::Result;

/// What has to be taken back before the connection returns to the pool.
#[derive(Default)]
pub(super) struct Changes {
    pub any: bool,
    pub lock: Option<Lock>,
    pub run: Session,
    /// That of the current file, or of the open undo.
    pub file: Session,
    pub foreign_keys: ForeignKeys,
    pub was_defensive: bool,
}

impl Changes {
    pub async fn end_file(&mut self, connection: &Connection, rolled_back: bool) -> Result<()> {
        self.file.end(connection).await?;
        if std::mem::take(&mut self.was_defensive) {
            connection
                .raw(|raw| raw.switch(Switch::Defensive, Some(true)))
                .await?;
        }
        self.foreign_keys.reset(connection, rolled_back).await
    }

    pub async fn roll_back(&mut self, connection: &Connection) -> Result<()> {
        if connection.in_transaction().await? {
            connection.execute("ROLLBACK").await?;
        }
        self.end_file(connection, true).await
    }

    pub async fn take_back(mut self, connection: Connection) {
        let cleaned = async {
            self.roll_back(&connection).await?;
            self.run.end(&connection).await?;
            connection.forget_statements().await
        };
        if cleaned.await.is_err() {
            connection.discard().await;
        }
    }
}
