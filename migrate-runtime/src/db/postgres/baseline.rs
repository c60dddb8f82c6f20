//! The session as the pool gave it, and the statements that lead back to it.

use std::collections::BTreeMap;

use migrate_plan::{Dialect, Fact, Facts};

use super::connection::Connection;
use super::quote::{identifier, list, literal};
use crate::error::Result;

/// Each row begins with a tag that says what it describes.
const CAPTURE: &str = r"
    SELECT 'fact', pg_backend_pid()::text,
        current_setting('session_authorization'), current_setting('role'),
        (SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user)::text,
        current_setting('server_encoding'), current_setting('lock_timeout'),
        (current_setting('max_locks_per_transaction')::int8
            * (current_setting('max_connections')::int
                + current_setting('max_prepared_transactions')::int))::text,
        (SELECT string_agg(quote_ident(name), ', ')
            FROM unnest('pg_catalog'::name || current_schemas(false)) name),
        EXISTS (SELECT FROM pg_proc WHERE oid >= 16384 AND prolang NOT IN (12, 13))::text,
        EXISTS (SELECT FROM pg_trigger WHERE tginitdeferred)::text,
        EXISTS (SELECT FROM pg_index WHERE NOT indisvalid)::text,
        current_setting('is_superuser');
    SELECT source, name, current_setting(name) FROM pg_settings
    WHERE source = 'session';
    SELECT 'routine', prosrc FROM pg_proc
    WHERE oid >= 16384 AND prosrc ~* 'set_config|set\s+(\w+\s+)?\w+\.\w|add\s+value';
    SELECT 'temporary', oid::text FROM pg_class
    WHERE pg_my_temp_schema() <> 0 AND relnamespace = pg_my_temp_schema()";

/// The server refuses to change the first four at times, and the migration lock needs the others.
const NEVER_RESET: [&str; 6] = [
    "temp_buffers",
    "transaction_isolation",
    "transaction_read_only",
    "transaction_deferrable",
    "client_connection_check_interval",
    "idle_session_timeout",
];

/// The session as it was acquired, and facts about the server that are true for a whole run.
pub(super) struct Baseline {
    /// The id of the session's server process.
    pub process: String,
    pub is_superuser: bool,
    pub bypasses_policies: bool,
    pub encoding: String,
    pub has_lock_timeout: bool,
    /// How many locks the server has room for, over all sessions.
    pub lock_capacity: usize,
    /// The search path to load under. Definitions name their schemas, but the bodies of the
    /// functions they call may not.
    pub loading_path: String,
    pub user: String,
    pub role: String,
    pub has_invalid_indexes: bool,
    pub user_code: UserCode,
    /// The settings that `SET` had changed, with their values.
    settings: Vec<(String, String)>,
    /// The values of settings with a dot in their name. The server does not list these, so their
    /// names are taken from the SQL.
    custom_settings: BTreeMap<String, Option<String>>,
    /// The ids of the session's temporary tables.
    temporary_tables: Vec<String>,
}

/// What the database's routines and constraints may do behind a statement. Each file that runs may
/// add to it.
pub(super) struct UserCode {
    pub has_routines: bool,
    pub routines_add_enum_values: bool,
    pub may_defer_checks: bool,
}

impl Baseline {
    pub async fn capture(connection: &mut Connection) -> Result<Self> {
        let rows = connection.rows(CAPTURE).await?;
        let tagged = |tag: &'static str| rows.iter().filter(move |row| row.text(0) == tag);
        let facts = tagged("fact").next().cloned().unwrap_or_default();
        let routines: Vec<_> = tagged("routine")
            .map(|row| Facts::of_sql(row.text(1), Dialect::Postgres))
            .collect();
        let mut baseline = Self {
            process: facts.text(1).into(),
            user: facts.text(2).into(),
            role: facts.text(3).into(),
            bypasses_policies: facts.text(4) == "true",
            encoding: facts.text(5).into(),
            has_lock_timeout: facts.text(6) != "0",
            lock_capacity: facts.number(7)?,
            loading_path: facts.text(8).into(),
            user_code: UserCode {
                has_routines: facts.text(9) == "true",
                may_defer_checks: facts.text(10) == "true",
                routines_add_enum_values: routines
                    .iter()
                    .any(|routine| routine.has(Fact::AddsEnumValue)),
            },
            has_invalid_indexes: facts.text(11) == "true",
            is_superuser: facts.text(12) == "on",
            settings: tagged("session")
                .map(|row| (row.text(1).into(), row.text(2).into()))
                .collect(),
            custom_settings: BTreeMap::new(),
            temporary_tables: tagged("temporary").map(|row| row.text(1).into()).collect(),
        };
        let names = routines.iter().flat_map(Facts::custom_settings);
        let names = names.map(str::to_owned).collect();
        baseline.remember_settings(connection, names).await?;
        Ok(baseline)
    }

