//! Keeping writers off tables on every node of a Galera cluster, during an undo or a restore.
//!
//! Each table gets triggers that refuse a write while the cluster's migration lock is held, so
//! after a crash they let everything through. A writer cannot be made to wait instead, because it
//! has locked its row by the time that a trigger fires.

use sqlx::MySqlConnection;
use xxhash_rust::xxh3::xxh3_64;

use crate::db::mysql::connection::{execute, fetch_column};
use crate::db::mysql::quote::{literal, quoted};
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::{StagingNames, UNDO_VARIABLE};
use crate::error::Result;

/// Like the lock wait timeout whose number it has, this ends only the statement.
const REFUSAL: &str = "SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1205, \
    MESSAGE_TEXT = 'A migration is putting this table back; try again'";

/// The triggers that are in place.
#[derive(Default)]
pub(crate) struct Gate {
    triggers: Vec<String>,
}

impl Gate {
    /// The triggers that a run which crashed has left.
    pub async fn left_over(control: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let prefix = prefix(server);
        let sql = format!(
            "SELECT trigger_name FROM information_schema.triggers \
             WHERE trigger_schema = DATABASE() AND LEFT(trigger_name, {}) = {}",
            prefix.len(),
            literal(&prefix)
        );
        let triggers = fetch_column(control, sql).await?;
        Ok(Self { triggers })
    }

    pub fn is_closed(&self) -> bool {
        !self.triggers.is_empty()
    }

    /// The cluster aborts each open transaction that has written to `table`.
    pub async fn close(
        &mut self,
        session: &mut MySqlConnection,
        server: &Server,
        table: &str,
    ) -> Result<()> {
        for event in ["INSERT", "UPDATE", "DELETE"] {
            let name = format!("{}{}", prefix(server), self.triggers.len());
            let sql = format!(
                "CREATE TRIGGER {} BEFORE {event} ON {} FOR EACH ROW \
                 IF {UNDO_VARIABLE} IS NULL THEN IF {} THEN {REFUSAL}; END IF; END IF",
                quoted(&name),
                quoted(table),
                server.lock_table.is_locked()
            );
            execute(session, sql).await?;
            self.triggers.push(name);
        }
        Ok(())
    }

    pub async fn open(&mut self, connection: &mut MySqlConnection) -> Result<()> {
        while let Some(name) = self.triggers.last() {
            execute(
                connection,
                format!("DROP TRIGGER IF EXISTS {}", quoted(name)),
            )
            .await?;
            self.triggers.pop();
        }
        Ok(())
    }
}

/// Each history has names of its own, which no catalog shows.
fn prefix(server: &Server) -> String {
    let hash = xxh3_64(server.lock_table.is_locked().as_bytes());
    StagingNames::new(&format!("{hash:016x}")).for_gate()
}
