//! The copies that tell what the stage after a checkpoint did to each table.

use std::collections::BTreeMap;
use std::sync::Arc;

use migrate_plan::Name;

use super::sources::{is_lost, open_copy};
use crate::error::Result;
use crate::format::{CopyId, RunRecord};
use crate::model::{Capabilities, Catalog, Object, ObjectId};
use crate::planning::attribution::Evidence;
use crate::planning::undo_plan::{UndoPlan, present_name};
use crate::planning::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::run::options::Options;
use crate::storage::Backup;

#[derive(Default)]
pub(super) struct StageCopies {
    snapshot: Option<Arc<Backup>>,
    /// The old and the new rows of the tracked tables.
    changed: Option<(Arc<Backup>, Arc<Backup>)>,
    after: Option<(Arc<Backup>, Catalog)>,
    /// For each held table that the stage left, its name then.
    held: BTreeMap<Name, Name>,
    /// The tables whose new rows follow from their old ones.
    assumed: Vec<Name>,
    merged: BTreeMap<Name, Arc<Backup>>,
}

/// A table's rows before and after the stage. A row that is in neither did not change.
pub(super) struct RowCopies<'a> {
    pub old: &'a Arc<Backup>,
    pub new: NewRows<'a>,
}

pub(super) enum NewRows<'a> {
    Changed(&'a Arc<Backup>),
    Whole {
        copy: &'a Arc<Backup>,
        catalog: &'a Catalog,
        table: &'a Object,
    },
    /// A crash left no copy, but the stage can only have dropped or retyped columns.
    Assumed,
    None,
}

impl StageCopies {
    /// Opens and checks those that `plan` has a use for.
    pub async fn open(
        options: &Options,
        capabilities: Capabilities,
        (run, open): (&UnfinishedRun, &OpenCheckpoint),
        evidence: &Evidence<'_>,
        plan: &UndoPlan,
    ) -> Result<Self> {
        let opener = Opener {
            options,
            record: &run.record,
        };
        let mut copies = Self::default();
        let wanted: Vec<_> = plan.reloads().map(|table| &table.before).collect();
        for (table, id) in open.merged.iter().flat_map(|merged| &merged.rebuilt) {
            copies.merged.insert(table.clone(), opener.open(id).await?);
        }
        if let Some(captured) = &open.captured {
            if let Some(changed) = &captured.changed
                && wanted.iter().any(|table| changed.tables.contains(table))
            {
                let old = opener.open(&changed.old_rows).await?;
                copies.changed = Some((old, opener.open(&changed.new_rows).await?));
            }
            if let Some(id) = &captured.after {
                let needs_it = wanted.iter().any(|table| captured.held.contains(table));
                match opener.open_with_catalog(id).await {
                    Ok(after) => copies.after = Some(after),
                    // Without it, undo only saves a rescue copy that it could have done without.
                    Err(error) if !needs_it && is_lost(&error) => {}
                    Err(error) => return Err(error),
                }
                copies.pair_held_tables(&captured.held, evidence, &run.catalog);
            }
        } else if !capabilities.has_transactional_ddl {
            copies.assumed = evidence.tables_with_only_other_columns();
        }
        let needs_snapshot = wanted.iter().any(|table| !copies.is_tracked(table));
        if needs_snapshot && let Some(id) = &open.checkpoint.snapshot {
            match opener.open(id).await {
                Ok(snapshot) => copies.snapshot = Some(snapshot),
                // Its tables are named where the copies for a reload are looked for.
                Err(error) if is_lost(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(copies)
    }

    fn pair_held_tables(&mut self, held: &[Name], evidence: &Evidence<'_>, before: &Catalog) {
        let Some((_, after)) = &self.after else {
            return;
        };
        for (table, impact) in &evidence.write_set.tables {
            if held.contains(table)
                && let Some(name) = present_name(table, impact, before, after)
            {
                self.held.insert(table.clone(), name.clone());
            }
        }
    }

    pub fn of(&self, table: &Name) -> Option<RowCopies<'_>> {
        if let Some((old, new)) = &self.changed
            && self.is_tracked(table)
        {
            let new = NewRows::Changed(new);
            return Some(RowCopies { old, new });
        }
        let old = self.snapshot_of(table)?;
        if self.assumed.contains(table) {
            let new = NewRows::Assumed;
            return Some(RowCopies { old, new });
        }
        let (copy, catalog) = self.after.as_ref()?;
        let table = catalog.get(&ObjectId::table(self.held.get(table)?))?;
        let new = NewRows::Whole {
            copy,
            catalog,
            table,
        };
        Some(RowCopies { old, new })
    }

    fn is_tracked(&self, table: &Name) -> bool {
        self.changed
            .as_ref()
            .is_some_and(|(old, _)| old.has_table(table))
    }

    pub fn snapshot_of(&self, table: &Name) -> Option<&Arc<Backup>> {
        self.snapshot.as_ref().filter(|copy| copy.has_table(table))
    }

    /// The rows that an earlier attempt at this undo merged for `table`.
    pub fn merged_rows(&self, table: &Name) -> Option<&Arc<Backup>> {
        self.merged.get(table)
    }

    /// The held tables as the stage left them.
    pub fn after(&self) -> Option<&Backup> {
        self.after.as_ref().map(|(copy, _)| &**copy)
    }

    /// The copy that holds `table`, which is defined now as it was then, as the stage left it.
    pub fn as_left(&self, table: &Object) -> Option<&Arc<Backup>> {
        let (copy, catalog) = self.after.as_ref()?;
        if catalog.get(&table.id)?.definition == table.definition {
            Some(copy)
        } else {
            None
        }
    }

    /// Whether the digests show that the stage left the rows of `table` as it found them. The
    /// shadow tables of one virtual table only make sense together.
    pub fn shows_no_change(&self, table: &Name, before: &Catalog) -> bool {
        let (Some(snapshot), Some((after, _))) = (&self.snapshot, &self.after) else {
            return false;
        };
        let whole = before.get(&ObjectId::table(table));
        let whole = whole.and_then(|object| before.table(object.part_of.as_ref()?));
        let siblings = whole.iter().flat_map(|whole| &whole.children);
        let mut tables = siblings.chain([table]);
        tables.all(|table| self.held.contains_key(table) && snapshot.has_rows_of(after, table))
    }
}

struct Opener<'a> {
    options: &'a Options,
    record: &'a RunRecord,
}

impl Opener<'_> {
    async fn open(&self, id: &CopyId) -> Result<Arc<Backup>> {
        let copy = open_copy(self.options, self.record, id)?;
        copy.verify().await?;
        Ok(Arc::new(copy))
    }

    async fn open_with_catalog(&self, id: &CopyId) -> Result<(Arc<Backup>, Catalog)> {
        let copy = self.open(id).await?;
        let catalog = copy.catalog()?;
        Ok((copy, catalog))
    }
}
