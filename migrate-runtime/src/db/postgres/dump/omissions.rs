//! What a copy cannot hold.

use std::collections::BTreeSet;

use migrate_plan::Name;

use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::{ObjectDdl, ServerIds};
use crate::db::postgres::large_objects;
use crate::db::postgres::version::NEWEST_VERSION;
use crate::error::Result;
use crate::model::Catalog;

/// The last column tells whether row-level security is the reason.
const UNREADABLE_TABLES: &str = "
    SELECT nspname, relname, row_security_active(c.oid)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relkind = 'r' AND relpersistence <> 't'
        AND (relrowsecurity AND row_security_active(c.oid)
            OR NOT has_table_privilege(c.oid, 'SELECT')
            OR NOT has_schema_privilege(n.oid, 'USAGE'))";

const UNLOGGED_ON_STANDBY: &str = "
    SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE pg_is_in_recovery() AND relkind = 'r' AND relpersistence = 'u'";

#[derive(Default)]
pub(super) struct Omissions {
    /// These stop the run, unless the user allows an incomplete backup.
    pub whole: Vec<String>,
    /// These do not stop it, since a run that could change one of them is refused anyway.
    pub partial: Vec<String>,
}

impl Omissions {
    pub fn of_definitions(catalog: &Catalog, version: u32) -> Result<Self> {
        let mut omissions = Self::default();
        for object in catalog.objects() {
            let id = &object.id;
            let ddl = ObjectDdl::of(object)?;
            if ddl.is_hypertable() {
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
        connection: &mut Connection,
        catalog: &Catalog,
        tables: &[Name],
    ) -> Result<BTreeSet<Name>> {
        let mut readable: BTreeSet<_> = tables.iter().cloned().collect();
        for row in connection.rows(UNREADABLE_TABLES).await? {
            let table = Name::qualified(row.text(0), row.text(1));
            let why = if row.text(2) == "t" {
                "row-level security hides them from this account; a role with BYPASSRLS sees them"
            } else {
                "this account may not read them"
            };
            if readable.remove(&table) {
                self.whole
                    .push(format!("the rows of table `{table}` ({why})"));
            }
        }
        for table in connection.names(UNLOGGED_ON_STANDBY).await? {
            if readable.remove(&table) {
                self.whole.push(format!(
                    "the rows of table `{table}` (it is unlogged, so only the primary has them)"
                ));
            }
        }
        let large_objects = large_objects::table();
        if catalog.table(&large_objects).is_some() && readable.contains(&large_objects) {
            self.whole
                .extend(large_objects::unreadable(connection).await?);
        }
        Ok(readable)
    }

    pub fn add_sequences(&mut self, unreadable: &[Name]) {
        for name in unreadable {
            self.whole.push(format!(
                "the value of sequence `{name}` (this account may not read it)"
            ));
        }
    }
}
