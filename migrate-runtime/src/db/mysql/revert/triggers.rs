//! Putting triggers back, word for word and in the order in which they fire.

use std::collections::BTreeMap;

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::installer::Installer;
use crate::db::mysql::grants::Grants;
use crate::db::mysql::schema::{CatalogReader, ObjectDetail, Program, in_creation_order};
use crate::db::mysql::server::Server;
use crate::db::mysql::write_lock::WriteLock;
use crate::error::Result;
use crate::model::Object;

/// A table all of whose triggers are created again, which alone restores their order. They take
/// their turns, so that a crash leaves the table with each of them.
struct Replacement<'a> {
    table: &'a Name,
    wanted: Vec<&'a Object>,
}

/// Gives each table just the triggers that are listed with it.
pub(super) async fn converge_triggers(
    connection: &mut MySqlConnection,
    server: &Server,
    triggers: BTreeMap<&Name, Vec<&Object>>,
) -> Result<()> {
    let mut replacements = Vec::new();
    let mut recreated = Vec::new();
    for (table, wanted) in triggers {
        // Surplus triggers go first everywhere, as one may have a name that another table needs.
        let present = drop_surplus(connection, server, table, &wanted).await?;
        if !wanted
            .iter()
            .all(|trigger| is_among(trigger, &present, server))
        {
            recreated.extend_from_slice(&wanted);
            replacements.push(Replacement { table, wanted });
        }
    }
    if replacements.is_empty() {
        return Ok(());
    }
    Grants::read(connection, server)
        .await?
        .check_restorable(&recreated)?;
    let collation = Installer::new(connection, server)
        .default_collation()
        .await?;
    for replacement in replacements {
        replacement
            .carry_out(connection, server, &collation)
            .await?;
    }
    Ok(())
}

/// Drops the triggers of `table` whose names are not wanted, and returns the others.
async fn drop_surplus(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &Name,
    wanted: &[&Object],
) -> Result<Vec<Object>> {
    let present = CatalogReader::new(connection, server)
        .await?
        .triggers(Some(&table.name))
        .await?;
    let mut kept = Vec::new();
    for trigger in present {
        if wanted.iter().any(|wanted| wanted.id == trigger.id) {
            kept.push(trigger);
        } else {
            Installer::new(connection, server)
                .remove(&trigger.id)
                .await?;
        }
    }
    Ok(kept)
}

/// The statements are compared too, since a definition leaves out the database's name.
fn is_among(wanted: &Object, present: &[Object], server: &Server) -> bool {
    let statement = |trigger: &Object| {
        let program = ObjectDetail::of(trigger).program?;
        Some(program.sql_in(Some(&server.database)))
    };
    present.iter().any(|trigger| {
        trigger.definition == wanted.definition && statement(trigger) == statement(wanted)
    })
}

impl Replacement<'_> {
    async fn carry_out(
        &self,
        connection: &mut MySqlConnection,
        server: &Server,
        collation: &str,
    ) -> Result<()> {
        let programs = in_creation_order(self.wanted.iter().copied());
        // No write may slip through between dropping and creating. But under a lock the database's
        // collation cannot be changed.
        let mut lock = WriteLock::default();
        if programs
            .iter()
            .all(|(_, program)| program.database_collation == collation)
        {
            lock = WriteLock::on([self.table]);
        }
        lock.acquire(connection, server).await?;
        let replaced = self
            .drop_and_create(connection, server, &programs, collation)
            .await;
        replaced.and(lock.release(connection).await)
    }

    async fn drop_and_create(
        &self,
        connection: &mut MySqlConnection,
        server: &Server,
        programs: &[(&Object, Program)],
        collation: &str,
    ) -> Result<()> {
        let mut installer = Installer::new(connection, server);
        for (trigger, program) in programs {
            let sql = program.sql_in(Some(&server.database));
            installer
                .install(&trigger.id, program, &sql, collation)
                .await?;
        }
        Ok(())
    }
}
