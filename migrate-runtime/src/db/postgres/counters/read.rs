//! Reading the values of sequences.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::ObjectDdl;
use crate::db::postgres::diff::Plan;
use crate::db::postgres::quote::{identifier, qualified};
use crate::db::postgres::read_scope;
use crate::db::postgres::retries::Retries;
use crate::error::Result;
use crate::model::{Catalog, Counters};

/// Each sequence that is read is locked, so they are read a few at a time.
const SEQUENCES_PER_QUERY: usize = 200;

/// Each sequence, whether this account may read it, and whether it owns it.
///
/// An extension's sequence counts if it is configuration, or if it fills a table and this account
/// can set it. TimescaleDB's never do, since they number chunks that no restore takes away.
const SEQUENCES: &str = "
    SELECT nspname, relname, pg_catalog.has_table_privilege(c.oid, 'SELECT')
        AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')
        AND NOT (relpersistence = 'u' AND pg_catalog.pg_is_in_recovery()),
        pg_catalog.pg_has_role(relowner, 'USAGE')
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind = 'S' AND relpersistence <> 't' AND NOT EXISTS (
        SELECT FROM pg_catalog.pg_depend JOIN pg_catalog.pg_extension x ON x.oid = refobjid
        WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e'
            AND (extname = 'timescaledb' OR c.oid <> ALL (coalesce(extconfig, '{}')) AND NOT (
                pg_catalog.has_table_privilege(c.oid, 'SELECT')
                AND pg_catalog.has_table_privilege(c.oid, 'UPDATE')
                AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')
                AND EXISTS (SELECT FROM pg_catalog.pg_depend owned WHERE owned.classid = c.tableoid
                    AND owned.objid = c.oid AND owned.deptype = 'a'))) OFFSET 0)";

/// Reads every sequence that this account may read, in a read scope of its own.
pub(crate) async fn counters(client: &mut Client) -> Result<Counters> {
    let mut retries = Retries::within(client.wait_limit);
    loop {
        read_scope::begin(client).await?;
        let result = match Sequences::list(&mut client.connection).await {
            Ok(sequences) => sequences.read(&mut client.connection).await,
            Err(error) => Err(error),
        };
        match read_scope::end(client, result).await {
            Err(error) if retries.pause_after(&error).await => {}
            result => return result,
        }
    }
}

/// Locks and reads the sequences that `plan` makes anew or restarts.
pub(crate) async fn freeze(
    connection: &mut Connection,
    present: &Catalog,
    plan: &Plan,
) -> Result<Counters> {
    let mut frozen = BTreeSet::new();
    let rebuilt = plan.dropped.intersection(&plan.created);
    for id in rebuilt.chain(&plan.altered) {
        if id.kind == ObjectKind::Sequence
            && let Some(sequence) = present.get(id)
            && let Some(access) = ObjectDdl::of(sequence)?.access
        {
            // This changes nothing, but takes the lock that `LOCK` will not take on a sequence.
            let name = qualified(&id.name);
            let owner = identifier(&access.owner);
            connection
                .run(format!("ALTER SEQUENCE {name} OWNER TO {owner}"))
                .await?;
            frozen.insert(name);
        }
    }
    if frozen.is_empty() {
        return Ok(Counters::new());
    }
    let mut sequences = Sequences::list(connection).await?;
    sequences.readable.retain(|name| frozen.contains(name));
    sequences.read(connection).await
}

#[derive(Default)]
pub(crate) struct Sequences {
    /// These names are written as SQL.
    readable: Vec<String>,
    pub unreadable: Vec<Name>,
    pub unreadable_of_others: Vec<Name>,
}

impl Sequences {
    pub async fn list(connection: &mut Connection) -> Result<Self> {
        let mut sequences = Self::default();
        for row in connection.rows(SEQUENCES).await? {
            let name = Name::qualified(row.text(0), row.text(1));
            if row.text(2) == "t" {
                sequences.readable.push(qualified(&name));
            } else if row.text(3) == "t" {
                sequences.unreadable.push(name);
            } else {
                sequences.unreadable_of_others.push(name);
            }
        }
        Ok(sequences)
    }

    pub async fn read(&self, connection: &mut Connection) -> Result<Counters> {
        let mut counters = Counters::new();
        for names in self.readable.chunks(SEQUENCES_PER_QUERY) {
            let reads: String = names
                .iter()
                .map(|name| format!("SELECT last_value, is_called FROM {name};"))
                .collect();
            let sql = format!(
                "SAVEPOINT migrate_count; {reads} ROLLBACK TO migrate_count; RELEASE migrate_count"
            );
            for (name, row) in names.iter().zip(connection.rows(sql).await?) {
                let is_called = row.text(1) == "t";
                counters.insert(name.clone(), format!("{}, {is_called}", row.text(0)));
            }
        }
        Ok(counters)
    }
}
