//! Which schema the history table is in.

use migrate_plan::Name;

use super::client::Client;
use super::connection::Connection;
use super::quote::{identifier, literal};
use crate::error::Result;

/// A bare name is in the first schema of the search path, so that each tenant has its own history.
pub(super) async fn locate_history(client: &mut Client, configured: &Name) -> Result<Name> {
    if configured.schema.is_some() {
        return Ok(configured.clone());
    }
    let connection = &mut client.connection;
    let table = &configured.name;
    let sql = format!(
        "SELECT pg_catalog.current_schema(), \
         pg_catalog.to_regclass(pg_catalog.quote_ident(pg_catalog.current_schema()) || {})",
        literal(&format!(".{}", identifier(table)))
    );
    let first = connection.row(sql).await?.unwrap_or_default();
    let is_in_first_schema = first.get(1).is_some();
    if !is_in_first_schema && let Some(schema) = displaced_history(connection, table).await? {
        return Ok(Name::qualified(schema, table));
    }
    let schema = match first.get(0) {
        Some(schema) => schema.to_owned(),
        // No schema of the path exists yet.
        None => search_path(connection)
            .await?
            .pop()
            .unwrap_or_else(|| "public".into()),
    };
    if !is_in_first_schema && schema != "public" {
        warn_of_history_in_public(client, &schema, table).await?;
    }
    Ok(Name::qualified(schema, table))
}

/// The first release dropped a DSN's schema, and so kept its history in `public`. Such a user
/// cannot be told from a new tenant, so this only warns.
async fn warn_of_history_in_public(client: &mut Client, schema: &str, table: &str) -> Result<()> {
    // A DSN's search path reaches the server at start-up, or is set just after it.
    let sql = format!(
        "SELECT (SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path') \
             IN ('client', 'session') \
         FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
         WHERE nspname = 'public' AND relname = {} AND relkind = 'r' \
             AND EXISTS (SELECT FROM pg_catalog.pg_attribute \
                 WHERE attrelid = c.oid AND attname = 'filename')",
        literal(table)
    );
    if client.connection.is_true(sql).await? {
        client.warnings.add(format!(
            "the connection names the schema `{schema}`, which has no history, so every migration \
             counts as pending there; `public.{table}` is a history too, and if it is this \
             application's, remove the schema from the DSN, which an earlier release ignored"
        ));
    }
    Ok(())
}

/// The schema of a history that was once first on the path. A migration may have put another schema
/// first since, by creating one that the path names or by changing the database's path.
///
/// A new tenant must not take such a history for its own. Its schema is empty, and was not made by
/// a run that the history records.
async fn displaced_history(connection: &mut Connection, table: &str) -> Result<Option<String>> {
    let sql = format!(
        "SELECT n.nspname, n.nspname = ANY (pg_catalog.current_schemas(false)) \
             AND EXISTS (SELECT FROM pg_catalog.pg_class WHERE relnamespace = head.oid), \
             head.xmin, (SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path') \
         FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
         LEFT JOIN pg_catalog.pg_namespace head ON head.nspname = pg_catalog.current_schema() \
         WHERE relname = {} AND relkind = 'r' \
             AND (n.nspname = ANY (pg_catalog.current_schemas(false)) OR n.nspname = 'public') \
             AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') \
             AND pg_catalog.has_table_privilege(c.oid, 'SELECT') \
             AND EXISTS (SELECT FROM pg_catalog.pg_attribute \
                 WHERE attrelid = c.oid AND attname = 'filename') \
         ORDER BY pg_catalog.array_position(pg_catalog.current_schemas(false), n.nspname) LIMIT 1",
        literal(table)
    );
    let Some(candidate) = connection.row(sql).await? else {
        return Ok(None);
    };
    let schema = candidate.text(0);
    let is_behind_a_used_schema = candidate.text(1) == "t";
    let database_sets_path = candidate.text(3) == "database";
    if is_behind_a_used_schema || database_sets_path {
        return Ok(Some(schema.to_owned()));
    }
    let Some(first_schemas_transaction) = candidate.get(2) else {
        return Ok(None);
    };
    let made_first_schema = format!(
        "SELECT EXISTS (SELECT FROM {}.{} WHERE xmin = {})",
        identifier(schema),
        identifier(table),
        literal(first_schemas_transaction)
    );
    if connection.is_true(made_first_schema).await? {
        Ok(Some(schema.to_owned()))
    } else {
        Ok(None)
    }
}

/// The user's schemas on the search path, including those that do not exist yet.
pub(super) async fn search_path(connection: &mut Connection) -> Result<Vec<String>> {
    let sql = r#"SELECT CASE name WHEN '$user' THEN current_user ELSE name END FROM (
        SELECT coalesce(pg_catalog.replace(item[1], '""', '"'), pg_catalog.lower(item[2])) AS name
        FROM pg_catalog.regexp_matches(pg_catalog.current_setting('search_path'),
            '"((?:[^"]|"")*)"|([^,[:space:]]+)', 'g') item
        ) path WHERE name !~ '^(pg_|$)'"#;
    connection.values(sql).await
}
