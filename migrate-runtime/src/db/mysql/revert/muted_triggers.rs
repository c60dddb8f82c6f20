//! Keeping the application's triggers from firing for an undo's own writes.
//!
//! No setting turns a trigger off. Dropping it would leave the application without it after a
//! crash, so it is replaced by one that fires in every session but ours.

use sqlx::MySqlConnection;

use super::installer::{Installer, or_replace};
use crate::db::RowEdits;
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::grants::Grants;
use crate::db::mysql::schema::{CatalogReader, Program, in_creation_order};
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::UNDO_VARIABLE;
use crate::db::mysql::tokens::{find_phrase, tokens_under};
use crate::error::Result;
use crate::model::{Object, ObjectId};

/// All triggers of one table and event are replaced in the order in which they fire, which keeps
/// that order.
pub(super) struct MutedTriggers {
    triggers: Vec<(ObjectId, Program)>,
}

impl MutedTriggers {
    /// The triggers that `edits` would fire. It is an error if one could not be put back.
    pub async fn of(
        holder: &mut MySqlConnection,
        server: &Server,
        edits: &[RowEdits],
    ) -> Result<Self> {
        let mut fired = Vec::new();
        for edits in edits {
            let mut reader = CatalogReader::new(holder, server).await?;
            let mut triggers = reader.triggers(Some(&edits.table.name)).await?;
            triggers.retain(|trigger| is_fired_by(trigger, edits));
            fired.extend(triggers);
        }
        let fired: Vec<_> = fired.iter().collect();
        if !fired.is_empty() {
            let grants = Grants::read(holder, server).await?;
            grants.check_restorable(&fired)?;
        }
        let programs = in_creation_order(fired).into_iter();
        let triggers = programs.map(|(trigger, program)| (trigger.id.clone(), program));
        Ok(Self {
            triggers: triggers.collect(),
        })
    }

    pub async fn mute(&self, holder: &mut MySqlConnection, server: &Server) -> Result<()> {
        let condition = format!("{UNDO_VARIABLE} IS NULL");
        for (id, program) in &self.triggers {
            if let Some(sql) = program.sql_with_condition(&server.database, &condition) {
                match replace(holder, server, id, program, &sql).await {
                    Ok(()) => continue,
                    Err(error) if is_transient(&error) => return Err(error),
                    Err(_) => {}
                }
            }
            Installer::new(holder, server).remove(id).await?;
        }
        Ok(())
    }

    /// Puts back all that it can, and returns the first error. The database's collation cannot be
    /// changed under a lock, so the revert's last step mends a trigger that had another.
    pub async fn restore(&self, holder: &mut MySqlConnection, server: &Server) -> Result<()> {
        let mut outcome = Ok(());
        for (id, program) in &self.triggers {
            let sql = program.sql_in(Some(&server.database));
            let replaced = replace(holder, server, id, program, &sql).await;
            outcome = outcome.and(replaced.map_err(|error| error.during(format!("creating {id}"))));
        }
        outcome
    }
}

/// MySQL has no `OR REPLACE` for triggers.
async fn replace(
    holder: &mut MySqlConnection,
    server: &Server,
    id: &ObjectId,
    program: &Program,
    sql: &str,
) -> Result<()> {
    let mut installer = Installer::new(holder, server);
    if server.is_mariadb() {
        return installer.create(program, &or_replace(sql)).await;
    }
    installer.drop_and_create(id, program, sql).await
}

/// A trigger whose event cannot be read counts as fired.
fn is_fired_by(trigger: &Object, edits: &RowEdits) -> bool {
    let Some((_, program)) = in_creation_order([trigger]).pop() else {
        return true;
    };
    let sql = program.sql_in(None);
    let tokens = tokens_under(&sql, &program.sql_mode);
    let head = &tokens[..find_phrase(&tokens, &["FOR", "EACH", "ROW"]).unwrap_or(0)];
    let events = [
        ("DELETE", &edits.delete),
        ("UPDATE", &edits.update),
        ("INSERT", &edits.insert),
    ];
    let mut named = events
        .into_iter()
        .filter(|(event, _)| head.iter().any(|token| token.is(event)))
        .peekable();
    named.peek().is_none() || named.any(|(_, statement)| statement.is_some())
}