    pub fn custom_setting_names(&self) -> impl Iterator<Item = &str> {
        self.custom_settings.keys().map(String::as_str)
    }

    /// Reads the present values of those custom settings that are not known yet.
    pub async fn remember_settings(
        &mut self,
        connection: &mut Connection,
        mut names: Vec<String>,
    ) -> Result<()> {
        names.retain(|name| !self.custom_settings.contains_key(name));
        if names.is_empty() {
            return Ok(());
        }
        names.sort();
        names.dedup();
        let mut sql = String::new();
        for name in &names {
            let name = literal(name);
            sql.push_str(&format!("SELECT pg_catalog.current_setting({name}, true);"));
        }
        for (name, row) in names.into_iter().zip(connection.rows(sql).await?) {
            self.custom_settings
                .insert(name, row.get(0).map(Into::into));
        }
        Ok(())
    }

    /// The statements that bring the session back. `RESET ALL` would also clear the pool's own
    /// custom settings, whose names nobody can find out.
    pub fn reset_statements(&self) -> String {
        let mut kept = NEVER_RESET.map(literal).to_vec();
        let mut restore_settings = String::new();
        for (name, value) in &self.settings {
            kept.push(literal(name));
            restore_settings.push_str(&restore_setting(name, Some(value)));
        }
        for (name, value) in &self.custom_settings {
            restore_settings.push_str(&restore_setting(name, value.as_deref()));
        }
        format!(
            "RESET statement_timeout; RESET SESSION AUTHORIZATION; CLOSE ALL; DISCARD SEQUENCES; \
             {}; SELECT pg_catalog.set_config(name, NULL, false) FROM pg_catalog.pg_settings \
             WHERE source = 'session' AND name NOT IN ({}); {restore_settings} {}",
            self.drop_new_temporary_tables(),
            list(kept),
            set_role(RoleScope::Session, &self.user, &self.role),
        )
    }

    fn drop_new_temporary_tables(&self) -> String {
        if self.temporary_tables.is_empty() {
            return "DISCARD TEMP".into();
        }
        format!(
            "DO $$ DECLARE name text; BEGIN FOR name IN SELECT relname FROM pg_catalog.pg_class \
                 WHERE relkind IN ('r', 'p') AND relnamespace = pg_catalog.pg_my_temp_schema() \
                 AND oid NOT IN ({}) \
             LOOP EXECUTE pg_catalog.format('DROP TABLE IF EXISTS pg_temp.%I CASCADE', name); \
             END LOOP; END $$",
            self.temporary_tables.join(", ")
        )
    }
}

fn restore_setting(name: &str, value: Option<&str>) -> String {
    let name = literal(name);
    let value = value.map_or("NULL".into(), literal);
    format!(
        "SELECT pg_catalog.set_config({name}, {value}, false) \
         WHERE pg_catalog.current_setting({name}, true) IS DISTINCT FROM {value};"
    )
}

/// How long a change of role lasts.
pub(super) enum RoleScope {
    Transaction,
    Session,
}

pub(super) fn set_role(scope: RoleScope, user: &str, role: &str) -> String {
    let scope = match scope {
        RoleScope::Transaction => "LOCAL",
        RoleScope::Session => "SESSION",
    };
    let user = identifier(user);
    let role = if role == "none" {
        "NONE".into()
    } else {
        identifier(role)
    };
    format!("SET {scope} SESSION AUTHORIZATION {user}; SET {scope} ROLE {role};")
}
