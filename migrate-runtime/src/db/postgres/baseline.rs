//! The session as the pool gave it, and the way back to it.

use std::collections::{BTreeMap, BTreeSet};

use super::quote::{identifier, list, literal};
use super::wire::Wire;
use super::words::{custom_settings, has_words};
use crate::error::Result;

/// The session as it was acquired, and facts about the server that hold for a whole run.
pub(super) struct Baseline {
    pub process: String,
    /// Whether no pooler stands in between.
    pub is_direct: bool,
    pub is_superuser: bool,
    pub bypasses_policies: bool,
    pub encoding: String,
    pub has_lock_timeout: bool,
    /// How many locks the server has room for, over all sessions.
    pub lock_capacity: usize,
    /// The path to load under. Definitions name their schemas, but the bodies of the functions they call may not.
    pub loading_path: String,
    pub user: String,
    pub role: String,
    /// What `SET` had changed.
    settings: Vec<(String, String)>,
    /// The values of settings with a dot in their name. The server does not list these, so they are found in the SQL.
    custom: BTreeMap<String, Option<String>>,
    temporary_tables: Vec<String>,
    pub has_routines: bool,
    pub routines_add_enum_values: bool,
    pub may_defer: bool,
    pub has_invalid_indexes: bool,
}

impl Baseline {
    pub async fn capture(wire: &mut Wire) -> Result<Self> {
        let sql = r"SELECT 'fact', pg_backend_pid()::text, current_setting('session_authorization'),
            current_setting('role'),
                (SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user)::text,
                current_setting('server_encoding'), current_setting('lock_timeout'),
                (current_setting('max_locks_per_transaction')::int8
                    * (current_setting('max_connections')::int +
                        current_setting('max_prepared_transactions')::int))::text,
                (SELECT string_agg(quote_ident(name), ', ') FROM unnest('pg_catalog'::name
                    || current_schemas(false)) name),
                EXISTS (SELECT FROM pg_proc WHERE oid >= 16384 AND prolang NOT IN (12, 13))::text,
                EXISTS (SELECT FROM pg_trigger WHERE tginitdeferred)::text,
                EXISTS (SELECT FROM pg_index WHERE NOT indisvalid)::text, current_setting('is_superuser');
            SELECT source, name, current_setting(name) FROM pg_settings WHERE source IN ('session', 'client');
            SELECT 'routine', prosrc FROM pg_proc WHERE oid >= 16384
                AND prosrc ~* 'set_config|set\s+(\w+\s+)?\w+\.\w|add\s+value';
            SELECT 'temporary', oid::text FROM pg_class WHERE pg_my_temp_schema() <> 0
                AND relnamespace = pg_my_temp_schema()";
        let rows = wire.rows(sql).await?;
        let tagged = |tag: &'static str| rows.iter().filter(move |row| row.text(0) == tag);
        let facts = tagged("fact").next().cloned().unwrap_or_default();
        let routines: Vec<_> = tagged("routine")
            .map(|row| row.text(1).to_lowercase())
            .collect();
        let mut baseline = Self {
            process: facts.text(1).into(),
            // A pooler does not pass the client's start-up settings on, but sets them afterwards.
            is_direct: tagged("client")
                .any(|row| matches!(row.text(1), "DateStyle" | "TimeZone" | "extra_float_digits")),
            user: facts.text(2).into(),
            role: facts.text(3).into(),
            bypasses_policies: facts.text(4) == "true",
            encoding: facts.text(5).into(),
            has_lock_timeout: facts.text(6) != "0",
            lock_capacity: facts.number(7)?,
            loading_path: facts.text(8).into(),
            has_routines: facts.text(9) == "true",
            may_defer: facts.text(10) == "true",
            has_invalid_indexes: facts.text(11) == "true",
            is_superuser: facts.text(12) == "on",
            settings: tagged("session")
                .map(|row| (row.text(1).into(), row.text(2).into()))
                .collect(),
            custom: BTreeMap::new(),
            temporary_tables: tagged("temporary").map(|row| row.text(1).into()).collect(),
            routines_add_enum_values: routines.iter().any(|source| adds_enum_value(source)),
        };
        baseline
            .note_custom_settings(
                wire,
                routines
                    .iter()
                    .flat_map(|source| custom_settings(source))
                    .collect(),
            )
            .await?;
        Ok(baseline)
    }

    pub async fn note_custom_settings(
        &mut self,
        wire: &mut Wire,
        mut names: BTreeSet<String>,
    ) -> Result<()> {
        names.retain(|name| !self.custom.contains_key(name));
        if !names.is_empty() {
            let reads: String = names
                .iter()
                .map(|name| {
                    format!(
                        "SELECT pg_catalog.current_setting({}, true);",
                        literal(name)
                    )
                })
                .collect();
            let values = wire
                .rows(reads)
                .await?
                .into_iter()
                .map(|row| row.get(0).map(Into::into));
            self.custom.extend(names.into_iter().zip(values));
        }
        Ok(())
    }

    /// `RESET ALL` would also clear the pool's own custom settings, whose names nobody can find out.
    pub fn reset_statements(&self) -> String {
        let own = self
            .settings
            .iter()
            .map(|(name, value)| (name, Some(value)));
        let known = own.chain(
            self.custom
                .iter()
                .map(|(name, value)| (name, value.as_ref())),
        );
        let restore = |(name, value): (&String, Option<&String>)| {
            let (name, value) = (
                literal(name),
                value.map_or("NULL".into(), |value| literal(value)),
            );
            format!(
                "SELECT pg_catalog.set_config({name}, {value}, false) \
                 WHERE pg_catalog.current_setting({name}, true) IS DISTINCT FROM {value};"
            )
        };
        // The server refuses to change `temp_buffers` once a temporary table has been used.
        let kept = [
            "temp_buffers",
            "transaction_isolation",
            "transaction_read_only",
            "transaction_deferrable",
            "client_connection_check_interval",
            "idle_session_timeout",
        ];
        let kept = list(
            kept.into_iter()
                .chain(self.settings.iter().map(|(name, _)| name.as_str()))
                .map(literal),
        );
        let temporary = match self.temporary_tables.is_empty() {
            true => "DISCARD TEMP".into(),
            false => format!(
                "DO $$ DECLARE name text; BEGIN FOR name IN SELECT relname FROM pg_catalog.pg_class \
                    WHERE relkind IN ('r', 'p') \
                 AND relnamespace = pg_catalog.pg_my_temp_schema() AND oid NOT IN ({}) LOOP \
                 EXECUTE pg_catalog.format('DROP TABLE IF EXISTS pg_temp.%I CASCADE', name); END LOOP; END $$",
                self.temporary_tables.join(", ")
            ),
        };
        format!(
            "RESET statement_timeout; RESET SESSION AUTHORIZATION; CLOSE ALL; DISCARD SEQUENCES; {temporary}; \
             SELECT pg_catalog.set_config(name, NULL, false) FROM pg_catalog.pg_settings \
             WHERE source = 'session' AND name NOT IN ({kept}); {} {}",
            known.map(restore).collect::<String>(),
            set_role("SESSION", &self.user, &self.role),
        )
    }
}

pub(super) fn set_role(scope: &str, user: &str, role: &str) -> String {
    let role = if role == "none" {
        "NONE".into()
    } else {
        identifier(role)
    };
    format!(
        "SET {scope} SESSION AUTHORIZATION {}; SET {scope} ROLE {role};",
        identifier(user)
    )
}

pub(super) fn adds_enum_value(text: &str) -> bool {
    has_words(text, "add", "value")
}
