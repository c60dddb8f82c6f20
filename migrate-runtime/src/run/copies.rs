//! Taking backups, snapshots and rescue copies.

use std::collections::BTreeSet;

use migrate_plan::Name;

use super::job::Job;
use super::target::Target;
use crate::db::Freshness;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::{BackupKind, CopyId, Origin, PrecededRun};
use crate::model::{ApplicationWrites, BackupScope, Catalog, HistoryRow, RescueCopy, Snapshot};
use crate::planning::exclusion::Exclusion;
use crate::storage::{Backup, Draft, StageCopy, Store, default_folder_warning};
use crate::support::fault;
use crate::support::progress::Event;
use crate::support::warnings::Warnings;
use crate::support::wording::{size, table_label};

/// From this size on, a backup takes a second or more.
pub(super) const LONG_BACKUP_BYTES: u64 = 100 << 20;

pub(super) const HOW_TO_COPY_LESS: &str =
    "`backup_scope = \"affected\"` in migrate.toml copies only what an undo could need";

/// What the manifest of a whole database's copy says beside the objects.
pub(super) struct WholeCopy {
    pub kind: BackupKind,
    pub precedes: Option<PrecededRun>,
    pub history: Vec<HistoryRow>,
    pub has_unfinished_run: bool,
}

/// Backs up the whole database, and returns the catalog that the backup holds.
pub(super) async fn back_up(job: &mut Job, copy: WholeCopy) -> Result<(Backup, Catalog)> {
    let store = writable_store(job)?;
    let excluded = excluded_tables(job).await?;
    announce_backup(job, copy.kind, &excluded).await?;
    fault::point("before-backup");
    let mut draft = draft_whole(job, &store, copy)?.excluding(excluded);
    let failed = |mut error: RunError| {
        // SQLite writes its own copy, and does not say which disk is full.
        if error.kind == ErrorKind::Storage {
            let folder = store.path_of(&CopyId::new(""));
            error = error.help(format!("see that {} has room", folder.display()));
        }
        error.during("the backup failed")
    };
    let dumping = job.target.backend()?.back_up(&mut draft);
    let catalog = job.stop.abandoning(dumping).await.map_err(failed)?;
    let backup = draft.finish(&catalog).await.map_err(failed)?;
    fault::point("after-backup");
    job.options.progress.emit(Event::Saved {
        what: "backup",
        path: backup.path(),
    });
    warn_of_gaps(&job.warnings, &backup, "the backup");
    prune(job, &store, &backup);
    Ok((backup, catalog))
}

/// The tables whose rows a full backup leaves out.
pub(super) async fn excluded_tables(job: &mut Job) -> Result<BTreeSet<Name>> {
    if job.options.backup_exclude.is_empty() {
        return Ok(BTreeSet::new());
    }
    let catalog = job.target.read_catalog(Freshness::Cached).await?.objects;
    let exclusion = Exclusion::of(&job.options.backup_exclude, &catalog, &job.target.info);
    for table in exclusion.unexcludable {
        job.warnings.add(format!(
            "`{table}` is backed up despite `backup_exclude`, because it is a virtual table"
        ));
    }
    Ok(exclusion.tables)
}

/// Roughly how many bytes a full backup reads.
async fn backup_size(job: &mut Job, excluded: &BTreeSet<Name>) -> Result<u64> {
    let backend = job.target.backend()?;
    if excluded.is_empty() {
        return backend.database_size().await;
    }
    let mut sizes = backend.table_sizes().await?;
    sizes.retain(|table, _| !excluded.contains(table));
    Ok(sizes.values().sum())
}

async fn announce_backup(job: &mut Job, kind: BackupKind, excluded: &BTreeSet<Name>) -> Result<()> {
    // The backup itself says what is wrong with a database whose size cannot be had.
    let Ok(bytes) = backup_size(job, excluded).await else {
        job.announce("backing up");
        return Ok(());
    };
    if bytes < LONG_BACKUP_BYTES {
        job.announce("backing up");
    } else if kind == BackupKind::Automatic
        && job.options.backup_scope != Some(BackupScope::Affected)
    {
        job.announce(&format!(
            "backing up about {}; {HOW_TO_COPY_LESS}",
            size(bytes)
        ));
    } else {
        job.announce(&format!("backing up about {}", size(bytes)));
    }
    job.options.progress.emit(Event::ExpectBytes(bytes));
    Ok(())
}

/// A backup of no table, which holds the copies of a run that takes no full one.
pub(super) async fn empty_backup(
    job: &mut Job,
    store: &Store,
    history: Vec<HistoryRow>,
    run: PrecededRun,
) -> Result<Backup> {
    let mut origin = origin(&job.target, history);
    origin.precedes = Some(run);
    let draft = store.draft(BackupKind::Automatic, origin)?;
    let backup = draft.limited_to(&[]).finish(&Catalog::default()).await?;
    prune(job, store, &backup);
    Ok(backup)
}

fn prune(job: &Job, store: &Store, newest: &Backup) {
    let pruned = store.prune(newest, job.options.keep_backups);
    let failed = |error| Some(format!("old backups were not pruned: {error}"));
    if let Some(warning) = pruned.unwrap_or_else(failed) {
        job.warnings.add(warning);
    }
}

pub(super) fn draft_whole(job: &Job, store: &Store, copy: WholeCopy) -> Result<Draft> {
    let mut origin = origin(&job.target, copy.history);
    origin.precedes = copy.precedes;
    let draft = store.draft(copy.kind, origin)?;
    Ok(draft
        .allowing_omissions(job.options.allow_incomplete_backup)
        .during_unfinished_run(copy.has_unfinished_run))
}

