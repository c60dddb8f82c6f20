//! What the server's locks and counters say that the open transaction has done to tables.

use std::collections::BTreeMap;

use migrate_plan::Name;

use crate::db::postgres::connection::Connection;
use crate::db::postgres::quote::{list, literal};
use crate::error::Result;
use crate::model::Row;

/// This continues a `WITH` that defines `listed`. A table that has lost its name gives no row.
const ACTIVITY: &str = "
    , held AS MATERIALIZED (SELECT relation, mode FROM pg_catalog.pg_locks
        WHERE pid = pg_catalog.pg_backend_pid() AND locktype = 'relation')
    SELECT listed.position,
        (c.oid, 'AccessExclusiveLock') NOT IN (TABLE held)
            AND pg_catalog.has_table_privilege(c.oid, 'SELECT')
            AND NOT pg_catalog.row_security_active(c.oid),
        (c.oid, 'RowExclusiveLock') IN (TABLE held),
        pg_catalog.current_setting('track_counts')::bool,
        pg_catalog.pg_stat_get_xact_tuples_inserted(c.oid),
        pg_catalog.pg_stat_get_xact_tuples_updated(c.oid),
        pg_catalog.pg_stat_get_xact_tuples_deleted(c.oid),
        relminmxid
    FROM listed JOIN pg_catalog.pg_class c ON c.oid = listed.id
    JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE nspname = listed.schema AND relname = listed.name";

pub(super) struct TableActivity {
    /// Whether this account can read all its rows on another connection.
    pub is_readable: bool,
    pub is_locked_for_writing: bool,
    /// `None` if the server does not count.
    pub written: Option<VersionCounts>,
    /// No row of the table is marked with an older group of transactions than this.
    pub oldest_multixact: u32,
}

/// How many row versions were made and ended at most. The server also counts what was rolled back,
/// and what earlier transactions did that it has not yet reported.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct VersionCounts {
    pub new: u64,
    pub old: u64,
}

impl VersionCounts {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            new: self.new.saturating_sub(earlier.new),
            old: self.old.saturating_sub(earlier.old),
        }
    }
}

/// `tables` come with the server's ids for them.
pub(super) async fn read(
    connection: &mut Connection,
    tables: &[(Name, u32)],
) -> Result<BTreeMap<Name, TableActivity>> {
    let mut activity = BTreeMap::new();
    if tables.is_empty() {
        return Ok(activity);
    }
    let listed = tables.iter().enumerate().map(|(position, (table, id))| {
        let schema = literal(table.schema.as_deref().unwrap_or_default());
        format!(
            "({position}, {id}::oid, {schema}, {})",
            literal(&table.name)
        )
    });
    let sql = format!(
        "WITH listed(position, id, schema, name) AS (VALUES {}) {ACTIVITY}",
        list(listed)
    );
    for row in connection.rows(sql).await? {
        if let Some((table, _)) = tables.get(row.number::<usize>(0)?) {
            activity.insert(table.clone(), parse(&row)?);
        }
    }
    Ok(activity)
}

fn parse(row: &Row) -> Result<TableActivity> {
    let updated: u64 = row.number(5)?;
    let counts = VersionCounts {
        new: row.number::<u64>(4)? + updated,
        old: row.number::<u64>(6)? + updated,
    };
    Ok(TableActivity {
        is_readable: row.text(1) == "t",
        is_locked_for_writing: row.text(2) == "t",
        written: if row.text(3) == "t" {
            Some(counts)
        } else {
            None
        },
        oldest_multixact: row.number(7)?,
    })
}

/// How many pages each of `tables` has. Rows that are only added go into the last, or beyond it.
pub(super) async fn pages(
    connection: &mut Connection,
    tables: &[(Name, u32)],
) -> Result<BTreeMap<Name, u64>> {
    let sizes = tables.iter().map(|(_, id)| format!("({id}::oid)"));
    let sql = format!(
        "SELECT coalesce(pg_catalog.pg_relation_size(id), 0) \
             / pg_catalog.current_setting('block_size')::int \
         FROM (VALUES {}) listed(id)",
        list(sizes)
    );
    let mut pages = BTreeMap::new();
    for ((table, _), row) in tables.iter().zip(connection.rows(sql).await?) {
        pages.insert(table.clone(), row.number(0)?);
    }
    Ok(pages)
}
