//! Foreign keys around a file: off where a table rebuild would cascade, and checked afterwards
//! wherever they were off.

use migrate_plan::{Effect, Script, Statement};

use super::rebuilds::Rebuilds;
use super::violations::{Baseline, refuse_deferred_violations};
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::raw::Switch;
use crate::error::Result;

#[derive(Default)]
pub(super) struct ForeignKeys {
    /// Whether the pool's connections enforce them.
    as_acquired: bool,
    /// Whether the current file wants them enforced.
    requested: bool,
    enforced: bool,
    rebuilds: Rebuilds,
    /// Present once SQLite may have missed a violation.
    baseline: Option<Baseline>,
}

impl ForeignKeys {
    pub async fn read(connection: &Connection) -> Result<Self> {
        let enforced = connection.is_on(Switch::ForeignKeys).await?;
        Ok(Self {
            as_acquired: enforced,
            requested: enforced,
            enforced,
            ..Self::default()
        })
    }

    pub fn begin(&mut self, stage: &[&Statement]) {
        self.rebuilds.begin(stage);
    }

    pub fn start_file(&mut self, script: &Script) {
        self.requested = self.as_acquired;
        self.rebuilds.start_file(script);
    }

    /// Follows `PRAGMA foreign_keys`, which takes effect with the next statement.
    pub fn request(&mut self, enforce: bool) {
        self.requested = enforce;
    }

    pub async fn prepare_for(
        &mut self,
        connection: &Connection,
        statement: &Statement,
    ) -> Result<()> {
        let is_part_of_rebuild = self.rebuilds.advance(statement);
        let enforce = self.requested && !is_part_of_rebuild;
        let only_creates = statement
            .effects
            .iter()
            .all(|effect| matches!(effect, Effect::Create { .. } | Effect::Call { .. }));
        if !enforce && !only_creates {
            self.take_baseline(connection).await?;
        }
        self.enforce(connection, enforce).await
    }

    /// From here on SQLite may miss a violation, so the end of the file looks for new ones.
    pub async fn take_baseline(&mut self, connection: &Connection) -> Result<()> {
        if self.baseline.is_none() {
            let tables = self.rebuilds.changed_tables().cloned();
            self.baseline = Some(Baseline::read(connection, tables).await?);
        }
        Ok(())
    }

    pub async fn enforce(&mut self, connection: &Connection, on: bool) -> Result<()> {
        if self.enforced != on {
            self.enforced = connection.switch(Switch::ForeignKeys, on).await?;
        }
        Ok(())
    }

    /// Fails on the violations that the file has introduced.
    pub async fn finish_file(&mut self, connection: &Connection) -> Result<()> {
        refuse_deferred_violations(connection).await?;
        if self.rebuilds.continues_in_later_file() {
            return Ok(());
        }
        match self.baseline.take() {
            Some(baseline) => baseline.refuse_new_violations(connection).await,
            None => Ok(()),
        }
    }

    /// After a rollback nothing is left to check.
    pub fn rollback(&mut self) {
        self.baseline = None;
        self.rebuilds.rollback();
    }

    /// Goes back to how the connection was acquired.
    pub async fn reset(&mut self, connection: &Connection) -> Result<()> {
        self.enforce(connection, self.as_acquired).await
    }
}
