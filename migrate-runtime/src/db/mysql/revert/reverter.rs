//! The steps of a revert, in their order.

use migrate_plan::Name;

use super::checks::move_checks_to_staging_tables;
use super::connections::Connections;
use super::converge::{converge_other_objects, converge_tables};
use super::drop_added::drop_added;
use super::edits::apply_edits;
use super::plan::RevertPlan;
use super::prepare::{build_staging_tables, remove_staging_objects};
use super::swap::swap;
use crate::db::mysql::backend::RunState;
use crate::db::mysql::dump::RowReader;
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::row_loader::Fidelity;
use crate::db::mysql::staging::StagingNames;
use crate::error::Result;
use crate::format::Content;
use crate::support::fault;

pub(crate) struct Reverter<'a> {
    connections: Connections<'a>,
    staging: &'a StagingNames,
    plan: RevertPlan<'a>,
}

impl<'a> Reverter<'a> {
    pub async fn open(run: &'a mut RunState, mut plan: RevertPlan<'a>) -> Result<Self> {
        let (holder, write_lock) = run.sessions.open_for_revert().await?;
        plan.spare_external_tables();
        Ok(Self {
            connections: Connections {
                server: &run.server,
                control: &mut run.control,
                holder,
                write_lock,
            },
            staging: &run.staging,
            plan,
        })
    }

    /// Builds the staging tables. If that fails, the database is as it was.
    pub async fn prepare(&mut self) -> Result<()> {
        let built = build_staging_tables(&mut self.connections, &mut self.plan, self.staging).await;
        if built.is_err() {
            self.abandon().await;
        }
        built
    }

    /// Takes back [`Self::prepare`]. The next run drops what a broken connection leaves behind.
    pub async fn abandon(&mut self) {
        let released = self.connections.release_writers().await;
        let removed = remove_staging_objects(&mut self.connections, &self.plan, self.staging).await;
        if let Err(error) = released.and(removed) {
            let warning = format!("the staging tables and sequences were not all removed: {error}");
            self.connections.server.warnings.add(warning);
        }
    }

    /// Refuses to go on from [`Self::prepare`] with a table that is not as its copy has it.
    pub fn demand_exact_loads(&self) -> Result<()> {
        for table in &self.plan.tables {
            if table.loaded == Some(Fidelity::OtherDerivedValues) {
                return Err(MySqlError::DerivedValuesDiffer(table.name.clone()).into());
            }
        }
        Ok(())
    }

    /// Acquires the write lock, and returns what can still read the locked tables.
    pub async fn hold_writers(&mut self) -> Result<RowReader<'_>> {
        let Connections {
            server,
            control,
            holder,
            write_lock,
        } = &mut self.connections;
        write_lock.acquire(holder, server).await?;
        Ok(RowReader {
            server,
            control,
            lock_holder: if write_lock.is_held() {
                Some(holder)
            } else {
                None
            },
        })
    }

    /// Changes the database. Writers go on as soon as the staging tables are in place.
    pub async fn apply(&mut self) -> Result<()> {
        let Self {
            connections,
            staging,
            plan,
        } = self;
        apply_edits(connections, plan).await?;
        drop_added(connections, plan).await?;
        move_checks_to_staging_tables(connections, plan).await?;
        swap(connections, plan, staging).await?;
        fault::point("revert-swapped");
        converge_tables(connections, plan).await?;
        converge_other_objects(connections, plan).await
    }

    /// The tables that were reloaded and seen to hold just these rows.
    pub fn exactly_loaded(&self) -> Vec<(Name, Content)> {
        let mut tables = Vec::new();
        for table in &self.plan.tables {
            if table.loaded == Some(Fidelity::Exact)
                && let Some(copy) = table.copy
                && let Some(file) = copy.file_of(table.name)
            {
                tables.push((table.name.clone(), file.content.clone()));
            }
        }
        tables
    }
}
