//! The transaction, or the part of the undo's, in which one step of a merge runs.

use crate::db::postgres::client::Client;
use crate::db::postgres::quote::{list, literal};
use crate::db::postgres::{policies, read_scope};
use crate::error::Result;

/// The session's time zone, whether it may make temporary tables, and the schemas in which
/// extensions have equality operators.
const SESSION: &str = "
    SELECT pg_catalog.current_setting('TimeZone'),
        pg_catalog.has_database_privilege(pg_catalog.current_database(), 'TEMPORARY'),
        (SELECT pg_catalog.string_agg(DISTINCT oprnamespace::pg_catalog.regnamespace::text, ', ')
            FROM pg_catalog.pg_operator o JOIN pg_catalog.pg_amop ON amopopr = o.oid
            WHERE o.oid >= 16384 AND oprname = '=')";

/// Lets a million rows be joined in memory. Only the default limit is raised.
const RAISE_JOIN_MEMORY: &str = "
    SELECT pg_catalog.set_config('work_mem', '64MB', true)
    WHERE pg_catalog.current_setting('work_mem') = '4MB'";

pub(super) struct MergeScope {
    pub allows_temporary_tables: bool,
    /// Has the operators of extensions' types, or `citext` would be compared as plain text.
    pub search_path: String,
    /// The zone in which the run's files converted between timestamps with and without one.
    time_zone: String,
    /// What puts back the policies that were lifted for the open step.
    restore_policies: String,
}

impl MergeScope {
    pub async fn read(client: &mut Client) -> Result<Self> {
        let mut schemas = vec![client.baseline().await?.loading_path.clone()];
        let sql = client.in_own_role(SESSION).await?;
        let session = client.connection.row(sql).await?.unwrap_or_default();
        schemas.extend(session.get(2).map(String::from));
        Ok(Self {
            allows_temporary_tables: session.text(1) == "t",
            search_path: list(schemas),
            time_zone: session.text(0).to_owned(),
            restore_policies: String::new(),
        })
    }

    /// Begins a step that runs `sql`. If this succeeds, [`Self::end`] must follow.
    pub async fn begin(&mut self, client: &mut Client, sql: &str) -> Result<()> {
        let mut begin = if client.transaction.is_open() {
            "SAVEPOINT migrate_merge;".to_owned()
        } else {
            let settings = read_scope::fixed_settings(client).await?;
            let mut begin = format!("BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE; {settings}");
            // A staging table is nothing that an event trigger should record.
            if client.baseline().await?.is_superuser {
                begin.push_str("SET LOCAL session_replication_role = replica;");
            }
            begin
        };
        begin.push_str(&format!(
            "SET LOCAL search_path = {}; SET LOCAL timezone = {}; SET LOCAL row_security = off; \
             SET LOCAL default_statistics_target = 10; {RAISE_JOIN_MEMORY}",
            self.search_path,
            literal(&self.time_zone)
        ));
        client.connection.run(begin).await?;
        match policies::lift_for(client, sql).await {
            Ok(restore) => self.restore_policies = restore,
            Err(error) => return self.end(client, Err(error)).await,
        }
        Ok(())
    }

    /// Keeps what the step has done if `result` is a success, and passes that on.
    pub async fn end<T>(&mut self, client: &mut Client, result: Result<T>) -> Result<T> {
        let restore_policies = std::mem::take(&mut self.restore_policies);
        let sql = match (result.is_ok(), client.transaction.is_open()) {
            (true, true) => format!(
                "{restore_policies} SET LOCAL search_path = {}; SET LOCAL timezone = 'UTC'; \
                 SET LOCAL row_security = on; RELEASE SAVEPOINT migrate_merge",
                client.baseline().await?.loading_path
            ),
            (true, false) => format!("{restore_policies} COMMIT"),
            (false, true) => {
                "ROLLBACK TO SAVEPOINT migrate_merge; RELEASE SAVEPOINT migrate_merge".into()
            }
            (false, false) => "ROLLBACK".into(),
        };
        let ended = client.connection.run(sql).await;
        let value = result?;
        ended?;
        Ok(value)
    }
}
