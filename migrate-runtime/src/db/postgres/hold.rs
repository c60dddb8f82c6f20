//! Holding writers off tables.

use migrate_plan::Name;

use super::quote::{list, literal, qualified};
use super::transaction::Open;
use super::{Postgres, Retries, large_objects};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::StageOutline;

const TABLES_PER_LOCK: usize = 500;

impl Postgres {
    /// Outside a transaction the run's own statements would wait for the hold, so there is none.
    pub(super) async fn hold_for_stage(
        &mut self,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<()> {
        if !stage.atomic {
            self.warnings.add(format!(
                "writers are not held off {} while statements outside a transaction may change the rows; if the run \
                 fails, what the application wrote there meanwhile moves to a rescue copy",
                list(tables.iter().map(|table| format!("`{table}`")))
            ));
            return Ok(());
        }
        // No query may come between `BEGIN` and the locks. Above `READ COMMITTED` it would fix the stage's view, and
        // the snapshot would lack the rows of the writers that the locks wait for.
        self.limit_lock_waits(true).await?;
        let locks = self
            .in_role_as_acquired(&self.holding(tables.iter()))
            .await?;
        let mut retries = Retries::for_statement();
        loop {
            self.open_stage(stage).await?;
            self.held = tables.to_vec();
            let Err(problem) = self.wire.run(locks.as_str()).await else {
                return Ok(());
            };
            // The engine starts a stage again, unless it begins in the middle of a file.
            if problem.kind != ErrorKind::LockTimeout || !self.resumes_file {
                return Err(self.noting_contention(problem));
            }
            self.wire.run("ROLLBACK").await?;
            self.open = Open::Nothing;
            if !retries.pause().await {
                return Err(problem);
            }
        }
    }

    pub(super) async fn hold_for_undo(&mut self, tables: &[Name]) -> Result<()> {
        let neighbours = if self.is_contended && !tables.is_empty() {
            self.neighbours(tables).await?
        } else {
            Vec::new()
        };
        self.patiently(&self.holding(neighbours.iter().chain(tables)))
            .await?;
        self.held = tables.to_vec();
        Ok(())
    }

    /// Readers go on, unless that has led to a deadlock before: one who reads and then writes would cause it each time.
    fn holding<'a>(&self, tables: impl Iterator<Item = &'a Name>) -> String {
        lock_statements(
            tables,
            if self.is_contended {
                "ACCESS EXCLUSIVE"
            } else {
                "EXCLUSIVE"
            },
        )
    }

    /// The account's tables at either end of a foreign key into or out of `tables`.
    async fn neighbours(&mut self, tables: &[Name]) -> Result<Vec<Name>> {
        let ids = list(
            tables
                .iter()
                .map(|table| format!("pg_catalog.to_regclass({})", literal(&qualified(table)))),
        );
        let sql = format!(
            "SELECT nspname, relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
             WHERE pg_catalog.pg_has_role(relowner, 'USAGE') AND c.oid IN ( \
                 SELECT unnest(ARRAY[conrelid, confrelid]) FROM pg_catalog.pg_constraint \
                 WHERE contype = 'f' AND (conrelid IN ({ids}) OR confrelid IN ({ids})))"
        );
        Ok(self
            .wire
            .rows(sql)
            .await?
            .iter()
            .map(|row| Name::qualified(row.text(0), row.text(1)))
            .collect())
    }

    pub(super) fn noting_contention(&mut self, problem: RunError) -> RunError {
        self.is_contended |= !self.held.is_empty() && problem.kind == ErrorKind::Deadlock;
        problem
    }
}

/// Empty if there is nothing to lock.
pub(super) fn lock_statements<'a>(
    tables: impl IntoIterator<Item = &'a Name>,
    mode: &str,
) -> String {
    let unlockable = large_objects::table();
    let lockable = tables.into_iter().filter(|table| **table != unlockable);
    let targets: Vec<_> = lockable
        .map(|table| format!("ONLY {}", qualified(table)))
        .collect();
    targets
        .chunks(TABLES_PER_LOCK)
        .map(|some| format!("LOCK TABLE {} IN {mode} MODE;", some.join(", ")))
        .collect()
}
