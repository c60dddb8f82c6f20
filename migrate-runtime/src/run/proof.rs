//! The comparisons that stand between an undo and the words "as it was before".

use std::collections::HashSet;

use migrate_plan::Name;

use super::target::Target;
use crate::db::{Freshness, row_checks};
use crate::error::Result;
use crate::format::Orphans;
use crate::model::{Catalog, ForeignKey, WriteSet};
use crate::planning::attribution::{describe, named_differences};
use crate::support::sql::has_column;

/// Shows that the database was compared with its state before a run, and found the same. Only
/// this module makes one.
pub(crate) struct Proof(());

pub(super) enum Verdict {
    AsBefore(Proof),
    /// What is not as it was.
    Differs(Vec<String>),
}

/// What an undo claims, for [`prove`] to check.
pub(super) struct Claim<'a> {
    /// The catalog from before the run.
    pub initial: &'a Catalog,
    /// Every object that the run named.
    pub named: &'a WriteSet,
    /// What comparing each checkpoint's objects, rows and foreign keys found different.
    pub checkpoint_differences: Vec<String>,
    /// How many of the run's files the history still shows as done.
    pub files_recorded: usize,
}

/// The last comparison of an undo, which looks at the whole run at once.
pub(super) async fn prove(target: &mut Target, claim: Claim<'_>) -> Result<Verdict> {
    if !claim.checkpoint_differences.is_empty() {
        return Ok(Verdict::Differs(claim.checkpoint_differences));
    }
    // Read the catalog afresh: a stale cache could hide a difference from the proof.
    let now = target.read_catalog(Freshness::Fresh).await?.objects;
    let mut differences: Vec<_> = named_differences(claim.initial, &now, claim.named)
        .iter()
        .map(|id| describe(id, claim.initial, &now))
        .collect();
    if claim.files_recorded > 0 {
        differences.push("the history still records a part of the run".to_owned());
    }
    if differences.is_empty() {
        Ok(Verdict::AsBefore(Proof(())))
    } else {
        Ok(Verdict::Differs(differences))
    }
}

/// The same for a database that was put back whole, from a copy with the catalog `initial`.
pub(super) async fn prove_restored(target: &mut Target, initial: &Catalog) -> Result<Verdict> {
    let now = target.read_catalog(Freshness::Fresh).await?.objects;
    let differences = initial.differences(&now);
    if differences.is_empty() {
        return Ok(Verdict::AsBefore(Proof(())));
    }
    let described = differences.iter().map(|id| describe(id, initial, &now));
    Ok(Verdict::Differs(described.collect()))
}

/// The violations of the foreign keys into and out of `tables`, where the server does not rule them
/// out.
pub(super) async fn count_orphans(
    target: &mut Target,
    catalog: &Catalog,
    tables: &[Name],
) -> Result<Vec<Orphans>> {
    let tables: HashSet<_> = tables.iter().collect();
    let mut counts = Vec::new();
    for (child, table) in catalog.tables() {
        for key in &table.foreign_keys {
            let is_concerned = tables.contains(child) || tables.contains(&key.parent);
            let is_hidden = table.denied.reading || catalog.hides_rows_of(&key.parent);
            if is_concerned && !is_hidden && !key.validated && parent_has_its_columns(key, catalog)
            {
                counts.push(Orphans {
                    table: child.clone(),
                    columns: key.columns.clone(),
                    parent: key.parent.clone(),
                    rows: row_checks::count_orphans(target.backend()?, child, key).await?,
                });
            }
        }
    }
    Ok(counts)
}

/// Describes each foreign key that more rows break `now` than did `earlier`.
pub(super) fn new_orphans(earlier: &[Orphans], now: &[Orphans]) -> Vec<String> {
    let mut differences = Vec::new();
    for present in now {
        let Orphans {
            table,
            columns,
            parent,
            rows,
        } = present;
        let known = earlier.iter().find(|known| known.is_of_same_key(present));
        let rows_before = known.map_or(0, |known| known.rows);
        if *rows > rows_before {
            differences.push(format!(
                "`{table}` ({}) has {} more rows than before that point to no row of `{parent}`",
                columns.join(", "),
                rows - rows_before
            ));
        }
    }
    differences
}

/// SQLite and MySQL let a key name a table or column that does not exist.
fn parent_has_its_columns(key: &ForeignKey, catalog: &Catalog) -> bool {
    let Some(parent) = catalog.table(&key.parent) else {
        return false;
    };
    key.parent_columns.len() == key.columns.len()
        && key
            .parent_columns
            .iter()
            .all(|wanted| has_column(&parent.columns, wanted))
}
