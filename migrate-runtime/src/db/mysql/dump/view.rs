//! Holding a whole database still at one moment, for a backup.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;
use sqlx::{MySqlConnection, MySqlPool};

use crate::db::mysql::catalog::{Detail, Reader, is_readable, list_relations};
use crate::db::mysql::counters::Position;
use crate::db::mysql::errors::{TABLE_CHANGED, is_one_of, is_passing};
use crate::db::mysql::server::Server;
use crate::db::mysql::wire::{each, hang_up, listed, quoted, send};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Object};

/// How often a backup starts over because somebody changed the schema at that moment.
const ATTEMPTS: usize = 5;

/// Whether it is a table without transactions.
pub(super) fn is_plain(object: &Object) -> bool {
    object
        .table
        .as_ref()
        .is_some_and(|table| table.ignores_rollback)
}

fn plain_tables(catalog: &Catalog) -> BTreeSet<String> {
    catalog
        .objects()
        .filter(|object| is_plain(object))
        .map(|object| object.id.name.name.clone())
        .collect()
}

/// Starts a transaction whose view stays, with the schema kept from changing and the tables without transactions
/// locked by `holder`.
pub(super) async fn open_view(
    pool: &MySqlPool,
    control: &mut MySqlConnection,
    server: &Server,
    expected: &Catalog,
    holder: &mut Option<MySqlConnection>,
) -> Result<Catalog> {
    let mut plain = plain_tables(expected);
    for _ in 0..ATTEMPTS {
        if let Some(holder) = holder.take() {
            hang_up(holder).await;
        }
        *holder = lock_for_reading(pool, server, &plain).await?;
        let relations = list_relations(control).await?;
        send(control, "START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
        // Using a table keeps others from altering it until the transaction ends.
        let tables = relations
            .iter()
            .filter(|id| id.kind == ObjectKind::Table && !plain.contains(&id.name.name));
        let touches: Vec<_> = tables
            .map(|id| format!("SELECT 1 FROM {} LIMIT 1", quoted(&id.name.name)))
            .collect();
        let is_steady = match each(control, &touches).await {
            Err(problem) if is_one_of(&problem, &[TABLE_CHANGED]) => false,
            answers => answers.map(|_| true)?,
        };
        let catalog = Reader::new(control, server).await?.everything().await?;
        let found = plain_tables(&catalog);
        if is_steady && found == plain && list_relations(control).await? == relations {
            return with_positions(control, catalog).await;
        }
        send(control, "COMMIT").await?;
        plain = found;
    }
    Err(RunError::new(
        ErrorKind::Other,
        "somebody keeps creating, altering or dropping tables",
    )
    .help("run again once that has stopped"))
}

async fn lock_for_reading(
    pool: &MySqlPool,
    server: &Server,
    tables: &BTreeSet<String>,
) -> Result<Option<MySqlConnection>> {
    if tables.is_empty() {
        return Ok(None);
    }
    let mut holder = server.connect(pool).await?;
    match send(
        &mut holder,
        format!(
            "LOCK TABLES {}",
            listed(tables.iter().map(|table| quoted(table) + " READ"))
        ),
    )
    .await
    {
        Ok(_) => Ok(Some(holder)),
        Err(problem) if is_passing(&problem) => Err(problem),
        Err(problem) => {
            server.warnings.add(format!(
                "tables without transactions are each copied at their own moment: {}",
                problem.message
            ));
            Ok(None)
        }
    }
}

/// Adds how far each sequence has come. No transaction covers that, and being late only skips some values.
pub(in crate::db::mysql) async fn with_positions(
    control: &mut MySqlConnection,
    mut catalog: Catalog,
) -> Result<Catalog> {
    let is_sequence =
        |object: &&Object| object.id.kind == ObjectKind::Sequence && is_readable(object);
    let sequences: Vec<_> = catalog.objects().filter(is_sequence).cloned().collect();
    let names: Vec<_> = sequences
        .iter()
        .map(|sequence| sequence.id.name.name.as_str())
        .collect();
    let positions = Position::read(control, &names).await?;
    for (sequence, position) in sequences.into_iter().zip(positions) {
        let unreadable = position
            .is_none()
            .then(|| "its value cannot be read".to_owned());
        catalog.insert(
            Detail {
                position,
                unreadable,
                ..Detail::default()
            }
            .attach_to(sequence),
        );
    }
    Ok(catalog)
}
