//! Giving each file the session as the pool gave it, although files share a connection and often a transaction.

use migrate_plan::{Effect, ObjectKind, Script, StatementKind};

use super::Postgres;
use super::baseline::{Baseline, adds_enum_value, set_role};
use super::quote::list;
use super::transaction::Open;
use super::wire::PREPARED;
use super::words::{custom_settings, has_words};
use crate::error::Result;
use crate::support::sql::starts_with_word;

/// What is known of the file that is running.
pub(super) struct FileSession {
    /// Whether it may change the session. Most files do not, and ending them costs no query.
    may_change_session: bool,
    sets_constraints: bool,
    adds_enum_values_unseen: bool,
    pub has_set_lock_timeout: bool,
}

impl Baseline {
    /// Looks through a file before it runs. `texts` are its statements and the `session_sql`, in lower case.
    fn examine(&mut self, script: &Script, texts: &[String], has_session_sql: bool) -> FileSession {
        let mentions = |word: &str| texts.iter().any(|text| text.contains(word));
        let has_effect = |wanted: &dyn Fn(&Effect) -> bool| {
            script
                .statements
                .iter()
                .flat_map(|statement| &statement.effects)
                .any(wanted)
        };
        let is_opaque = has_effect(&|effect| *effect == Effect::Unknown)
            || texts.iter().any(|text| starts_with_word(text, "do"));
        let makes_routines = has_effect(&|effect| {
            matches!(
                effect,
                Effect::Create {
                    kind: ObjectKind::Routine,
                    ..
                }
            )
        });
        self.has_routines |= is_opaque || makes_routines;
        self.routines_add_enum_values |=
            makes_routines && texts.iter().any(|text| adds_enum_value(text));
        self.may_defer |= is_opaque || mentions("deferred");
        let calls = has_effect(&|effect| matches!(effect, Effect::Call { .. }));
        let runs_routines = self.has_routines
            && (calls || has_effect(&|effect| matches!(effect, Effect::Write { .. })));
        let has_kind = |kind| {
            script
                .statements
                .iter()
                .any(|statement| statement.kind == kind)
        };
        let is_about_session = |text: &String| {
            ["declare", "discard", "set", "reset"]
                .iter()
                .any(|word| starts_with_word(text, word))
        };
        FileSession {
            may_change_session: has_session_sql
                || is_opaque
                || runs_routines
                || has_kind(StatementKind::Session)
                || texts.iter().any(is_about_session)
                || [
                    "set_config",
                    "lock_timeout",
                    "pg_temp",
                    " temp ",
                    " temporary ",
                ]
                .into_iter()
                .any(mentions),
            sets_constraints: texts
                .iter()
                .any(|text| has_words(text, "set", "constraints")),
            adds_enum_values_unseen: calls && self.routines_add_enum_values,
            has_set_lock_timeout: false,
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
        let is_needed = self
            .file
            .as_ref()
            .is_some_and(|file| file.may_change_session);
        let baseline = self.baseline().await?;
        Ok(if is_needed {
            set_role("LOCAL", &baseline.user, &baseline.role)
        } else {
            String::new()
        })
    }

    pub(super) async fn open_file(
        &mut self,
        script: &Script,
        session_sql: &[String],
    ) -> Result<()> {
        let sql = script
            .statements
            .iter()
            .map(|statement| &statement.sql)
            .chain(session_sql);
        let texts: Vec<_> = sql.map(|sql| sql.to_ascii_lowercase()).collect();
        self.file = Some(
            self.baseline()
                .await?
                .examine(script, &texts, !session_sql.is_empty()),
        );
        if let Some(baseline) = &mut self.baseline {
            baseline
                .note_custom_settings(
                    &mut self.wire,
                    texts
                        .iter()
                        .flat_map(|text| custom_settings(text))
                        .collect(),
                )
                .await?;
        }
        self.limit_lock_waits(self.open == Open::Stage).await?;
        for statement in session_sql {
            let ran = self.wire.run(statement.as_str()).await;
            ran.map_err(|problem| {
                problem.during(format_args!("`{statement}` of `session_sql` failed"))
            })?;
            if let Some(file) = &mut self.file {
                file.has_set_lock_timeout |=
                    statement.to_ascii_lowercase().contains("lock_timeout");
            }
        }
        Ok(())
    }

    pub(super) async fn close_file(&mut self) -> Result<()> {
        if self.open == Open::FilesOwn {
            self.commit_durably().await?;
        }
        let Some(file) = &self.file else {
            return Ok(());
        };
        let (sets_constraints, may_change_session) =
            (file.sets_constraints, file.may_change_session);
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
        if self.baseline.is_some() && self.is_locked {
            self.reset_session().await
        } else {
            Ok(())
        }
    }

    async fn reset_session(&mut self) -> Result<()> {
        let statements = self.baseline().await?.reset_statements();
        self.limits_lock_waits = false;
        let unlimited = if self.open == Open::Stage {
            self.unlimited().await?
        } else {
            String::new()
        };
        self.wire.run(format!("{statements} {unlimited}")).await?;
        // The run's own prepared statements go too, so this is done only where there are others.
        let others = format!(
            "SELECT FROM pg_catalog.pg_prepared_statements \
             WHERE from_sql AND NOT pg_catalog.starts_with(name, '{PREPARED}')"
        );
        if self.wire.row(others).await?.is_some() {
            self.wire.run("DEALLOCATE ALL").await?;
        }
        Ok(())
    }

    /// Runs the checks that the file deferred. They are named one by one, since after `SET CONSTRAINTS ALL` there is
    /// no way back to each constraint's own mode but a commit.
    async fn check_deferred(&mut self, file_sets_constraints: bool) -> Result<()> {
        const PENDING: &str = "
            SELECT DISTINCT pg_catalog.format('%s.%I', k.connamespace::pg_catalog.regnamespace, k.conname),
                pg_catalog.has_schema_privilege(k.connamespace, 'USAGE') AND NOT EXISTS (
                    SELECT FROM pg_catalog.pg_constraint other
                    WHERE other.conname = k.conname AND other.connamespace = k.connamespace AND NOT other.condeferred)
            FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_constraint k ON k.oid = t.tgconstraint
            WHERE t.tginitdeferred AND t.tgrelid IN (SELECT relation FROM pg_catalog.pg_locks
                WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'RowExclusiveLock')";
        let may_defer = self.baseline().await?.may_defer;
        let pending = if may_defer && !file_sets_constraints {
            self.wire.rows(PENDING).await?
        } else {
            Vec::new()
        };
        if file_sets_constraints || pending.iter().any(|row| row.text(1) != "t") {
            self.wants_commit = true;
            self.wire.run("SET CONSTRAINTS ALL IMMEDIATE").await?;
        } else if !pending.is_empty() {
            let names = list(pending.iter().map(|row| row.text(0).to_owned()));
            self.wire
                .run(format!(
                    "SET CONSTRAINTS {names} IMMEDIATE; SET CONSTRAINTS {names} DEFERRED"
                ))
                .await?;
        }
        Ok(())
    }
}
