//! Comparing the database with the goal and changing it, until no difference is left.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use super::edits::Edits;
use super::executor::{PlanExecutor, StepError};
use super::goal::Goal;
use super::publications::warn_subscribers;
use crate::db::postgres::backend::Postgres;
use crate::db::postgres::client::Client;
use crate::db::postgres::counters::{self, CounterGuard};
use crate::db::postgres::ddl::{ObjectDdl, ServerIds, with_owner};
use crate::db::postgres::diff::{self, Clearance, DiffOptions, Plan};
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::lock_budget::fits_one_transaction;
use crate::db::postgres::policies;
use crate::db::postgres::retries::Retries;
use crate::db::postgres::undo_transaction::UndoTransaction;
use crate::error::{ErrorKind, Result};
use crate::model::{Catalog, ObjectId};

/// Making an object can set off more than the plan foresaw: default privileges, a parent's
/// defaults, cloned keys. Each pass starts from what the server shows, and so takes care of that.
const MOST_PASSES: usize = 3;

/// Works inside an open [`UndoTransaction`].
pub(crate) struct Converger<'a> {
    client: &'a mut Client,
    undo: &'a mut UndoTransaction,
    catalog_reader: &'a mut CatalogReader,
    counter_guard: &'a CounterGuard,
    goal: Goal<'a>,
    options: DiffOptions,
}

impl<'a> Converger<'a> {
    /// `refresh` lists the materialized views to compute again.
    pub fn new(backend: &'a mut Postgres, goal: Goal<'a>, refresh: BTreeSet<ObjectId>) -> Self {
        let options = DiffOptions {
            reload: goal.copies.keys().map(|&table| table.clone()).collect(),
            edit: goal.edits.as_ref().map(Edits::tables).unwrap_or_default(),
            refresh,
            exact_text: goal.is_undo,
            ..DiffOptions::default()
        };
        Self {
            client: &mut backend.client,
            undo: &mut backend.undo,
            catalog_reader: &mut backend.catalog_reader,
            counter_guard: &backend.counter_guard,
            goal,
            options,
        }
    }

    pub async fn converge(mut self, mut present: Catalog) -> Result<()> {
        if let Some(edits) = &self.goal.edits {
            let is_superuser = self.client.baseline().await?.is_superuser;
            self.options.clearance = edits.clearance(is_superuser)?;
        }
        for _ in 0..MOST_PASSES {
            let wanted = self.goal.applied_to(&present)?;
            let plan = self.run_pass(&present, &wanted).await?;
            if self.goal.is_undo {
                self.warn_of_what_no_copy_holds(&plan, &wanted)?;
                warn_subscribers(self.client, &plan, &self.options.reload).await?;
            }
            if !plan.changes_definitions() {
                break;
            }
            self.prepare_next_pass(plan, wanted);
            present = self.catalog_reader.catalog(self.client).await?;
        }
        self.record_lineage(&present)
    }

    /// What the server will not change in place is rebuilt, and a lock that is not granted is asked
    /// for again.
    async fn run_pass(&mut self, present: &Catalog, wanted: &Catalog) -> Result<Plan> {
        let mut retries = Retries::for_undo(self.client.write_lock.is_held());
        loop {
            let plan = diff::between(present, wanted, &self.options)?;
            if plan.steps.is_empty() {
                return Ok(plan);
            }
            self.refuse_to_drop_others(&plan, present)?;
            let is_atomic = plan.carries_rows
                || !self.options.edit.is_empty()
                || fits_one_transaction(self.client, plan.touched_objects()).await?;
            // An earlier pass may have made an event trigger.
            self.undo.silence_event_triggers(self.client).await?;
            self.client.connection.run("SAVEPOINT migrate_pass").await?;
            let Err(failure) = self.apply(&plan, present, wanted, is_atomic).await else {
                self.client
                    .connection
                    .run("RELEASE SAVEPOINT migrate_pass")
                    .await?;
                return Ok(plan);
            };

            let StepError {
                mut error,
                rebuild_instead,
                needs_clearance,
            } = failure;
            if !is_atomic {
                error.kind = ErrorKind::Interrupted;
                return Err(error.during("too many tables for one transaction, so a part is done"));
            }
            let lacks_a_lock = error.kind == ErrorKind::LockTimeout;
            let has_new_approach = rebuild_instead
                .is_some_and(|id| self.options.rebuild.insert(*id))
                || (needs_clearance && self.clear_everything());
            if !lacks_a_lock && !has_new_approach {
                if error.kind == ErrorKind::Deadlock {
                    let tables = tables_touched_by(&plan, present, wanted);
                    self.client.write_lock.note_deadlock_in_altering(tables);
                }
                return Err(error);
            }
            self.client
                .connection
                .run("ROLLBACK TO SAVEPOINT migrate_pass; RELEASE SAVEPOINT migrate_pass")
                .await?;
            if lacks_a_lock && !retries.pause().await {
                return Err(error);
            }
        }
    }

