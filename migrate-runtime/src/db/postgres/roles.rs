//! The roles that our own work is done as, where `session_sql` switches to one with other rights.
//!
//! The session itself keeps the pool's role. Each of our transactions switches for its own length.

use migrate_plan::{Dialect, Facts, Name};

use super::connection::Connection;
use super::quote::{identifier, literal};
use crate::error::Result;
use crate::model::Row;
use crate::support::warnings::Warnings;

pub(super) struct Roles {
    /// The role that our work is done as. It is the files' role, except in a part of a restore.
    pub acting: String,
    /// The role that keeps the history and the journal.
    pub history: String,
    /// The pool's role and the history's, which may own what the files' role cannot reach.
    pub secondary: Vec<String>,
    /// This and the fields below describe the files' role.
    pub is_superuser: bool,
    pub bypasses_policies: bool,
    pub loading_path: String,
}

impl Roles {
    /// `None` if the pool's role has all the rights that the files get.
    pub async fn find(
        connection: &mut Connection,
        session_sql: &[String],
        history: &Name,
        warnings: &Warnings,
    ) -> Result<Option<Self>> {
        let sets_role = |sql: &&str| Facts::of_sql(sql, Dialect::Postgres).changes_setting("role");
        let switches: Vec<_> = session_sql
            .iter()
            .map(String::as_str)
            .filter(sets_role)
            .collect();
        if switches.is_empty() {
            return Ok(None);
        }
        let pool_role = connection.value("SELECT current_user").await?;
        let pool_role = pool_role.unwrap_or_default();
        let files_role = match describe_role_after(connection, &switches, &pool_role).await? {
            Ok(Some(role)) if role.text(4) == "t" => role,
            Ok(_) => return Ok(None),
            // An account that only checks the database's health need not be a member of that role.
            Err(error) => {
                warnings.add(format!(
                    "this account cannot take the role that `session_sql` sets: {}",
                    error.message
                ));
                return Ok(None);
            }
        };
        let acting = files_role.text(0).to_owned();
        let is_superuser = files_role.text(1) == "t";
        let keeper = history_keeper(connection, history, &pool_role, &acting).await?;
        let history = keeper.unwrap_or_else(|| pool_role.clone());
        let mut secondary = vec![pool_role, history.clone()];
        secondary.dedup();
        secondary.retain(|role| *role != acting && !is_superuser);
        Ok(Some(Self {
            acting,
            history,
            secondary,
            is_superuser,
            bypasses_policies: files_role.text(2) == "t",
            loading_path: files_role.text(3).to_owned(),
        }))
    }
}

/// The statement that makes `role` the current one until the transaction ends.
pub(super) fn switch_to(role: &str) -> String {
    format!("SET LOCAL ROLE {};", identifier(role))
}

/// The last column tells whether the role has any right that `pool_role` lacks. The inner error is
/// the server's refusal of a switch.
async fn describe_role_after(
    connection: &mut Connection,
    switches: &[&str],
    pool_role: &str,
) -> Result<Result<Option<Row>>> {
    let sql = format!(
        "BEGIN; {}\n; SELECT own.rolname, own.rolsuper, own.rolsuper OR own.rolbypassrls, \
             (SELECT pg_catalog.string_agg(pg_catalog.quote_ident(name), ', ') FROM \
                 pg_catalog.unnest('pg_catalog'::name || pg_catalog.current_schemas(false)) name), \
             NOT pool.rolsuper AND (own.rolsuper OR own.rolbypassrls AND NOT pool.rolbypassrls \
                 OR NOT pg_catalog.pg_has_role(pool.oid, own.oid, 'USAGE')) \
         FROM pg_catalog.pg_roles own, pg_catalog.pg_roles pool \
         WHERE own.rolname = current_user AND pool.rolname = {}",
        switches.join("\n;"),
        literal(pool_role)
    );
    let rows = connection.rows(sql).await;
    connection.run("ROLLBACK").await?;
    Ok(rows.map(|mut rows| rows.pop()))
}

/// The first role that can write the history, or create it: the pool's, with which a start needs
/// only one query; the files'; or the owner's. A login without `INHERIT` has no rights in `public`
/// before version 16, even in its own database, but may become that schema's owner.
async fn history_keeper(
    connection: &mut Connection,
    history: &Name,
    pool_role: &str,
    files_role: &str,
) -> Result<Option<String>> {
    let sql = format!(
        "SELECT candidate FROM (SELECT) one \
         LEFT JOIN pg_catalog.pg_namespace n ON nspname = {} \
         LEFT JOIN pg_catalog.pg_class c ON relnamespace = n.oid AND relname = {}, \
         pg_catalog.unnest(ARRAY[{}, {}, pg_catalog.pg_get_userbyid(coalesce(relowner, nspowner))]) \
             WITH ORDINALITY listed(candidate, place) \
         WHERE pg_catalog.pg_has_role(session_user, candidate, 'MEMBER') AND CASE \
             WHEN n.oid IS NULL THEN pg_catalog.has_database_privilege( \
                 candidate, pg_catalog.current_database(), 'CREATE') \
             WHEN c.oid IS NULL THEN pg_catalog.has_schema_privilege(candidate, n.oid, 'CREATE') \
             ELSE pg_catalog.has_schema_privilege(candidate, n.oid, 'USAGE') \
                 AND pg_catalog.has_table_privilege(candidate, c.oid, 'INSERT') END \
         ORDER BY place LIMIT 1",
        literal(history.schema.as_deref().unwrap_or_default()),
        literal(&history.name),
        literal(pool_role),
        literal(files_role)
    );
    connection.value(sql).await
}
