//! Saving what an undo is about to overwrite or drop, unless another copy holds it.

use std::sync::Arc;

use migrate_plan::Name;

use super::sources::open_copy;
use super::stage_copies::StageCopies;
use crate::db::{Reloads, row_checks};
use crate::error::Result;
use crate::format::Entry;
use crate::model::{ApplicationWrites, Catalog, Object, ObjectId};
use crate::planning::undo_plan::{Loss, UndoPlan};
use crate::planning::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::run::keys::is_rowless;
use crate::storage::Backup;
use crate::support::wording::table_list;

/// Works inside an open undo.
pub(super) struct Rescuer<'a> {
    pub job: &'a mut Job,
    pub run: &'a UnfinishedRun,
    pub open: &'a OpenCheckpoint,
    pub copies: &'a StageCopies,
    pub now: &'a Catalog,
}

impl Rescuer<'_> {
    pub async fn rescue(mut self, plan: &UndoPlan, copies: &mut RescueCopies) -> Result<()> {
        let set_aside = self.set_aside_later_writes(plan).await?;
        let mut tables = self.merged_without_certainty(plan);
        let mut writes = ApplicationWrites::Maybe;
        let mut reloaded = Vec::new();
        for loss in plan.losses(self.now) {
            if tables.contains(&loss.table) || set_aside.contains(&loss.table) {
                continue;
            }
            let Some(holds) = self.examine(&loss).await? else {
                continue;
            };
            writes = writes.max(holds);
            let mut whole = plan.whole_reloads();
            if whole.any(|table| table.now.as_ref() == Some(&loss.table)) {
                reloaded.push(loss.table.clone());
            }
            tables.push(loss.table);
        }
        if tables.is_empty() {
            return Ok(());
        }
        let copy = copies.save(self.job, self.now, &tables, writes).await?;
        if !reloaded.is_empty() {
            self.job.warnings.add(format!(
                "{} went back whole, for lack of a key or of a record of the changed rows: \
                 whatever the application had written there is in {}",
                table_list(&reloaded),
                copy.path.display()
            ));
        }
        self.job
            .target
            .append_to_journal(Entry::Rescued(copy))
            .await
    }

    /// The tables to which the backend is going to make the application's writes again.
    async fn set_aside_later_writes(&mut self, plan: &UndoPlan) -> Result<Vec<Name>> {
        let tables: Vec<_> = plan.reloads().map(|table| table.before.clone()).collect();
        let captured = self.open.captured.as_ref();
        let is_exact = captured.is_some_and(|captured| captured.lapse.is_none());
        let reloads = Reloads {
            before: &self.run.catalog,
            now: self.now,
            tables: &tables,
            after: self.copies.after().filter(|_| is_exact),
        };
        let backend = self.job.target.backend()?;
        backend.set_aside_later_writes(&reloads).await
    }

    /// The merged tables in which writes of the application's may pass for the stage's.
    fn merged_without_certainty(&self, plan: &UndoPlan) -> Vec<Name> {
        let mut tables = Vec::new();
        let Some(captured) = &self.open.captured else {
            return tables;
        };
        let Some(lapse) = &captured.lapse else {
            return tables;
        };
        for table in &plan.tables {
            if table.merged.is_some() && captured.held.contains(&table.before) {
                tables.extend(table.now.clone());
            }
        }
        if !tables.is_empty() {
            self.job.warnings.add(format!(
                "writers were not held off {}, because {lapse}: what they wrote during the stage \
                 was undone with it, and is in a rescue copy",
                table_list(&tables)
            ));
        }
        tables
    }

    /// `None` if `loss` needs no rescue copy.
    async fn examine(&mut self, loss: &Loss) -> Result<Option<ApplicationWrites>> {
        let Some(table) = self.now.get(&ObjectId::table(&loss.table)) else {
            return Ok(None);
        };
        let backend = self.job.target.backend()?;
        if is_rowless(backend, self.now, &loss.table)?
            || !row_checks::holds_data(backend, self.now, table, &loss.columns).await?
        {
            return Ok(None);
        }
        let captured = self.open.captured.as_ref();
        let is_exact = captured.is_some_and(|captured| captured.lapse.is_none());
        if let Some(copy) = self.copies.as_left(table)
            && is_exact
        {
            if backend.rows_match(table, copy).await? {
                return Ok(None);
            }
            // Undoing a later stage may have left its work in a column that was to go anyway.
            if !self.run.was_rewritten_later(&loss.table) {
                return Ok(Some(ApplicationWrites::Yes));
            }
        }
        if let Some(copy) = self.later_new_rows(table).await
            && self.job.target.backend()?.rows_match(table, &copy).await?
        {
            return Ok(None);
        }
        Ok(Some(ApplicationWrites::Maybe))
    }

    /// A later stage that filled a new column in every row has left a copy of just this table.
    async fn later_new_rows(&mut self, table: &Object) -> Option<Arc<Backup>> {
        let id = self.run.later_new_rows(&table.id.name)?;
        let copy = open_copy(&self.job.options, &self.run.record, id).ok()?;
        copy.verify_tables(&[&table.id.name]).await.ok()?;
        if copy.catalog().ok()?.get(&table.id)?.definition == table.definition {
            Some(Arc::new(copy))
        } else {
            None
        }
    }
}