/// Copies `tables`, if there are any, into the run's `backup`, before its `stage`th stage.
pub(super) async fn snapshot(
    job: &mut Job,
    backup: &Backup,
    stage: usize,
    catalog: &Catalog,
    tables: &[Name],
) -> Result<Option<CopyId>> {
    if tables.is_empty() {
        return Ok(None);
    }
    job.announce("taking a snapshot");
    fault::point("before-snapshot");
    let failed = |error: RunError| error.during("the snapshot failed");
    let draft = draft_for_stage(job, backup, stage, StageCopy::Snapshot).map_err(failed)?;
    let copying = copy_tables(&mut job.target, draft, catalog, tables);
    let snapshot = copying.await.map_err(failed)?;
    fault::point("after-snapshot");
    for table in tables {
        job.activity.snapshots.push(Snapshot {
            table: table_label(table),
            path: snapshot.path().into(),
        });
    }
    Ok(Some(snapshot.id()))
}

/// Starts one of the copies that belong to the run's `stage`th stage.
pub(super) fn draft_for_stage(
    job: &Job,
    backup: &Backup,
    stage: usize,
    copy: StageCopy,
) -> Result<Draft> {
    let origin = origin(&job.target, Vec::new());
    Store::draft_inside(backup, stage, copy, origin, job.options.progress.clone())
}

/// Saves the tables that one undo is about to overwrite or drop.
#[derive(Default)]
pub(super) struct RescueCopies {
    /// Those that were in the backup folder before, once it has been looked at.
    earlier: Option<Vec<Backup>>,
    /// Whether one has been added. A copy that is the same as an earlier one, as in a crash loop,
    /// is not kept twice.
    pub added_one: bool,
}

impl RescueCopies {
    pub async fn save(
        &mut self,
        job: &mut Job,
        catalog: &Catalog,
        tables: &[Name],
        application_writes: ApplicationWrites,
    ) -> Result<RescueCopy> {
        let saving = async {
            let draft = self.begin(job)?;
            let written = copy_tables(&mut job.target, draft, catalog, tables).await?;
            self.keep(job, written, application_writes)
        };
        saving
            .await
            .map_err(|error| error.during("the rescue copy failed"))
    }

    pub fn begin(&mut self, job: &Job) -> Result<Draft> {
        let store = writable_store(job)?;
        job.announce("saving a rescue copy");
        fault::point("before-rescue");
        if self.earlier.is_none() {
            // They only save space, so the undo does not depend on them.
            let mut copies = store.list().unwrap_or_default();
            copies.retain(|copy| copy.manifest.kind == BackupKind::Rescue);
            self.earlier = Some(copies);
        }
        store.draft(BackupKind::Rescue, origin(&job.target, Vec::new()))
    }

    /// Puts a copy that [`Self::begin`] started into the report.
    pub fn keep(
        &mut self,
        job: &mut Job,
        written: Backup,
        application_writes: ApplicationWrites,
    ) -> Result<RescueCopy> {
        let tables = written.manifest.tables.iter().flatten();
        let tables = tables.map(table_label).collect();
        let written_to = written.path().to_owned();
        let path = written.deduplicate(self.earlier.as_deref().unwrap_or_default())?;
        self.added_one |= path == written_to;
        fault::point("after-rescue");
        job.options.progress.emit(Event::Saved {
            what: "rescue copy",
            path: &path,
        });
        let copy = RescueCopy {
            tables,
            path,
            application_writes,
        };
        job.activity.add_rescue_copy(copy.clone());
        Ok(copy)
    }
}

/// The backup folder, checked and ready for writing.
pub(super) fn writable_store(job: &Job) -> Result<Store> {
    let store = job.options.store()?;
    if let Some(warning) = store.prepare()? {
        job.warnings.add(warning);
    }
    Ok(store)
}

/// For a run on an empty database, which needs no backup. A folder that was asked for must work
/// even so. Trouble with the default one is only a warning, so that the second release is not the
/// first to learn of it.
pub(super) fn check_store_for_later(job: &Job) -> Result<()> {
    if job.options.names_backup_dir() {
        writable_store(job)?;
    } else if !job.target.info.is_in_memory()
        && let Some(warning) = default_folder_warning()
    {
        job.warnings.add(warning);
    }
    Ok(())
}

/// Says in what way `copy`, here called `name`, is not a whole and settled database.
pub(super) fn warn_of_gaps(warnings: &Warnings, copy: &Backup, name: &str) {
    for omitted in &copy.manifest.omitted {
        warnings.add(format!("{name} leaves out {omitted}"));
    }
    if copy.manifest.unfinished_run {
        warnings.add(format!(
            "{name} holds half of an unfinished run or restore; \
             undoing that needs the copies it made, so keep them too"
        ));
    }
}

pub(super) async fn copy_tables(
    target: &mut Target,
    draft: Draft,
    catalog: &Catalog,
    tables: &[Name],
) -> Result<Backup> {
    let mut draft = draft.limited_to(tables);
    target
        .backend()?
        .copy_tables(catalog, tables, &mut draft)
        .await?;
    draft.finish(catalog).await
}

fn origin(target: &Target, history: Vec<HistoryRow>) -> Origin {
    let info = &target.info;
    Origin {
        dialect: info.dialect,
        database: info.database.clone(),
        identity: info.identity.clone(),
        server_version: info.server_version.clone(),
        collation: info.collation.clone(),
        history_table: info.catalog_name(&target.history.name),
        history,
        precedes: None,
    }
}
