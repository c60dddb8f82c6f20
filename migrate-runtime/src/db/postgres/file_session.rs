//! Giving each file the session as the pool gave it, although files share a connection and often a
//! transaction.

use migrate_plan::{Dialect, Effect, Fact, Facts, ObjectKind, Script, StatementKind, Verb};

use super::baseline::UserCode;
use super::client::{Client, LOCK_TIMEOUT, Transaction};
use super::error::PostgresError;
use super::quote::list;
use super::transaction_scoped::commit_and_compare;
use crate::error::Result;

/// Each deferred constraint on a table that was written, and whether `SET CONSTRAINTS` can name
/// just that one.
const DEFERRED_CONSTRAINTS: &str = "
    SELECT DISTINCT pg_catalog.format('%s.%I', k.connamespace::pg_catalog.regnamespace, k.conname),
        pg_catalog.has_schema_privilege(k.connamespace, 'USAGE') AND NOT EXISTS (
            SELECT FROM pg_catalog.pg_constraint other
            WHERE other.conname = k.conname AND other.connamespace = k.connamespace
                AND NOT other.condeferred)
    FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_constraint k ON k.oid = t.tgconstraint
    WHERE t.tginitdeferred AND t.tgrelid IN (SELECT relation FROM pg_catalog.pg_locks
        WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'RowExclusiveLock')";

#[derive(Default)]
pub(super) struct FileSession {
    file: Option<RunningFile>,
    /// Whether the session has our `lock_timeout`.
    limits_lock_waits: bool,
}

struct RunningFile {
    /// Most files cannot change the session, and ending them costs no query.
    may_change_session: bool,
    sets_constraints: bool,
    /// Whether it calls a routine that may add an enum value, which cannot be used before a commit.
    may_add_enum_values: bool,
    has_set_lock_timeout: bool,
    /// Whether it was written to be one transaction.
    is_transactional: bool,
    /// What a commit of ours has ended, and the rest of the file may rely on.
    lost_state: Option<String>,
}

impl FileSession {
    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    pub async fn start_file(
        &mut self,
        client: &mut Client,
        script: &Script,
        session_sql: &[String],
    ) -> Result<()> {
        let session_facts: Vec<_> = session_sql
            .iter()
            .map(|sql| Facts::of_sql(sql, Dialect::Postgres))
            .collect();
        let statement_facts = script.statements.iter().map(|statement| &statement.facts);
        let facts: Vec<_> = statement_facts.chain(&session_facts).collect();

        let mut file =
            RunningFile::examine(script, &facts, &mut client.baseline().await?.user_code);
        file.may_change_session |= !session_sql.is_empty();
        client.role_may_differ = file.may_change_session;
        self.file = Some(file);
        let custom_settings = facts.iter().flat_map(|facts| facts.custom_settings());
        let custom_settings = custom_settings.map(str::to_owned).collect();
        client.remember_settings(custom_settings).await?;

        let is_in_stage = client.transaction == Transaction::Stage;
        self.limit_lock_waits(client, is_in_stage).await?;
        for (sql, facts) in session_sql.iter().zip(&session_facts) {
            let result = client.connection.run(sql.as_str()).await;
            result
                .map_err(|error| error.during(format_args!("`{sql}` of `session_sql` failed")))?;
            self.note_statement(facts);
        }
        Ok(())
    }

    /// Takes note of a statement that the file has run.
    pub fn note_statement(&mut self, facts: &Facts) {
        if let Some(file) = &mut self.file {
            file.has_set_lock_timeout |= facts.changes_setting("lock_timeout");
        }
    }

    /// Commits a stage that the file's own text does not end with a `COMMIT`.
    pub async fn commit_stage(&mut self, client: &mut Client) -> Result<()> {
        let file = match &mut self.file {
            Some(file) if file.is_transactional && file.may_change_session => file,
            _ => return client.commit().await,
        };
        for item in commit_and_compare(client).await? {
            if item.is_vital {
                file.lost_state = Some(item.description);
            } else {
                client.warnings.add(format!(
                    "a commit in the middle of a file ended {}, which a function had set up",
                    item.description
                ));
            }
        }
        Ok(())
    }

    /// Refuses to go on with a file whose meaning a commit has changed.
    pub fn check_can_resume(&mut self) -> Result<()> {
        match self.file.as_mut().and_then(|file| file.lost_state.take()) {
            Some(state) => Err(PostgresError::StateEndedByCommit(state).into()),
            None => Ok(()),
        }
    }

    pub async fn finish_file(&mut self, client: &mut Client) -> Result<()> {
        if client.transaction == Transaction::BegunByFile {
            client.commit().await?;
        }
        let Some(file) = &self.file else {
            return Ok(());
        };
        client.must_commit |= file.may_add_enum_values;
        if client.transaction == Transaction::Stage {
            if file.sets_constraints {
                check_all_constraints(client).await?;
            } else {
                check_deferred_constraints(client).await?;
            }
        }
        if file.may_change_session {
            self.reset(client).await?;
        }
        self.forget_file(client);
        Ok(())
    }

