//! Running one statement, one batch or one verify query.

use std::time::Instant;

use migrate_plan::{Check, Effect, Statement};

use super::advice::with_advice;
use crate::error::{ExecutionError, Result};
use crate::planning::stage::File;
use crate::run::job::Job;
use crate::run::target::Target;
use crate::support::fault;
use crate::support::progress::Event;
use crate::support::sql::{qualified, without_password};

/// A batch may take this many rounds, and then one more for each row of the tables it writes.
const FREE_BATCH_ROUNDS: u64 = 2_000;
/// How many characters of each value a failed verify query shows.
const SHOWN_CHARACTERS: usize = 80;

/// Runs `statement` once, or if it is a batch, until it matches no row.
pub(super) async fn run_statement(
    job: &mut Job,
    file: File<'_>,
    statement: &Statement,
) -> Result<()> {
    let mut rounds = Rounds::default();
    while run_once(job, file, statement).await? > 0 && statement.repeat {
        rounds.count(job, statement).await?;
    }
    Ok(())
}

/// Counts the rounds of a batch, to stop one that would never end.
#[derive(Default)]
pub(super) struct Rounds {
    done: u64,
    rows_in_tables: u64,
}

impl Rounds {
    /// Counts a round that has matched rows, and fails if there must not be another.
    pub async fn count(&mut self, job: &mut Job, batch: &Statement) -> Result<()> {
        self.done += 1;
        if self.done == FREE_BATCH_ROUNDS {
            self.rows_in_tables = count_rows_of_written_tables(&mut job.target, batch).await?;
        }
        if self.done > FREE_BATCH_ROUNDS + self.rows_in_tables {
            return Err(ExecutionError::EndlessBatch { rounds: self.done }.into());
        }
        job.stop.check()
    }
}

/// Returns how many rows the statement matched.
pub(super) async fn run_once(job: &mut Job, file: File<'_>, statement: &Statement) -> Result<u64> {
    fault::point("before-statement");
    let started = Instant::now();
    let backend = job.target.backend()?;
    let matched = job
        .stop
        .interrupting(backend.interrupter(), backend.run(statement))
        .await;
    job.options.progress.emit(Event::Statement {
        file: &file.script.file,
        line: statement.line,
        sql: &statement.sql,
        took: started.elapsed(),
    });
    fault::point("after-statement");
    matched.map_err(|mut error| {
        // A server that refuses a statement may quote it.
        if without_password(&statement.sql) != statement.sql {
            error.message = without_password(&error.message).into();
        }
        with_advice(error, job.target.dialect(), statement)
    })
}

async fn count_rows_of_written_tables(target: &mut Target, statement: &Statement) -> Result<u64> {
    let mut rows = 0;
    for effect in &statement.effects {
        let Effect::Write { table, .. } = effect else {
            continue;
        };
        // It runs in the file's session, so that the name means what it means to the statement.
        let sql = format!(
            "SELECT COUNT(*) FROM {}",
            qualified(target.dialect(), table)
        );
        if let Some(count) = target.backend()?.first_row(&sql).await? {
            rows += count.number::<u64>(0)?;
        }
    }
    Ok(rows)
}

/// Fails if the query returns a row.
pub(super) async fn verify(job: &mut Job, check: &Check) -> Result<()> {
    fault::point("before-verify");
    let backend = job.target.backend()?;
    let returned = job
        .stop
        .interrupting(backend.interrupter(), backend.first_row(&check.sql))
        .await;
    fault::point("after-verify");
    let description = check.description.clone();
    let row = match returned {
        Ok(None) => return Ok(()),
        Ok(Some(row)) => row,
        Err(error) => {
            return Err(error.during(format_args!("verify \"{description}\" could not run")));
        }
    };
    let shown = |value: &Option<String>| match value {
        Some(text) => text.chars().take(SHOWN_CHARACTERS).collect(),
        None => "NULL".to_owned(),
    };
    let values = row.0.iter().map(shown).collect();
    Err(ExecutionError::VerifyFailed {
        description,
        values,
    }
    .into())
}
