//! One file's share of a stage: its statements, its batches and its verify queries.

use std::time::Instant;

use migrate_plan::{Check, Dialect, Effect, Statement, StatementKind};

use super::advice::with_advice;
use super::{Execution, Stretch};
use crate::backend::controls_transaction;
use crate::engine::Engine;
use crate::engine::journal::Entry;
use crate::engine::stage::{File, Part};
use crate::problem::{Problem, Result};
use crate::progress::Event;
use crate::report::Timing;
use crate::sql::{qualified, without_password};
use crate::{ErrorKind, fault};

/// A batch may take this many rounds, and then one more for each row of the tables it writes.
const FREE_BATCH_ROUNDS: u64 = 2_000;

impl Engine {
    pub(super) async fn run_part(
        &mut self,
        execution: &mut Execution<'_>,
        stretch: &mut Stretch,
        part: &Part<'_>,
        atomic: bool,
    ) -> Result<()> {
        let file = part.file;
        let name = &file.migration.name;
        if part.opens_file() {
            self.options.progress.emit(Event::FileStarted {
                name,
                number: part.number + 1,
                of: execution.work.files.len(),
            });
            (execution.started, execution.file_started_at) = (part.number + 1, Instant::now());
            self.backend
                .start_file(file.script, &execution.plan.settings.session_sql)
                .await?;
        }
        if !atomic {
            execution.committed = execution.started;
        }
        for statement in part.statements() {
            let position = stretch.position;
            if !atomic {
                execution.reached = Some(position);
                if stretch.turning_points.contains(&position) {
                    let next = stretch.turning_points.range(position + 1..).next();
                    self.note(Entry::Reached(next.map_or(usize::MAX, |next| *next)))
                        .await?;
                }
            }
            self.stop.check()?;
            // In an atomic stage our transaction stands in for the file's own.
            let ran = if atomic && controls_transaction(statement) {
                Ok(())
            } else {
                self.run_statement(file, statement).await
            };
            if !atomic
                && ran
                    .as_ref()
                    .err()
                    .is_none_or(|problem| !left_no_trace(statement, problem, stretch, self.dialect))
            {
                execution.reached = Some(position + 1);
            }
            ran.map_err(|problem| problem.at(name, file.location(statement.line)))?;
            stretch.position += 1;
        }
        if part.closes_file() {
            for check in &file.script.checks {
                self.verify(check)
                    .await
                    .map_err(|problem| problem.at(name, file.location(check.line)))?;
            }
            self.backend.finish_file().await?;
            let took = execution.file_started_at.elapsed();
            self.options
                .progress
                .emit(Event::FileFinished { name, took });
            self.report.timings.push(Timing {
                migration: name.clone(),
                seconds: took.as_secs_f64(),
            });
        }
        Ok(())
    }

    async fn run_statement(&mut self, file: File<'_>, statement: &Statement) -> Result<()> {
        let (mut rounds, mut most_rounds) = (0, FREE_BATCH_ROUNDS);
        while self.run_once(file, statement).await? > 0 && statement.repeat {
            rounds += 1;
            if rounds == FREE_BATCH_ROUNDS {
                most_rounds += self.count_target_rows(statement).await?;
            }
            if rounds > most_rounds {
                let message =
                    format!("the batched statement still matches rows after {rounds} rounds");
                let help = "its WHERE must leave out the rows that it has dealt with";
                return Err(Problem::new(ErrorKind::EndlessBatch, message).help(help));
            }
            self.stop.check()?;
        }
        Ok(())
    }

    async fn run_once(&mut self, file: File<'_>, statement: &Statement) -> Result<u64> {
        fault::point("before-statement");
        let (started, interrupter) = (Instant::now(), self.backend.interrupter());
        let matched = self
            .stop
            .interrupting(interrupter, self.backend.run(statement))
            .await;
        let (file, took) = (&file.script.file, started.elapsed());
        self.options.progress.emit(Event::Statement {
            file,
            line: statement.line,
            sql: &statement.sql,
            took,
        });
        fault::point("after-statement");
        matched.map_err(|mut problem| {
            // A server that refuses a statement may quote it.
            if without_password(&statement.sql) != statement.sql {
                problem.message = without_password(&problem.message).into();
            }
            with_advice(problem, self.dialect, statement)
        })
    }

    async fn count_target_rows(&mut self, statement: &Statement) -> Result<u64> {
        let mut rows = 0;
        for effect in &statement.effects {
            if let Effect::Write { table, .. } = effect {
                let count = format!("SELECT COUNT(*) FROM {}", qualified(self.dialect, table));
                rows += self
                    .backend
                    .first_row(&count)
                    .await?
                    .map_or(Ok(0), |row| row.number::<u64>(0))?;
            }
        }
        Ok(rows)
    }

    async fn verify(&mut self, check: &Check) -> Result<()> {
        fault::point("before-verify");
        let interrupter = self.backend.interrupter();
        let row = self
            .stop
            .interrupting(interrupter, self.backend.first_row(&check.sql))
            .await;
        fault::point("after-verify");
        let description = &check.description;
        let Some(row) = row.map_err(|problem| {
            problem.during(format_args!("verify \"{description}\" could not run"))
        })?
        else {
            return Ok(());
        };
        let shown = |value: &Option<String>| {
            value.as_ref().map_or("NULL".into(), |text| {
                text.chars().take(80).collect::<String>()
            })
        };
        let values: Vec<_> = row.0.iter().map(shown).collect();
        let message = format!(
            "verify \"{description}\" failed: the query returned ({})",
            values.join(", ")
        );
        Err(Problem::new(ErrorKind::VerifyFailed, message)
            .help("mend the migration or the data, and run again"))
    }
}

/// Whether a statement that failed outside a transaction was taken back whole by the server.
fn left_no_trace(
    statement: &Statement,
    problem: &Problem,
    stretch: &Stretch,
    dialect: Dialect,
) -> bool {
    // SQLite's `OR FAIL` keeps what the statement did before it failed.
    let may_keep_part = dialect == Dialect::Sqlite && statement.kind == StatementKind::Data;
    let is_whole = statement.kind == StatementKind::Data
        || statement.effects.len() <= 1
        || dialect != Dialect::MySql;
    problem.code.is_some()
        && problem.kind != ErrorKind::Connection
        && is_whole
        && !may_keep_part
        && !statement.repeat
        && stretch.footprint.unknown_at.is_none()
        && stretch.footprint.rolls_back(&stretch.before)
}