    pub fn forget_file(&mut self, client: &mut Client) {
        self.file = None;
        client.role_may_differ = false;
    }

    /// Brings the session back to the baseline.
    pub async fn reset(&mut self, client: &mut Client) -> Result<()> {
        let mut sql = client.baseline().await?.reset_statements();
        self.limits_lock_waits = false;
        if client.transaction == Transaction::Stage {
            sql = format!("{sql} {}", client.lift_time_limits().await?);
        }
        client.connection.run(sql).await?;
        client.connection.deallocate_users_statements().await
    }

    /// Sets or clears our `lock_timeout`, unless the pool or the file has a limit of its own.
    pub async fn limit_lock_waits(&mut self, client: &mut Client, wanted: bool) -> Result<()> {
        let file_has_limit = self
            .file
            .as_ref()
            .is_some_and(|file| file.has_set_lock_timeout);
        if wanted == self.limits_lock_waits
            || file_has_limit
            || client.baseline().await?.has_lock_timeout
        {
            return Ok(());
        }
        let limit = if wanted { LOCK_TIMEOUT } else { "0" };
        client
            .connection
            .run(format!("SET lock_timeout = {limit}"))
            .await?;
        self.limits_lock_waits = wanted;
        Ok(())
    }

    /// Sets our limit again after the file's own `ROLLBACK`, since it may have been set inside that
    /// transaction.
    pub async fn renew_lock_wait_limit(&mut self, client: &mut Client) -> Result<()> {
        if self.limits_lock_waits {
            self.limits_lock_waits = false;
            self.limit_lock_waits(client, true).await?;
        }
        Ok(())
    }
}

impl RunningFile {
    /// Looks through a file before it runs, and adds to `code` what the file may create.
    fn examine(script: &Script, facts: &[&Facts], code: &mut UserCode) -> Self {
        let has = |fact| facts.iter().any(|facts| facts.has(fact));
        let effects = || {
            script
                .statements
                .iter()
                .flat_map(|statement| &statement.effects)
        };
        let is_opaque = effects().any(|effect| *effect == Effect::Unknown)
            || facts.iter().any(|facts| facts.verb == Verb::Do);
        let makes_routines = effects().any(|effect| {
            matches!(
                effect,
                Effect::Create {
                    kind: ObjectKind::Routine,
                    ..
                }
            )
        });
        code.has_routines |= is_opaque || makes_routines;
        code.routines_add_enum_values |= makes_routines && has(Fact::AddsEnumValue);
        code.may_defer_checks |= is_opaque || has(Fact::DefersConstraints);

        let calls = effects().any(|effect| matches!(effect, Effect::Call { .. }));
        let writes = effects().any(|effect| matches!(effect, Effect::Write { .. }));
        let runs_routines = code.has_routines && (calls || writes);
        let has_session_statement = script
            .statements
            .iter()
            .any(|statement| statement.kind == StatementKind::Session);
        Self {
            may_change_session: is_opaque
                || runs_routines
                || has_session_statement
                || facts.iter().any(|facts| leaves_session_state(facts)),
            sets_constraints: has(Fact::SetsConstraints),
            may_add_enum_values: calls && code.routines_add_enum_values,
            has_set_lock_timeout: false,
            is_transactional: script.transactional,
            lost_state: None,
        }
    }
}

fn leaves_session_state(facts: &Facts) -> bool {
    matches!(
        facts.verb,
        Verb::Declare | Verb::Discard | Verb::Set | Verb::Reset
    ) || facts.has(Fact::CallsSetConfig)
        || facts.has(Fact::UsesTemporary)
        || facts.changes_setting("lock_timeout")
}

/// Runs the checks that the file deferred. They are named one by one where that is possible, so
/// that the stage can go on.
async fn check_deferred_constraints(client: &mut Client) -> Result<()> {
    if !client.baseline().await?.user_code.may_defer_checks {
        return Ok(());
    }
    let deferred = client.connection.rows(DEFERRED_CONSTRAINTS).await?;
    if deferred.is_empty() {
        return Ok(());
    }
    let can_name_each = deferred.iter().all(|row| row.text(1) == "t");
    if !can_name_each {
        return check_all_constraints(client).await;
    }
    let names = list(deferred.iter().map(|row| row.text(0).to_owned()));
    let sql = format!("SET CONSTRAINTS {names} IMMEDIATE; SET CONSTRAINTS {names} DEFERRED");
    client.connection.run(sql).await.map(drop)
}

/// After this, only a commit gives each constraint its own mode back.
async fn check_all_constraints(client: &mut Client) -> Result<()> {
    client.must_commit = true;
    client
        .connection
        .run("SET CONSTRAINTS ALL IMMEDIATE")
        .await
        .map(drop)
}
