//! Restoring a snapshot or an undo's rescue copy, which replaces only its own tables.

use std::sync::Arc;

use migrate_plan::Name;

use super::marker::PostedMarker;
use super::wanted::Wanted;
use crate::db::Freshness;
use crate::error::{RestoreError, Result};
use crate::model::Catalog;
use crate::planning::undo_plan::UndoPlan;
use crate::run::copies::RescueCopies;
use crate::run::job::Job;
use crate::run::outcome::{Handover, Stopped};
use crate::run::proof::count_orphans;
use crate::run::undo::{Reverter, RowSources, begin_undo};
use crate::storage::Backup;
use crate::support::wording::counted;

/// `copied` is the copy's catalog, which holds `tables`, their parts and what those need.
pub(super) async fn restore_tables(
    job: &mut Job,
    copy: &Arc<Backup>,
    copied: &Catalog,
    tables: &[Name],
) -> Result<(), Stopped> {
    let (now, marker) = prepare(job, copy, copied).await.map_err(Stopped::refused)?;
    let (error, differences) = match replace(job, copy, copied, tables, &now).await {
        Ok(differences) if differences.is_empty() => {
            return match marker {
                Some(marker) => marker
                    .remove(&mut job.target)
                    .await
                    .map_err(Stopped::needs_operator),
                None => Ok(()),
            };
        }
        Ok(differences) => (RestoreError::DifferentRows.into(), differences),
        Err(error) => (error, Vec::new()),
    };
    let rolled_back = match job.target.backend() {
        Ok(backend) => backend.rollback().await.is_ok(),
        Err(_) => false,
    };
    let was_one_transaction = marker.is_none();
    if was_one_transaction && rolled_back {
        return Err(Stopped::refused(error));
    }
    Err(Stopped::handed_over(
        error,
        Handover {
            differences,
            ..Handover::default()
        },
    ))
}

/// Returns the present catalog, and the marker of a restore that commits more than once.
async fn prepare(
    job: &mut Job,
    copy: &Backup,
    copied: &Catalog,
) -> Result<(Catalog, Option<PostedMarker>)> {
    let now = job.target.read_catalog(Freshness::Fresh).await?.objects;
    let mut tables = copied.tables().map(|(name, _)| name);
    if copy.manifest.only_changed_rows
        && let Some(table) = tables.find(|table| now.table(table).is_some())
    {
        return Err(RestoreError::OnlyChangedRows(table.to_string()).into());
    }
    if !job
        .target
        .backend()?
        .restores_in_pieces(copied, copied)
        .await?
    {
        return Ok((now, None));
    }
    let marker = PostedMarker::post(job, copy.path(), &now).await?;
    Ok((now, Some(marker)))
}

/// Commits if the tables then hold the copy's rows. Otherwise it returns what differs, with the
/// undo still open.
async fn replace(
    job: &mut Job,
    copy: &Arc<Backup>,
    copied: &Catalog,
    tables: &[Name],
    now: &Catalog,
) -> Result<Vec<String>> {
    let Wanted {
        catalog: wanted,
        left_out,
    } = Wanted::new(now, copied, tables);
    for (part, missing) in left_out {
        job.warnings.add(format!(
            "{part} is not restored, because the database has no {missing}"
        ));
    }
    let plan = UndoPlan::reloading(tables, &wanted, now);

    begin_undo(&mut job.target, &plan, now).await?;
    let mut reverter = Reverter {
        job,
        before: &wanted,
        sources: &RowSources::from_snapshot(copy.clone()),
    };
    reverter
        .rescue(&plan, now, &mut RescueCopies::default())
        .await?;
    let differences = reverter.revert(&plan, now, Vec::new()).await?;
    if !differences.is_empty() {
        return Ok(differences);
    }
    warn_of_orphans(job, &wanted, tables).await?;
    job.target.backend()?.commit().await?;
    Ok(Vec::new())
}

/// The rows of `tables` are from another moment than those of the others.
pub(super) async fn warn_of_orphans(
    job: &mut Job,
    catalog: &Catalog,
    tables: &[Name],
) -> Result<()> {
    for orphans in count_orphans(&mut job.target, catalog, tables).await? {
        if orphans.rows > 0 {
            job.warnings.add(format!(
                "`{}` has {} pointing to no row of `{}`",
                orphans.table,
                counted(orphans.rows as usize, "row"),
                orphans.parent
            ));
        }
    }
    Ok(())
}
