//! What a copy cannot hold.

use std::collections::BTreeMap;

use migrate_plan::Name;

use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::counters::Sequences;
use crate::db::postgres::ddl::{ObjectDdl, ServerIds, with_owner};
use crate::db::postgres::version::NEWEST_VERSION;
use crate::db::postgres::write_lock::read_lock_statements;
use crate::db::postgres::{large_objects, roles};
use crate::error::Result;
use crate::model::{Catalog, ObjectId};

/// The last column tells whether row-level security is the reason. An owner can get past that.
const UNREADABLE_TABLES: &str = "
    SELECT nspname, relname, has_table_privilege(c.oid, 'SELECT')
        AND has_schema_privilege(n.oid, 'USAGE')
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relkind = 'r' AND relpersistence <> 't'
        AND (relrowsecurity AND row_security_active(c.oid) AND NOT pg_has_role(relowner, 'USAGE')
            OR NOT has_table_privilege(c.oid, 'SELECT')
            OR NOT has_schema_privilege(n.oid, 'USAGE'))";

const UNLOGGED_ON_STANDBY: &str = "
    SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE pg_is_in_recovery() AND relkind = 'r' AND relpersistence = 'u'";

/// The tables whose rows are copied, each with the role that reads it if that is a secondary one.
pub(super) type Readable = BTreeMap<Name, Option<String>>;

#[derive(Default)]
pub(super) struct Omissions {
    /// These stop the run, unless the user allows an incomplete backup.
    pub whole: Vec<String>,
    /// These do not stop it, since a run that could change one of them is refused anyway.
    pub partial: Vec<String>,
    /// These are not the application's, and stop no backup.
    pub foreign: Vec<String>,
}

impl Omissions {
    pub fn of_definitions(catalog: &Catalog, version: u32) -> Result<Self> {
        let mut omissions = Self::default();
        for object in catalog.objects() {
            let id = &object.id;
            let ddl = ObjectDdl::of(object)?;
            if ddl.uncapturable && object.has_other_owner {
                omissions.foreign.push(with_owner(object));
            } else if ddl.is_subscription() {
                omissions.foreign.push(format!(
                    "{id}, which holds a password and a position in another server's log"
                ));
            } else if ddl.is_hypertable() {
                omissions.partial.push(format!(
                    "the chunk layout, compression and partitioning functions of TimescaleDB's \
                     {id} (it is restored as a hypertable with its dimensions and all its rows)"
                ));
            } else if ddl.is_timescales {
                omissions.partial.push(format!("TimescaleDB's {id}"));
            } else if ddl.uncapturable {
                omissions.whole.push(id.to_string());
            } else if ServerIds::of(object).facts.has_lossy_text {
                omissions.partial.push(format!(
                    "the exact bytes of some characters in the definition of {id}"
                ));
            }
        }
        if version > NEWEST_VERSION {
            omissions.partial.push(format!(
                "whatever PostgreSQL {version} can hold that {NEWEST_VERSION}, the newest this \
                 release knows, cannot"
            ));
        }
        Ok(omissions)
    }

    /// Returns those of `tables` whose every row this account can read, and records the others.
    pub async fn readable_tables(
        &mut self,
        client: &mut Client,
        catalog: &Catalog,
        tables: &[Name],
    ) -> Result<Readable> {
        let mut readable: Readable = tables.iter().map(|table| (table.clone(), None)).collect();
        let mut unreadable = unreadable_tables(&mut client.connection).await?;
        unreadable.retain(|table, _| readable.remove(table).is_some());
        for role in client.secondary_roles() {
            let switch_back = client.switch_to_own_role();
            let connection = &mut client.connection;
            connection.run(roles::switch_to(&role)).await?;
            let still_unreadable = unreadable_tables(connection).await?;
            let mut reached: Vec<_> = unreadable.keys().cloned().collect();
            reached.retain(|table| !still_unreadable.contains_key(table));
            connection
                .run(read_lock_statements(&reached) + &switch_back)
                .await?;
            for table in reached {
                unreadable.remove(&table);
                readable.insert(table, Some(role.clone()));
            }
        }
        for (name, why) in unreadable {
            match catalog.get(&ObjectId::table(&name)) {
                Some(table) if table.has_other_owner => self
                    .foreign
                    .push(format!("the rows of {} ({why})", with_owner(table))),
                _ => self
                    .whole
                    .push(format!("the rows of table `{name}` ({why})")),
            }
        }
        for table in client.connection.names(UNLOGGED_ON_STANDBY).await? {
            if readable.remove(&table).is_some() {
                self.whole.push(format!(
                    "the rows of table `{table}` (it is unlogged, so only the primary has them)"
                ));
            }
        }
        let large_objects = large_objects::table();
        if catalog.table(&large_objects).is_some() && readable.contains_key(&large_objects) {
            self.foreign
                .extend(large_objects::of_other_roles(&mut client.connection).await?);
        }
        Ok(readable)
    }

    pub fn add_sequences(&mut self, sequences: &Sequences) {
        let describe =
            |name| format!("the value of sequence `{name}` (this account may not read it)");
        self.whole.extend(sequences.unreadable.iter().map(describe));
        self.foreign
            .extend(sequences.unreadable_of_others.iter().map(describe));
    }
}

/// Each table that the current role cannot read in full, and why.
async fn unreadable_tables(connection: &mut Connection) -> Result<BTreeMap<Name, &'static str>> {
    let mut tables = BTreeMap::new();
    for row in connection.rows(UNREADABLE_TABLES).await? {
        let why = if row.text(2) == "t" {
            "row-level security hides them from this account; a role with BYPASSRLS sees them"
        } else {
            "this account may not read them"
        };
        tables.insert(Name::qualified(row.text(0), row.text(1)), why);
    }
    Ok(tables)
}
