//! Giving each file the session as the pool gave it, although files share a connection and often a transaction.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Change, Effect, ObjectKind, Script, Statement, StatementKind};

use super::Postgres;
use super::quote::{identifier, list, literal};
use super::transaction::Open;
use super::wire::Wire;
use crate::problem::Result;

/// The session as it was acquired, and facts about the server that hold for a whole run.
pub(super) struct Baseline {
    pub process: String,
    /// Whether no pooler stands in between.
    pub is_direct: bool,
    pub is_superuser: bool,
    pub bypasses_policies: bool,
    pub holds_raw_bytes: bool,
    pub has_lock_timeout: bool,
    /// How many locks the server has room for, over all sessions.
    pub lock_capacity: usize,
    /// The path to load under. Definitions name their schemas, but the bodies of the functions they call may not.
    pub loading_path: String,
    user: String,
    role: String,
    /// What `SET` had changed.
    settings: Vec<(String, String)>,
    /// The values of settings with a dot in their name. The server does not list these, so they are found in the SQL.
    custom: BTreeMap<String, Option<String>>,
    temporary_tables: Vec<String>,
    has_routines: bool,
    routines_add_enum_values: bool,
    may_defer: bool,
    pub has_invalid_indexes: bool,
}

/// What is known of the file that is running.
pub(super) struct FileSession {
    /// Whether it may change the session. Most files do not, and ending them costs no query.
    may_change_session: bool,
    sets_constraints: bool,
    adds_enum_values_unseen: bool,
    pub has_set_lock_timeout: bool,
    /// Whether the run commits in the middle of it, where the file itself does not.
    pub is_cut: bool,
}

impl Baseline {
    async fn capture(wire: &mut Wire) -> Result<Self> {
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
        let routines: Vec<_> = tagged("routine").map(|row| row.text(1).to_lowercase()).collect();
        let mut baseline = Self {
            process: facts.text(1).into(),
            // A pooler does not pass the client's start-up settings on, but sets them afterwards.
            is_direct: tagged("client")
                .any(|row| matches!(row.text(1), "DateStyle" | "TimeZone" | "extra_float_digits")),
            user: facts.text(2).into(),
            role: facts.text(3).into(),
            bypasses_policies: facts.text(4) == "true",
            holds_raw_bytes: facts.text(5) == "SQL_ASCII",
            has_lock_timeout: facts.text(6) != "0",
            lock_capacity: facts.number(7)?,
            loading_path: facts.text(8).into(),
            has_routines: facts.text(9) == "true",
            may_defer: facts.text(10) == "true",
            has_invalid_indexes: facts.text(11) == "true",
            is_superuser: facts.text(12) == "on",
            settings: tagged("session").map(|row| (row.text(1).into(), row.text(2).into())).collect(),
            custom: BTreeMap::new(),
            temporary_tables: tagged("temporary").map(|row| row.text(1).into()).collect(),
            routines_add_enum_values: routines.iter().any(|source| adds_enum_value(source)),
        };
        baseline
            .note_custom_settings(wire, routines.iter().flat_map(|source| custom_settings(source)).collect())
            .await?;
        Ok(baseline)
    }

    async fn note_custom_settings(&mut self, wire: &mut Wire, mut names: BTreeSet<String>) -> Result<()> {
        names.retain(|name| !self.custom.contains_key(name));
        if !names.is_empty() {
            let reads: String = names
                .iter()
                .map(|name| format!("SELECT pg_catalog.current_setting({}, true);", literal(name)))
                .collect();
            let values = wire.rows(reads).await?.into_iter().map(|row| row.get(0).map(Into::into));
            self.custom.extend(names.into_iter().zip(values));
        }
        Ok(())
    }

