//! The backup that a run starts with: of the whole database, or only a place for its stages' copies.

use super::copies::{self, WholeCopy};
use super::job::Job;
use crate::db::Freshness;
use crate::error::Result;
use crate::format::{BackupKind, PrecededRun};
use crate::model::{BackupScope, Catalog, HistoryRow};
use crate::planning::impact::ImpactAnalyzer;
use crate::planning::stage::Stage;
use crate::planning::work::Work;
use crate::storage::Backup;

const UNKNOWN_EFFECT: &str = "the whole database is backed up despite `backup_scope`, because a statement's effect is unknown";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    Nothing,
    /// Only the rows and tables that an undo could need, as each stage comes to them.
    Affected,
    Whole,
}

/// How much a run of `stages` backs up. `analyzer` looks at `catalog`.
pub(super) fn extent(
    job: &Job,
    catalog: &Catalog,
    stages: &[Stage<'_>],
    analyzer: &ImpactAnalyzer<'_>,
) -> Extent {
    if !job.options.back_up || catalog.is_empty() || stages.is_empty() {
        return Extent::Nothing;
    }
    if job.options.backup_scope != Some(BackupScope::Affected) {
        return Extent::Whole;
    }
    let write_set = analyzer.write_set(stages);
    // A later stage may also need a copy of a table that an earlier one makes.
    let is_one_step = matches!(stages, [only] if only.parts.len() == 1 && !only.can_be_split());
    if write_set.unknown_at.is_some() {
        job.warnings.add(UNKNOWN_EFFECT);
        Extent::Whole
    } else if write_set.rewritten().next().is_some() || !is_one_step {
        Extent::Affected
    } else {
        Extent::Nothing
    }
}

/// What the backup's manifest is to say of the run.
pub(super) async fn describe(
    job: &mut Job,
    work: &Work<'_>,
    stages: &[Stage<'_>],
    analyzer: &ImpactAnalyzer<'_>,
) -> Result<PrecededRun> {
    let excluded = copies::excluded_tables(job).await?;
    let spares_excluded = excluded.is_empty() || {
        let write_set = analyzer.write_set(stages);
        let mut written = write_set.tables.keys();
        write_set.unknown_at.is_none() && !written.any(|table| excluded.contains(table))
    };
    Ok(PrecededRun {
        direction: work.direction,
        migrations: work.rows.iter().map(|row| row.filename.clone()).collect(),
        spares_excluded,
        follows_emptying: job.activity.emptied,
    })
}

/// Returns the backup, if there is one, and the catalog that the run starts from.
pub(super) async fn take(
    job: &mut Job,
    extent: Extent,
    catalog: Catalog,
    history: Vec<HistoryRow>,
    run: PrecededRun,
) -> Result<(Option<Backup>, Catalog)> {
    if !job.options.back_up {
        return Ok((None, catalog));
    }
    if catalog.is_empty() {
        copies::check_store_for_later(job)?;
        return Ok((None, catalog));
    }
    if extent == Extent::Whole {
        let copy = WholeCopy {
            kind: BackupKind::Automatic,
            precedes: Some(run),
            history,
            has_unfinished_run: false,
        };
        let (backup, captured) = copies::back_up(job, copy).await?;
        if !job.activity.emptied {
            job.activity.backup = Some(backup.path().into());
        }
        let catalog = job.target.without_metadata_tables(captured).objects;
        return Ok((Some(backup), catalog));
    }

    // Even an undo that needs no copy may have to save one.
    let store = copies::writable_store(job)?;
    let may_omit = job.options.allow_incomplete_backup;
    job.target.backend()?.expect_copies(may_omit).await?;
    if extent == Extent::Nothing {
        return Ok((None, catalog));
    }
    let backup = copies::empty_backup(job, &store, history, run).await?;
    // The check that the run can be undone has looked up keys from other databases since.
    let catalog = job.target.read_catalog(Freshness::Cached).await?.objects;
    Ok((Some(backup), catalog))
}
