//! Saving the conflicts of a settled merge, and handing its rows to the revert.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use migrate_plan::Name;

use super::staged::StagedMerge;
use crate::db::{Backend, RowEdits, RowSelection};
use crate::error::Result;
use crate::format::{Entry, Merged};
use crate::model::{ApplicationWrites, Conflict, ObjectId};
use crate::planning::merge::{MergeSql, Totals};
use crate::planning::undo_plan::UndoPlan;
use crate::planning::unfinished_run::UnfinishedRun;
use crate::run::copies::{self, RescueCopies};
use crate::run::job::Job;
use crate::storage::{Backup, StageCopy};
use crate::support::wording::table_label;

/// Beyond this many, a row that is a conflict in several stages is counted once for each.
const MOST_REMEMBERED_CONFLICTS: usize = 50_000;

/// What the revert is to do with the rows of the merged tables.
#[derive(Default)]
pub(in crate::run::undo) struct MergedRows {
    pub edits: Vec<RowEdits>,
    /// The copies that rebuilt tables are loaded from.
    pub rebuilt: Vec<(Name, Arc<Backup>)>,
    /// Each table whose rows were merged, with its conflicts if it has any.
    pub conflicts: Vec<(Name, Option<Conflict>)>,
}

/// Remembers the conflicts of one undo, so that a row which several stages changed counts once.
#[derive(Default)]
pub(in crate::run::undo) struct ConflictLedger {
    hasher: RandomState,
    counted: HashSet<u64>,
    /// Those of the checkpoint that is being undone.
    pending: Vec<u64>,
}

/// Afterwards `plan` shows which of the merged tables keep their rows in place.
pub(in crate::run::undo) async fn finish(
    job: &mut Job,
    run: &UnfinishedRun,
    merge: &StagedMerge,
    plan: &mut UndoPlan,
    (rescue_copies, ledger): (&mut RescueCopies, &mut ConflictLedger),
) -> Result<MergedRows> {
    let mut merged = MergedRows::default();
    let mut conflicting = Vec::new();
    ledger.pending.clear();
    for sql in merge.merges() {
        let name = &sql.table.name;
        // A table that turned out to have the rows of its copy is not reloaded after all.
        let Some(undo) = plan.tables.iter_mut().find(|undo| undo.before == *name) else {
            continue;
        };
        let backend = job.target.backend()?;
        let totals = Totals::read(&backend.merge_query(&sql.totals()).await?)?;
        merged.conflicts.push((name.clone(), None));
        if totals.conflicts > 0 {
            let repeats = ledger.count_repeats(backend, sql).await?;
            conflicting.push((sql, totals.conflicts - repeats));
        }
        if !sql.table.is_rebuilt() {
            undo.kept = undo.merged.take();
            merged.edits.extend(sql.edits(&totals));
        } else if undo.merged.is_some() || totals.conflicts > 0 {
            let copy = copy_merged_rows(job, run, merge, sql).await?;
            merged.rebuilt.extend(copy.map(|copy| (name.clone(), copy)));
        }
    }
    if !conflicting.is_empty() {
        let saved = save_conflicts(job, &conflicting, rescue_copies).await;
        let saved = saved.map_err(|error| error.during("the conflicts could not be saved"))?;
        merged.conflicts.extend(saved);
    }
    record(job, &merged).await?;
    merged.rebuilt.extend(merge.resumed.iter().cloned());
    Ok(merged)
}

async fn copy_merged_rows(
    job: &mut Job,
    run: &UnfinishedRun,
    merge: &StagedMerge,
    sql: MergeSql<'_>,
) -> Result<Option<Arc<Backup>>> {
    let name = &sql.table.name;
    let table = run.catalog.get(&ObjectId::table(name));
    let (Some(table), Some(neighbour)) = (table, &merge.neighbour) else {
        return Ok(None);
    };
    let number = run.checkpoints_left();
    let mut draft = copies::draft_for_stage(job, neighbour, number, StageCopy::Merged)?
        .limited_to(std::slice::from_ref(name));
    let backend = job.target.backend()?;
    backend
        .copy_merged_rows(table, &sql.merged_rows(), &mut draft)
        .await?;
    Ok(Some(Arc::new(draft.finish(&run.catalog).await?)))
}

/// `conflicting` has each table with the number of its conflicts that are not counted yet.
async fn save_conflicts(
    job: &mut Job,
    conflicting: &[(MergeSql<'_>, u64)],
    rescue_copies: &mut RescueCopies,
) -> Result<Vec<(Name, Option<Conflict>)>> {
    let mut tables: Vec<(Name, RowSelection)> = Vec::new();
    for (number, (sql, _)) in (1..).zip(conflicting) {
        let label = &sql.table.name.name;
        let mut states = sql.conflict_rows(label);
        // Long names are cut, and may then be the same.
        if tables.iter().any(|(taken, _)| *taken == states[0].0) {
            states = sql.conflict_rows(&format!("t{number}_{label}"));
        }
        tables.extend(states);
    }
    let names: Vec<_> = tables.iter().map(|(name, _)| name.clone()).collect();
    let mut draft = rescue_copies.begin(job)?.limited_to(&names);
    let backend = job.target.backend()?;
    let catalog = backend.copy_as_plain_tables(&tables, &mut draft).await?;
    let written = draft.finish(&catalog).await?;
    let copy = rescue_copies.keep(job, written, ApplicationWrites::Yes)?;

    let mut conflicts = Vec::new();
    for (sql, rows) in conflicting {
        let conflict = Conflict {
            table: table_label(&sql.table.name),
            rows: *rows,
            path: copy.path.clone(),
        };
        conflicts.push((sql.table.name.clone(), Some(conflict)));
    }
    job.target.append_to_journal(Entry::Rescued(copy)).await?;
    Ok(conflicts)
}

/// An undo that is not one transaction needs this if it is cut short.
async fn record(job: &mut Job, merged: &MergedRows) -> Result<()> {
    let mut record = Merged::default();
    for (table, conflict) in &merged.conflicts {
        let conflict = conflict.clone().map(|conflict| (table.clone(), conflict));
        record.conflicts.extend(conflict);
    }
    for (table, copy) in &merged.rebuilt {
        record.rebuilt.push((table.clone(), copy.id()));
    }
    if record.conflicts.is_empty() && record.rebuilt.is_empty() {
        return Ok(());
    }
    job.target.append_to_journal(Entry::Merged(record)).await
}

impl ConflictLedger {
    /// How many of a table's conflicts a later stage had too.
    async fn count_repeats(&mut self, backend: &mut dyn Backend, sql: MergeSql<'_>) -> Result<u64> {
        let Some(query) = sql.conflict_keys(MOST_REMEMBERED_CONFLICTS) else {
            return Ok(0);
        };
        let mut repeats = 0;
        for key in backend.merge_query(&query).await? {
            let hash = self.hasher.hash_one((&sql.table.name, key.0));
            if self.counted.contains(&hash) {
                repeats += 1;
            } else if self.counted.len() + self.pending.len() < MOST_REMEMBERED_CONFLICTS {
                self.pending.push(hash);
            }
        }
        Ok(repeats)
    }

    /// Called once the checkpoint's undo has committed.
    pub fn commit(&mut self) {
        self.counted.extend(self.pending.drain(..));
    }
}