    /// An undo is left to try, since its run was told to go on, and some providers allow more than
    /// ownership shows.
    fn refuse_to_drop_others(&self, plan: &Plan, present: &Catalog) -> Result<()> {
        let mut dropped = plan.dropped.iter().filter_map(|id| present.get(id));
        match dropped.find(|object| object.has_other_owner) {
            Some(object) if !self.goal.is_undo => {
                Err(PostgresError::OtherRoleInTheWay(with_owner(object)).into())
            }
            _ => Ok(()),
        }
    }

    /// Returns whether that is more than was cleared before.
    fn clear_everything(&mut self) -> bool {
        let before = std::mem::replace(&mut self.options.clearance, Clearance::Everything);
        before != Clearance::Everything
    }

    /// Runs the plan's steps, and moves its sequences forward before anybody can use them.
    async fn apply(
        &mut self,
        plan: &Plan,
        present: &Catalog,
        wanted: &Catalog,
        is_atomic: bool,
    ) -> Result<(), StepError> {
        let frozen = counters::freeze(&mut self.client.connection, present, plan).await?;
        let executor = PlanExecutor {
            client: self.client,
            undo: self.undo,
            goal: &self.goal,
            wanted,
            is_atomic,
            clearance: self.options.clearance,
        };
        executor.execute(plan).await?;
        let mut statements = CounterGuard::statements_to_thaw(&frozen);
        if self.goal.is_undo {
            let mut refilled = self.options.reload.clone();
            refilled.extend(
                self.goal
                    .edits
                    .iter()
                    .flat_map(Edits::refilled_tables)
                    .cloned(),
            );
            statements.extend(
                self.counter_guard
                    .statements_after_undo(wanted, plan, &refilled)?,
            );
        }
        if statements.is_empty() {
            return Ok(());
        }
        policies::run_past(self.client, &statements.join(";\n")).await?;
        Ok(())
    }

    /// This consumes its arguments, so that their memory is free before the catalog is read again.
    fn prepare_next_pass(&mut self, plan: Plan, wanted: Catalog) {
        self.goal.adopt_created(&plan, &wanted);
        let is_replaced = |id: &ObjectId| matches!(id.kind, ObjectKind::View | ObjectKind::Routine);
        self.goal.edits = None;
        let options = &mut self.options;
        options.settled.extend(plan.created);
        options
            .settled
            .extend(plan.altered.into_iter().filter(is_replaced));
        options.reload.clear();
        options.edit.clear();
        options.rebuild.clear();
        options.refresh.clear();
    }

    fn record_lineage(&mut self, present: &Catalog) -> Result<()> {
        let lineage = &mut self.catalog_reader.lineage;
        // A table that stays has names for its NOT NULL constraints if the server was upgraded
        // since it was read.
        for table in present.of_kind(ObjectKind::Table) {
            if let Some(source) = self.goal.source_of(&table.id)
                && !self.options.settled.contains(&table.id)
            {
                lineage.note_equivalence(table, source)?;
            }
        }
        for id in &self.options.settled {
            let (Some(made), Some(source)) = (present.get(id), self.goal.source_of(id)) else {
                continue;
            };
            lineage.note_origin(made, source);
            let prints_differently = lineage.note_equivalence(made, source)?;
            if prints_differently && self.goal.is_undo {
                self.client.warnings.add(format!(
                    "{id} means the same as before, but the server now prints it differently"
                ));
            }
        }
        Ok(())
    }

    fn warn_of_what_no_copy_holds(&self, plan: &Plan, wanted: &Catalog) -> Result<()> {
        let warnings = &self.client.warnings;
        for view in &plan.refreshed {
            warnings.add(format!(
                "{view} was computed again from its query; no copy holds the rows that it had"
            ));
        }
        for id in &plan.created {
            if let Some(object) = wanted.get(id)
                && object.table.is_some()
                && ObjectDdl::of(object)?.is_hypertable()
            {
                warnings.add(format!(
                    "{id} was made again as a hypertable, with new chunks"
                ));
            }
        }
        Ok(())
    }
}

/// The ids of the present tables that `plan` changes, or makes a change that refers to.
fn tables_touched_by(plan: &Plan, present: &Catalog, wanted: &Catalog) -> Vec<u32> {
    let mut tables = Vec::new();
    for id in plan.touched_objects() {
        if let Some(object) = wanted.get(id).or(present.get(id)) {
            tables.extend(object.owner().map(ObjectId::table));
            tables.extend(object.depends_on.iter().cloned());
        }
    }
    tables.retain(|id| id.kind == ObjectKind::Table);
    let tables = tables.iter().filter_map(|id| present.get(id));
    tables.map(|table| ServerIds::of(table).key.1).collect()
}
