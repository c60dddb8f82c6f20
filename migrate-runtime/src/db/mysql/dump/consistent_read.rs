//! Reading a whole database as it is at one moment, for a backup.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use crate::db::mysql::connection::{disconnect, execute, fetch_each};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::error_codes::{TABLE_CHANGED, is_one_of, is_transient};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::{CatalogReader, list_relations, with_sequence_positions};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

/// How often a backup starts over because somebody changed the schema at that moment.
const ATTEMPTS: usize = 5;

/// What goes with an open transaction that has a snapshot and keeps the schema from changing.
pub(super) struct ConsistentRead {
    pub catalog: Catalog,
    /// The connection that has locked the tables without transactions, which no snapshot covers.
    pub lock_holder: Option<MySqlConnection>,
}

impl ConsistentRead {
    /// Starts the transaction on `control`. `expected` is a guess at the catalog.
    pub async fn start(
        control: &mut MySqlConnection,
        server: &Server,
        expected: &Catalog,
    ) -> Result<Self> {
        let mut locked = tables_without_transactions(expected);
        for _ in 0..ATTEMPTS {
            let lock_holder = lock_for_reading(server, &locked).await?;
            let relations = list_relations(control).await?;
            execute(control, "START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
            let is_pinned = pin_definitions(control, &relations, &locked).await?;
            let catalog = CatalogReader::new(control, server).await?.catalog().await?;
            let to_lock = tables_without_transactions(&catalog);
            if is_pinned && to_lock == locked && list_relations(control).await? == relations {
                let catalog = with_sequence_positions(control, catalog).await?;
                return Ok(Self {
                    catalog,
                    lock_holder,
                });
            }
            execute(control, "COMMIT").await?;
            if let Some(holder) = lock_holder {
                disconnect(holder).await;
            }
            locked = to_lock;
        }
        Err(MySqlError::SchemaKeepsChanging.into())
    }
}

/// Whether it is a table without transactions.
pub(super) fn ignores_rollback(object: &Object) -> bool {
    object
        .table
        .as_ref()
        .is_some_and(|table| table.ignores_rollback)
}

fn tables_without_transactions(catalog: &Catalog) -> BTreeSet<String> {
    let tables = catalog.objects().filter(|object| ignores_rollback(object));
    tables.map(|table| table.id.name.name.clone()).collect()
}

/// Reads from each table that is not `locked`, which keeps others from altering it until the
/// transaction ends. Returns false if one has been altered since the snapshot.
async fn pin_definitions(
    control: &mut MySqlConnection,
    relations: &[ObjectId],
    locked: &BTreeSet<String>,
) -> Result<bool> {
    let mut queries = Vec::new();
    for id in relations {
        if id.kind == ObjectKind::Table && !locked.contains(&id.name.name) {
            queries.push(format!("SELECT 1 FROM {} LIMIT 1", quoted(&id.name.name)));
        }
    }
    match fetch_each(control, &queries).await {
        Ok(_) => Ok(true),
        Err(error) if is_one_of(&error, TABLE_CHANGED) => Ok(false),
        Err(error) => Err(error),
    }
}

async fn lock_for_reading(
    server: &Server,
    tables: &BTreeSet<String>,
) -> Result<Option<MySqlConnection>> {
    if tables.is_empty() {
        return Ok(None);
    }
    let mut holder = server.connect().await?;
    let locks = comma_separated(tables.iter().map(|table| quoted(table) + " READ"));
    match execute(&mut holder, format!("LOCK TABLES {locks}")).await {
        Ok(_) => Ok(Some(holder)),
        Err(error) if is_transient(&error) => Err(error),
        Err(error) => {
            server.warnings.add(format!(
                "tables without transactions are each copied at their own moment: {error}"
            ));
            Ok(None)
        }
    }
}
