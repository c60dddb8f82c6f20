//! Which database this is, and where its history lives.

use std::collections::BTreeMap;

use migrate_plan::Name;

use super::Postgres;
use super::quote::{identifier, literal};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::DatabaseInfo;

const OLDEST_VERSION: u32 = 13;
/// A later server may hold what the catalog's queries do not see.
pub(super) const NEWEST_VERSION: u32 = 18;

impl Postgres {
    /// A bare name is in the first schema of the path, so that each tenant has its own history.
    pub(super) async fn find_history(&mut self, configured: &Name) -> Result<Name> {
        if configured.schema.is_some() {
            return Ok(configured.clone());
        }
        let sql = format!(
            "SELECT pg_catalog.current_schema(), \
             pg_catalog.to_regclass(pg_catalog.quote_ident(pg_catalog.current_schema()) || {})",
            literal(&format!(".{}", identifier(&configured.name)))
        );
        let first = self.wire.row(sql).await?.unwrap_or_default();
        let elsewhere = if first.get(1).is_none() {
            self.find_displaced_history(&configured.name).await?
        } else {
            None
        };
        let schema = match elsewhere.or_else(|| first.get(0).map(Into::into)) {
            Some(schema) => schema,
            None => self
                .search_path()
                .await?
                .into_iter()
                .next_back()
                .unwrap_or_else(|| "public".into()),
        };
        Ok(Name::qualified(schema, &configured.name))
    }

    /// A migration may have put another schema first since the history was made, by creating one that the path names
    /// or by changing the path for good. A new tenant's schema is empty, and was not made by that history's own run.
    async fn find_displaced_history(&mut self, name: &str) -> Result<Option<String>> {
        let sql = format!(
            "SELECT n.nspname, n.nspname = ANY (pg_catalog.current_schemas(false)) \
                 AND EXISTS (SELECT FROM pg_catalog.pg_class WHERE relnamespace = head.oid), head.xmin, \
                 (SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path') \
             FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
             LEFT JOIN pg_catalog.pg_namespace head ON head.nspname = pg_catalog.current_schema() \
             WHERE relname = {} AND relkind = 'r' AND (n.nspname = ANY (pg_catalog.current_schemas(false)) \
                 OR n.nspname = 'public') \
                 AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') \
                 AND pg_catalog.has_table_privilege(c.oid, 'SELECT') \
                 AND EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attname = 'filename') \
             ORDER BY pg_catalog.array_position(pg_catalog.current_schemas(false), n.nspname) LIMIT 1",
            literal(name)
        );
        let Some(found) = self.wire.row(sql).await? else {
            return Ok(None);
        };
        let mut is_ours = found.text(1) == "t" || found.text(3) == "database";
        if let Some(made_by) = found.get(2).filter(|_| !is_ours) {
            let history = format!("{}.{}", identifier(found.text(0)), identifier(name));
            is_ours = self
                .wire
                .holds(format!(
                    "SELECT EXISTS (SELECT FROM {history} WHERE xmin = {})",
                    literal(made_by)
                ))
                .await?;
        }
        Ok(is_ours.then(|| found.text(0).into()))
    }

    pub(super) async fn describe_site(&mut self) -> Result<DatabaseInfo> {
        let sql = "SELECT datname, pg_catalog.current_setting('server_version'), datcollate \
                   FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()";
        let row = self.wire.row(sql).await?.unwrap_or_default();
        if self.wire.major_version() < OLDEST_VERSION {
            let message = format!(
                "the server is PostgreSQL {}, and the oldest supported is {OLDEST_VERSION}",
                row.text(1)
            );
            return Err(RunError::new(ErrorKind::Unsupported, message).help("upgrade the server"));
        }
        let host = self
            .options
            .get_socket()
            .map_or(self.options.get_host().into(), |folder| {
                folder.to_string_lossy()
            });
        let identity = format!(
            "postgres://{host}:{}/{}",
            self.options.get_port(),
            row.text(0)
        );
        Ok(DatabaseInfo {
            dialect: migrate_plan::Dialect::Postgres,
            database: row.text(0).into(),
            identity,
            server_version: row.text(1).into(),
            collation: row.text(2).into(),
            search_path: self.search_path().await?,
            ignores_case: false,
        })
    }

    async fn search_path(&mut self) -> Result<Vec<String>> {
        let sql = r#"SELECT CASE name WHEN '$user' THEN current_user ELSE name END FROM (
                SELECT coalesce(pg_catalog.replace(item[1], '""', '"'), pg_catalog.lower(item[2])) AS name
                FROM pg_catalog.regexp_matches(pg_catalog.current_setting('search_path'),
                    '"((?:[^"]|"")*)"|([^,[:space:]]+)', 'g') item
            ) path WHERE name !~ '^(pg_|$)'"#;
        Ok(self
            .wire
            .rows(sql)
            .await?
            .iter()
            .map(|row| row.text(0).to_owned())
            .collect())
    }

    pub(super) async fn column_names(&mut self, table: &Name) -> Result<Vec<String>> {
        let schema = table.schema.as_deref().map(literal);
        let is_there = schema.map_or("pg_catalog.pg_table_is_visible(oid)".into(), |schema| {
            format!(
                "relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = {schema})"
            )
        });
        // A join would take longer to plan than to run.
        let sql = format!(
            "SELECT attname FROM pg_catalog.pg_attribute \
             WHERE attrelid = (SELECT oid FROM pg_catalog.pg_class WHERE relname = {} AND {is_there}) \
                 AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
            literal(&table.name)
        );
        Ok(self
            .wire
            .rows(sql)
            .await?
            .iter()
            .map(|row| row.text(0).to_owned())
            .collect())
    }

    pub(super) async fn sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sql = "SELECT nspname, relname, coalesce(pg_catalog.pg_table_size(c.oid), 0) \
                   FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
                   WHERE c.oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't'";
        let rows = self.wire.rows(sql).await?;
        rows.iter()
            .map(|row| Ok((Name::qualified(row.text(0), row.text(1)), row.number(2)?)))
            .collect()
    }
}
