//! Keeping ordinary writes from doing more, or less, than they say.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Name;

use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::quote::{list, literal, qualified};
use crate::error::Result;

/// This continues a `WITH` that defines `edited` as the ids of tables, and `is_replica`. Each row
/// has a statement that gets something out of the edits' way, and one that puts it back.
const HINDRANCES: &str = include_str!("hindrances.sql");

/// Each table of another role that a foreign key can change, and how many of its rows this session
/// has changed.
const CHANGED_ROWS: &str = "
    SELECT nspname, relname, pg_catalog.pg_stat_get_xact_tuples_updated(c.oid)
        + pg_catalog.pg_stat_get_xact_tuples_deleted(c.oid)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE NOT pg_catalog.pg_has_role(relowner, 'USAGE')
        AND c.oid IN (SELECT conrelid FROM pg_catalog.pg_constraint WHERE contype = 'f')";

/// Switches off the triggers and rules of those `tables` that the account owns, and returns the
/// statements that put them back.
pub(super) async fn remove(
    client: &mut Client,
    tables: &BTreeSet<Name>,
    is_replica: bool,
) -> Result<String> {
    let tables = list(tables.iter().map(|table| literal(&qualified(table))));
    let sql = format!(
        "WITH edited(id, is_replica) AS ( \
             SELECT oid::pg_catalog.regclass, {is_replica} FROM pg_catalog.pg_class \
             WHERE oid = ANY (ARRAY[{tables}]::pg_catalog.regclass[]) \
                 AND pg_catalog.pg_has_role(relowner, 'USAGE')) {HINDRANCES}"
    );
    let mut restore = String::new();
    for row in client.connection.rows(sql).await? {
        client.connection.run(row.text(0)).await?;
        restore.push_str(&format!("{};", row.text(1)));
    }
    Ok(restore)
}

/// Notices when a foreign key of another role acts. Such a key cannot be dropped, and the account
/// may not even see the rows that it changes.
pub(super) struct CascadeWatch(BTreeMap<Name, u64>);

impl CascadeWatch {
    pub async fn start(connection: &mut Connection) -> Result<Self> {
        let mut counts = BTreeMap::new();
        for row in connection.rows(CHANGED_ROWS).await? {
            counts.insert(Name::qualified(row.text(0), row.text(1)), row.number(2)?);
        }
        Ok(Self(counts))
    }

    /// Fails if rows have changed since the start, other than in the `written` tables.
    pub async fn check(self, connection: &mut Connection, written: &BTreeSet<Name>) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        for (table, count) in Self::start(connection).await?.0 {
            if count > self.0.get(&table).copied().unwrap_or(0) && !written.contains(&table) {
                return Err(PostgresError::CascadesToOtherRole(table).into());
            }
        }
        Ok(())
    }
}
