//! Finding the copies that an undo restores from.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use migrate_plan::Name;

use crate::error::{ErrorKind, Result, RunError};
use crate::format::{CopyId, RunRecord};
use crate::model::{Catalog, ObjectId};
use crate::planning::undo_plan::UndoPlan;
use crate::run::options::Options;
use crate::storage::{Backup, Store};

pub(super) const MOVED_BACKUPS: &str =
    "if the run's backups are elsewhere now, name that folder as the backup folder";

/// Where the rows are that tables are reloaded with.
#[derive(Default)]
pub(crate) struct RowSources {
    /// These come before the rows from before the checkpoint.
    merged: BTreeMap<Name, Arc<Backup>>,
    snapshot: Option<Arc<Backup>>,
    backup: Option<(Arc<Backup>, Catalog)>,
    /// Why one of them is not to be had.
    trouble: Option<String>,
}

impl RowSources {
    pub fn from_snapshot(snapshot: Arc<Backup>) -> Self {
        Self {
            snapshot: Some(snapshot),
            ..Self::default()
        }
    }

    pub(super) fn with_merged(mut self, merged: Vec<(Name, Arc<Backup>)>) -> Self {
        self.merged.extend(merged);
        self
    }

    /// Opens and checks the copies that `plan` needs. Whatever is missing or damaged is simply not
    /// offered.
    pub(super) async fn open(
        options: &Options,
        run: &RunRecord,
        snapshot: Option<&CopyId>,
        plan: &UndoPlan,
        needs_every_table: bool,
    ) -> Result<Self> {
        let wanted: Vec<_> = plan.whole_reloads().map(|table| &table.before).collect();
        let mut sources = Self::default();
        if wanted.is_empty() && !needs_every_table {
            return Ok(sources);
        }
        if let Err(error) = sources
            .open_copies(options, run, snapshot, wanted, needs_every_table)
            .await
        {
            if !is_lost(&error) {
                return Err(error);
            }
            sources.trouble = Some(format!("{error} ({MOVED_BACKUPS})"));
        } else if run.backup.is_none() {
            sources.trouble = Some("the run took no backup".into());
        }
        Ok(sources)
    }

    async fn open_copies(
        &mut self,
        options: &Options,
        run: &RunRecord,
        snapshot: Option<&CopyId>,
        mut wanted: Vec<&Name>,
        needs_every_table: bool,
    ) -> Result<()> {
        if let Some(id) = snapshot {
            let snapshot = open_copy(options, run, id)?;
            snapshot.verify_tables(&wanted).await?;
            let copied: HashSet<_> = snapshot.manifest.tables.iter().flatten().collect();
            wanted.retain(|table| !copied.contains(table));
            self.snapshot = Some(Arc::new(snapshot));
        }
        if let Some(id) = run.full_backup()
            && (needs_every_table || !wanted.is_empty())
        {
            let backup = open_copy(options, run, id)?;
            backup.verify_tables(&wanted).await?;
            let catalog = backup.catalog()?;
            self.backup = Some((Arc::new(backup), catalog));
        }
        Ok(())
    }

    /// The copy that holds `table` as `before` defines it.
    pub(super) fn of(&self, table: &Name, before: &Catalog) -> Option<&Arc<Backup>> {
        if let Some(merged) = self.merged.get(table) {
            return Some(merged);
        }
        if let Some(snapshot) = &self.snapshot
            && snapshot.has_table(table)
        {
            return Some(snapshot);
        }
        let (backup, catalog) = self.backup.as_ref()?;
        let id = ObjectId::table(table);
        let in_backup = catalog.get(&id).map(|object| &object.definition);
        let wanted = before.get(&id).map(|object| &object.definition);
        let lacks_rows = catalog.hides_rows_of(table) || backup.manifest.excluded.contains(table);
        if in_backup == wanted && !lacks_rows {
            Some(backup)
        } else {
            None
        }
    }

    pub(super) fn comes_from_backup(&self, table: &Name, before: &Catalog) -> bool {
        self.of(table, before)
            .is_some_and(|copy| copy.manifest.tables.is_none())
    }

    /// A sentence for each table that `plan` must reload and no copy holds.
    pub(super) fn explain_missing(&self, plan: &UndoPlan, before: &Catalog) -> Vec<String> {
        let missing = plan
            .whole_reloads()
            .filter(|table| self.of(&table.before, before).is_none());
        missing
            .map(|table| {
                format!(
                    "table `{}` cannot be restored: {}",
                    table.before,
                    self.why_missing()
                )
            })
            .collect()
    }

    pub(super) fn why_missing(&self) -> &str {
        self.trouble.as_deref().unwrap_or("no copy of it was taken")
    }
}

/// Whether `error` shows that a copy is missing or damaged. Other trouble, such as a store that
/// does not answer, may pass, so undo must not go on without the copy.
pub(super) fn is_lost(error: &RunError) -> bool {
    matches!(error.kind, ErrorKind::BadBackup | ErrorKind::NewerFormat)
}

pub(super) fn open_copy(options: &Options, run: &RunRecord, id: &CopyId) -> Result<Backup> {
    Backup::open(
        &find_copy(options, run, id)?,
        &options.backup_key,
        &options.progress,
    )
}

/// Where a copy of `run` is now: in this start's backup folder, or else in the one that the run
/// used.
pub(super) fn find_copy(options: &Options, run: &RunRecord, id: &CopyId) -> Result<PathBuf> {
    let Some(former) = run.backup_dir.clone().or_else(|| id.former_root()) else {
        return Ok(options.store()?.path_of(id));
    };
    if let Ok(store) = options.store()
        && (store.path_of(&CopyId::new("")) == former || store.contains(id))
    {
        return Ok(store.path_of(id));
    }
    let (key, progress) = (options.backup_key.clone(), options.progress.clone());
    Ok(Store::locate(Some(&former), key, progress)?.path_of(id))
}
