//! Taking back what a stage has committed.

use std::sync::Arc;

use async_trait::async_trait;
use migrate_plan::Name;

use crate::error::Result;
use crate::model::{Catalog, Counters, Object, ObjectId, ObservedChanges, WriteSet};
use crate::storage::Backup;

/// An undo lasts from [`Self::begin_undo`] to the session's `commit` or `rollback`. Inside it the
/// caller also reads the catalog, copies tables and compares rows.
#[async_trait]
pub(crate) trait Revert: Send {
    /// Refuses if this account could not put back one of `objects`, which the run may change.
    async fn check_restorable(&mut self, _catalog: &Catalog, _objects: &[&Object]) -> Result<()> {
        Ok(())
    }

    /// The inner error names what `write_set` can change, and this account lacks the rights to take
    /// back.
    async fn check_rights(
        &mut self,
        _catalog: &Catalog,
        _write_set: &WriteSet,
    ) -> Result<Result<()>> {
        Ok(Ok(()))
    }

    /// As [`Self::check_rights`], for what the open stage was seen to change.
    async fn check_observed(
        &mut self,
        _before: &Catalog,
        _write_set: &WriteSet,
        _observed: &ObservedChanges,
    ) -> Result<Result<()>> {
        Ok(Ok(()))
    }

    /// Names the counters from before the run, so that an undo in this process never shows the
    /// application lower ones.
    fn set_counter_floor(&mut self, _floor: &Counters) {}

    /// Names the tables whose rows the coming undo merges, while writers still go on. What this
    /// creates goes with the staging tables.
    async fn expect_merge(&mut self, _before: &Catalog, _merged: &[MergedTable<'_>]) -> Result<()> {
        Ok(())
    }

    /// Opens an undo, atomic where the server allows, and keeps writers off `tables` until it ends.
    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()>;

    /// Called before each [`Self::revert`] of a failed run. Returns those of the tables that lose
    /// nothing of the application's, because [`Self::reapply_later_writes`] can write it again.
    async fn set_aside_later_writes(&mut self, _reloads: &Reloads<'_>) -> Result<Vec<Name>> {
        Ok(Vec::new())
    }

    /// Called once the reloaded tables have been compared with their copies.
    async fn reapply_later_writes(&mut self) -> Result<()> {
        Ok(())
    }

    /// Puts objects and rows back, without firing triggers or cascades, and lowers no counter. It
    /// drops nothing before its replacement is known to load, and after a crash halfway a new
    /// reversal finishes the work.
    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()>;

    /// After an undo: raises each counter that still exists to at least its value in `floor`.
    async fn raise_counters(&mut self, floor: &Counters) -> Result<()>;
}

#[cfg_attr(not(feature = "mysql"), expect(dead_code))]
pub(crate) struct MergedTable<'a> {
    /// Its name before the stage.
    pub name: &'a Name,
    /// Whether it will be reloaded from a merged copy, and not edited.
    pub is_rebuilt: bool,
}

/// The tables that an undo is about to reload.
#[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
pub(crate) struct Reloads<'a> {
    pub before: &'a Catalog,
    pub now: &'a Catalog,
    /// By their names in `before`, whether they come from a snapshot or from a merge.
    pub tables: &'a [Name],
    /// The held tables as the stage left them, if that is known.
    pub after: Option<&'a Backup>,
}

/// What takes the database from `now` back to `before`.
pub(crate) struct Reversal<'a> {
    pub before: &'a Catalog,
    pub now: &'a Catalog,
    /// The run's own differences: each is to be as `before` has it, or gone if `before` lacks it. A
    /// renamed table is here under both names. Whatever else has to be dropped meanwhile comes back
    /// as `now` has it.
    pub objects: Vec<ObjectId>,
    /// The tables of `before` whose name, definition or rows must go back.
    pub tables: Vec<TableReversal>,
    /// Tables that the run created, to be dropped. Those with rows are in the rescue copy by now.
    pub created: Vec<Name>,
    /// What to write to kept tables, so that their rows go back. No table is in it twice.
    pub edits: Vec<RowEdits>,
    /// Statements on the journal. Where the undo is not one transaction, they must commit together
    /// with the edits, which are then not made a second time. Elsewhere they need not be run.
    #[cfg_attr(not(feature = "mysql"), expect(dead_code))]
    pub record_of_edits: Vec<String>,
}

/// Ordinary writes that take one table's rows back. They use its name and columns from before, and
/// are to run while it has only the constraints that it has both before and now.
///
/// In the order of the fields they break no unique key, and once those of all tables have run,
/// every foreign key holds. They must fire no trigger and no foreign key action.
pub(crate) struct RowEdits {
    pub table: Name,
    pub delete: Option<String>,
    pub update: Option<String>,
    pub insert: Option<String>,
    /// The columns whose values `update` can change.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub updated_columns: Vec<String>,
    /// Whether `insert` brings back a row that `delete` removes, to get it past a unique key.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub replaces_rows: bool,
    /// A query that gives a row if, after the writes, the table does not hold what they were to
    /// leave. The backend runs it before it lets writers go on, and fails if it gives one.
    pub check: String,
}

pub(crate) struct TableReversal {
    pub before: Name,
    /// Its name now; `None` if it was dropped.
    pub now: Option<Name>,
    pub rows: Rows,
}

/// Where a table's rows come from.
pub(crate) enum Rows {
    /// The present rows stay. Each pair is a column's name before and now; columns in no pair were
    /// added.
    Kept { columns: Vec<(String, String)> },
    /// They are replaced by those in this snapshot or backup.
    Reloaded(Arc<Backup>),
}