    /// `RESET ALL` would also clear the pool's own custom settings, whose names nobody can find out.
    fn reset_statements(&self) -> String {
        let own = self.settings.iter().map(|(name, value)| (name, Some(value)));
        let known = own.chain(self.custom.iter().map(|(name, value)| (name, value.as_ref())));
        let restore = |(name, value): (&String, Option<&String>)| {
            let (name, value) = (literal(name), value.map_or("NULL".into(), |value| literal(value)));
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
        ];
        let kept = list(kept.into_iter().chain(self.settings.iter().map(|(name, _)| name.as_str())).map(literal));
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
            "RESET statement_timeout; RESET SESSION AUTHORIZATION; CLOSE ALL; DEALLOCATE ALL; DISCARD SEQUENCES; \
                {temporary}; \
             SELECT pg_catalog.set_config(name, NULL, false) FROM pg_catalog.pg_settings \
             WHERE source = 'session' AND name NOT IN ({kept}); {} {}",
            known.map(restore).collect::<String>(),
            set_role("SESSION", &self.user, &self.role),
        )
    }

    /// Looks through a file before it runs. `texts` are its statements and the `session_sql`, in lower case.
    fn examine(&mut self, script: &Script, texts: &[String], has_session_sql: bool) -> FileSession {
        let mentions = |word: &str| texts.iter().any(|text| text.contains(word));
        let has_effect = |wanted: &dyn Fn(&Effect) -> bool| {
            script.statements.iter().flat_map(|statement| &statement.effects).any(wanted)
        };
        let is_opaque =
            has_effect(&|effect| *effect == Effect::Unknown) || texts.iter().any(|text| starts_with_word(text, "do"));
        let makes_routines = has_effect(&|effect| matches!(effect, Effect::Create { kind: ObjectKind::Routine, .. }));
        self.has_routines |= is_opaque || makes_routines;
        self.routines_add_enum_values |= makes_routines && texts.iter().any(|text| adds_enum_value(text));
        self.may_defer |= is_opaque || mentions("deferred");
        let calls = has_effect(&|effect| matches!(effect, Effect::Call { .. }));
        let runs_routines =
            self.has_routines && (calls || has_effect(&|effect| matches!(effect, Effect::Write { .. })));
        let has_kind = |kind| script.statements.iter().any(|statement| statement.kind == kind);
        let is_about_session =
            |text: &String| ["declare", "discard", "set", "reset"].iter().any(|word| starts_with_word(text, word));
        FileSession {
            may_change_session: has_session_sql
                || is_opaque
                || runs_routines
                || has_kind(StatementKind::Session)
                || texts.iter().any(is_about_session)
                || ["set_config", "lock_timeout", "pg_temp", " temp ", " temporary "].into_iter().any(mentions),
            sets_constraints: texts.iter().any(|text| has_words(text, "set", "constraints")),
            adds_enum_values_unseen: calls && self.routines_add_enum_values,
            has_set_lock_timeout: false,
            is_cut: script.transactional && script.statements.iter().any(is_cut_at),
        }
    }
}

impl Postgres {
    /// From here on the connection is used for more than a look, and does not go back to the pool.
    pub(super) async fn baseline(&mut self) -> Result<&mut Baseline> {
        let baseline = match self.baseline.take() {
            Some(baseline) => baseline,
            None => {
                self.wire.keep_from_pool();
                Baseline::capture(&mut self.wire).await?
            }
        };
        Ok(self.baseline.insert(baseline))
    }

    /// The statements that put the pool's role back for the rest of the transaction, if a file may have changed it.
    pub(super) async fn role_as_acquired(&mut self) -> Result<String> {
        let is_needed = self.file.as_ref().is_some_and(|file| file.may_change_session);
        let baseline = self.baseline().await?;
        Ok(if is_needed { set_role("LOCAL", &baseline.user, &baseline.role) } else { String::new() })
    }

