//! Carrying out an undo plan: saving what it destroys, having the backend revert, and comparing the
//! rows.

use std::collections::HashSet;

use migrate_plan::Name;

use super::sources::RowSources;
use crate::db::{Reversal, RowEdits, Rows, TableReversal, row_checks};
use crate::error::Result;
use crate::format::Entry;
use crate::model::{ApplicationWrites, Catalog, ObjectId, Table};
use crate::planning::undo_plan::UndoPlan;
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::run::target::Target;
use crate::support::fault;
use crate::support::wording::table_list;

/// Opens an undo, with writers held off the tables that `plan` takes something from.
pub(crate) async fn begin_undo(target: &mut Target, plan: &UndoPlan, now: &Catalog) -> Result<()> {
    target
        .backend()?
        .begin_undo(&tables_to_hold(plan, now))
        .await
}

pub(super) fn tables_to_hold(plan: &UndoPlan, now: &Catalog) -> Vec<Name> {
    let losses = plan.losses(now).into_iter();
    losses.map(|loss| loss.table).collect()
}

/// Works inside an open undo.
pub(crate) struct Reverter<'a> {
    pub job: &'a mut Job,
    /// The catalog to go back to.
    pub before: &'a Catalog,
    pub sources: &'a RowSources,
}

impl Reverter<'_> {
    /// A table that could have been written, but was not, keeps what it has.
    pub async fn spare_unchanged_tables(&mut self, plan: &mut UndoPlan) -> Result<()> {
        for table in std::mem::take(&mut plan.tables) {
            let is_settled = table.redefined || table.merged.is_some();
            if is_settled || !self.has_rows_of_its_copy(&table.before).await? {
                plan.tables.push(table);
            }
        }
        Ok(())
    }

    /// Saves the tables that `plan` takes data from, if there are any.
    pub async fn rescue(
        &mut self,
        plan: &UndoPlan,
        now: &Catalog,
        copies: &mut RescueCopies,
    ) -> Result<()> {
        let mut tables = Vec::new();
        for loss in plan.losses(now) {
            let backend = self.job.target.backend()?;
            if let Some(table) = now.get(&ObjectId::table(&loss.table))
                && row_checks::holds_data(backend, now, table, &loss.columns).await?
            {
                tables.push(loss.table);
            }
        }
        if !tables.is_empty() {
            copies
                .save(self.job, now, &tables, ApplicationWrites::Maybe)
                .await?;
        }
        Ok(())
    }

    /// Reverts, and describes each reloaded table whose rows are not those of its copy.
    pub async fn revert(
        &mut self,
        plan: &UndoPlan,
        now: &Catalog,
        edits: Vec<RowEdits>,
    ) -> Result<Vec<String>> {
        if plan.is_empty() {
            return Ok(Vec::new());
        }
        let mut record_of_edits = Vec::new();
        if !edits.is_empty() {
            let tables = edits.iter().map(|edits| edits.table.clone()).collect();
            record_of_edits = self.job.target.journal.append(Entry::Edited(tables))?;
        }
        let reversal = Reversal {
            before: self.before,
            now,
            objects: plan.objects.clone(),
            tables: self.table_reversals(plan),
            created: plan.created.clone(),
            edits,
            record_of_edits,
        };
        self.job.target.backend()?.revert(&reversal).await?;
        fault::point("after-revert");

        let mut differences = Vec::new();
        for table in plan.reloads() {
            if !self.has_rows_of_its_copy(&table.before).await? {
                differences.push(format!(
                    "the rows of `{}` are not those of its copy",
                    table.before
                ));
            }
        }
        Ok(differences)
    }

    fn table_reversals(&self, plan: &UndoPlan) -> Vec<TableReversal> {
        let mut reversals = Vec::new();
        for table in &plan.tables {
            let rows = match (&table.kept, self.sources.of(&table.before, self.before)) {
                (Some(columns), _) => Rows::Kept {
                    columns: columns.clone(),
                },
                (None, Some(copy)) => Rows::Reloaded(copy.clone()),
                (None, None) => continue,
            };
            reversals.push(TableReversal {
                before: table.before.clone(),
                now: table.now.clone(),
                rows,
            });
        }
        reversals
    }

    /// Describes each table beside the `known` ones whose rows are not known to be as before.
    ///
    /// The application may have changed these just as well as the run, so they are only reported,
    /// never restored.
    pub async fn compare_other_tables(&mut self, known: &[Name]) -> Result<Vec<String>> {
        let known: HashSet<_> = known.iter().collect();
        let mut differences = Vec::new();
        let mut out_of_reach = Vec::new();
        for (table, Table { denied, .. }) in self.before.tables() {
            if known.contains(table) {
                continue;
            }
            if denied.reading && denied.writing {
                out_of_reach.push(table.clone());
            } else if self.sources.of(table, self.before).is_none() {
                differences.push(format!(
                    "a statement of unknown effect ran, and `{table}` cannot be checked: {}",
                    self.sources.why_missing()
                ));
            } else if !self.has_rows_of_its_copy(table).await? {
                differences.push(format!(
                    "the rows of `{table}` have changed, \
                     through a statement of unknown effect or through the application"
                ));
            }
        }
        if !out_of_reach.is_empty() {
            self.job.warnings.add(format!(
                "a statement of unknown effect ran, and these tables, which this account may \
                 neither read nor write, were not checked: {}",
                table_list(&out_of_reach)
            ));
        }
        Ok(differences)
    }

    async fn has_rows_of_its_copy(&mut self, table: &Name) -> Result<bool> {
        let object = self.before.get(&ObjectId::table(table));
        match (object, self.sources.of(table, self.before)) {
            (Some(object), Some(copy)) => self.job.target.backend()?.rows_match(object, copy).await,
            _ => Ok(false),
        }
    }
}
