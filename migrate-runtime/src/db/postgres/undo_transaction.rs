//! The transaction of an undo or a restore.

use migrate_plan::Name;

use super::client::{Client, Transaction};
use super::connection::Connection;
use super::quote::{list, literal};
use super::{advisory_locks, read_scope};
use crate::error::Result;

/// Lets the indexes of a few million rows be built in memory. Only the default limit is raised, and
/// less far on a server with few buffers.
const RAISE_SORT_MEMORY: &str = "
    SELECT pg_catalog.set_config('maintenance_work_mem', least(256, 2 * buffers) || 'MB', true)
    FROM (SELECT pg_catalog.pg_size_bytes(pg_catalog.current_setting('shared_buffers')) >> 20)
        server(buffers)
    WHERE 2 * buffers > 64 AND pg_catalog.current_setting('maintenance_work_mem') = '64MB'";

/// Each event trigger that fires only in an ordinary session, and whether it belongs to an
/// extension.
const ORDINARY_EVENT_TRIGGERS: &str = "
    SELECT evtname, EXISTS (SELECT FROM pg_catalog.pg_depend
        WHERE classid = e.tableoid AND objid = e.oid AND deptype = 'e')
    FROM pg_catalog.pg_event_trigger e WHERE evtenabled = 'O'";

#[derive(Default)]
pub(super) struct UndoTransaction {
    /// The extensions' event triggers that are set to fire always until the commit.
    forced_event_triggers: Vec<String>,
}

impl UndoTransaction {
    pub async fn begin_undo(&mut self, client: &mut Client, tables: &[Name]) -> Result<()> {
        let settings = read_scope::fixed_settings(client).await?;
        let path = &client.baseline().await?.loading_path;
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; {settings} \
             SET LOCAL search_path = {path}; {}",
            advisory_locks::await_undos()
        );
        client
            .connection
            .run(advisory_locks::await_backups())
            .await?;
        client.transaction = Transaction::Undo;
        self.forced_event_triggers.clear();
        client.connection.run(begin).await?;
        client.connection.run(RAISE_SORT_MEMORY).await?;
        self.silence_event_triggers(client).await?;

        let locks = client
            .write_lock
            .statements_for_undo(&mut client.connection, tables)
            .await?;
        client.run_with_retries(&locks).await?;
        client.write_lock.note_locked(tables);
        Ok(())
    }

    pub async fn commit(&mut self, client: &mut Client) -> Result<()> {
        let forced = std::mem::take(&mut self.forced_event_triggers);
        alter_event_triggers(&mut client.connection, &forced, "ENABLE").await?;
        client.commit().await
    }

    /// Keeps the user's event triggers from firing until the transaction ends, which only a
    /// superuser can do.
    ///
    /// An extension's event triggers must still fire: they keep its own records in step with what
    /// the undo drops.
    pub async fn silence_event_triggers(&mut self, client: &mut Client) -> Result<()> {
        if !client.baseline().await?.is_superuser {
            return Ok(());
        }
        let connection = &mut client.connection;
        let mut of_extensions = Vec::new();
        let mut user_has_any = false;
        for trigger in connection.rows(ORDINARY_EVENT_TRIGGERS).await? {
            if trigger.text(1) == "t" {
                of_extensions.push(trigger.text(0).to_owned());
            } else {
                user_has_any = true;
            }
        }
        if user_has_any {
            connection
                .run("SET LOCAL session_replication_role = replica")
                .await?;
            alter_event_triggers(connection, &of_extensions, "ENABLE ALWAYS").await?;
            self.forced_event_triggers.extend(of_extensions);
        }
        Ok(())
    }
}

/// Skips those of `names` that the undo has dropped meanwhile.
async fn alter_event_triggers(
    connection: &mut Connection,
    names: &[String],
    action: &str,
) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let existing = format!(
        "SELECT pg_catalog.quote_ident(evtname) FROM pg_catalog.pg_event_trigger \
         WHERE evtname IN ({})",
        list(names.iter().map(|name| literal(name)))
    );
    for trigger in connection.values(existing).await? {
        connection
            .run(format!("ALTER EVENT TRIGGER {trigger} {action}"))
            .await?;
    }
    Ok(())
}