    pub(super) async fn open_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        let sql = script.statements.iter().map(|statement| &statement.sql).chain(session_sql);
        let texts: Vec<_> = sql.map(|sql| sql.to_ascii_lowercase()).collect();
        self.file = Some(self.baseline().await?.examine(script, &texts, !session_sql.is_empty()));
        if let Some(baseline) = &mut self.baseline {
            baseline
                .note_custom_settings(&mut self.wire, texts.iter().flat_map(|text| custom_settings(text)).collect())
                .await?;
        }
        self.limit_lock_waits(self.open == Open::Stage).await?;
        for statement in session_sql {
            let ran = self.wire.run(statement.as_str()).await;
            ran.map_err(|problem| problem.during(format_args!("`{statement}` of `session_sql` failed")))?;
            if let Some(file) = &mut self.file {
                file.has_set_lock_timeout |= statement.to_ascii_lowercase().contains("lock_timeout");
            }
        }
        Ok(())
    }

    pub(super) async fn close_file(&mut self) -> Result<()> {
        if self.open == Open::FilesOwn {
            self.commit_durably().await?;
        }
        let Some(file) = &self.file else { return Ok(()) };
        let (sets_constraints, may_change_session) = (file.sets_constraints, file.may_change_session);
        self.wants_commit |= file.adds_enum_values_unseen;
        if self.open == Open::Stage {
            self.check_deferred(sets_constraints).await?;
        }
        if may_change_session {
            self.reset_session().await?;
        }
        self.file = None;
        Ok(())
    }

    /// After a rollback, which may also have taken back the end of an earlier file's session.
    pub(super) async fn abandon_file(&mut self) -> Result<()> {
        self.file = None;
        if self.baseline.is_some() && self.is_locked { self.reset_session().await } else { Ok(()) }
    }

    async fn reset_session(&mut self) -> Result<()> {
        let statements = self.baseline().await?.reset_statements();
        self.limits_lock_waits = false;
        let unlimited = if self.open == Open::Stage { self.unlimited().await? } else { String::new() };
        self.wire.run(format!("{statements} {unlimited}")).await.map(drop)
    }

    /// Runs the checks that the file deferred. They are named one by one, since after `SET CONSTRAINTS ALL` there is
    /// no way back to each constraint's own mode but a commit.
    async fn check_deferred(&mut self, file_sets_constraints: bool) -> Result<()> {
        const PENDING: &str = "SELECT DISTINCT pg_catalog.format('%s.%I', k.connamespace::pg_catalog.regnamespace, \
            k.conname), \
                pg_catalog.has_schema_privilege(k.connamespace, 'USAGE') AND NOT EXISTS (SELECT \
                    FROM pg_catalog.pg_constraint other \
                    WHERE other.conname = k.conname AND other.connamespace = k.connamespace AND NOT other.condeferred) \
            FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_constraint k ON k.oid = t.tgconstraint \
            WHERE t.tginitdeferred AND t.tgrelid IN (SELECT relation FROM pg_catalog.pg_locks \
                WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'RowExclusiveLock')";
        let may_defer = self.baseline().await?.may_defer;
        let pending = if may_defer && !file_sets_constraints { self.wire.rows(PENDING).await? } else { Vec::new() };
        if file_sets_constraints || pending.iter().any(|row| row.text(1) != "t") {
            self.wants_commit = true;
            self.wire.run("SET CONSTRAINTS ALL IMMEDIATE").await?;
        } else if !pending.is_empty() {
            let names = list(pending.iter().map(|row| row.text(0).to_owned()));
            self.wire.run(format!("SET CONSTRAINTS {names} IMMEDIATE; SET CONSTRAINTS {names} DEFERRED")).await?;
        }
        Ok(())
    }
}

pub(super) fn set_role(scope: &str, user: &str, role: &str) -> String {
    let role = if role == "none" { "NONE".into() } else { identifier(role) };
    format!("SET {scope} SESSION AUTHORIZATION {}; SET {scope} ROLE {role};", identifier(user))
}

fn is_cut_at(statement: &Statement) -> bool {
    let commits = |effect: &Effect| {
        matches!(effect, Effect::Alter { change: Change::AddEnumValue | Change::ValidateConstraint, .. })
    };
    statement.repeat || statement.effects.iter().any(commits)
}

fn adds_enum_value(text: &str) -> bool {
    has_words(text, "add", "value")
}

/// Whether the two words stand next to each other in `text`.
fn has_words(text: &str, first: &str, second: &str) -> bool {
    text.match_indices(second).any(|(at, _)| text[..at].trim_end().ends_with(first))
}

pub(super) fn starts_with_word(text: &str, word: &str) -> bool {
    let is_letter = |letter: char| letter.is_alphanumeric() || letter == '_';
    text.split_at_checked(word.len())
        .is_some_and(|(start, rest)| start.eq_ignore_ascii_case(word) && !rest.starts_with(is_letter))
}

/// The dotted names that follow `SET` or `set_config` in a text in lower case.
fn custom_settings(text: &str) -> impl Iterator<Item = String> {
    text.match_indices("set").filter_map(|(at, word)| {
        let rest = &text[at + word.len()..];
        let rest = rest.strip_prefix("_config").or_else(|| rest.strip_prefix(char::is_whitespace))?.trim_start();
        let rest = ["local ", "session "].iter().find_map(|scope| rest.strip_prefix(scope)).unwrap_or(rest);
        let rest = rest.trim_start_matches(|letter: char| letter.is_whitespace() || "('".contains(letter));
        let name = rest.chars().filter(|&letter| letter != '"');
        let name: String = name.take_while(|&letter| letter.is_alphanumeric() || "_.$".contains(letter)).collect();
        let is_word = |part: &str| part.starts_with(|letter: char| letter.is_alphabetic() || letter == '_');
        (name.contains('.') && name.split('.').all(is_word)).then_some(name)
    })
}

#[cfg(test)]
mod tests {
    use super::custom_settings;

    #[test]
    fn custom_settings_are_found_however_they_are_set() {
        let sql = "set a.b = 1; set local \"c\".d to 2; perform set_config( 'e.f', 'x', true); set x = 1.5; offset 1.5";
        assert_eq!(custom_settings(sql).collect::<Vec<_>>(), ["a.b", "c.d", "e.f"]);
    }
}
