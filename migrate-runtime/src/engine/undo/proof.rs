//! Step 6 for rows: comparing tables with their copies, and their foreign keys with how they were.

use std::collections::HashSet;

use migrate_plan::Name;

use super::reversal::Way;
use super::sources::Sources;
use crate::catalog::{Catalog, ObjectId};
use crate::engine::Engine;
use crate::engine::journal::Orphans;
use crate::problem::Result;
use crate::sql::has_column;

impl Engine {
    pub(super) async fn has_its_rows(
        &mut self,
        table: &Name,
        before: &Catalog,
        sources: &Sources,
    ) -> Result<bool> {
        match (
            before.get(&ObjectId::table(table)),
            sources.of(table, before),
        ) {
            (Some(object), Some(source)) => self.backend.rows_match(object, source).await,
            _ => Ok(false),
        }
    }

    /// These tables are not known to be the run's doing, so they are never restored, only reported.
    pub(super) async fn compare_the_rest(
        &mut self,
        before: &Catalog,
        way: &Way,
        sources: &Sources,
    ) -> Result<Vec<String>> {
        let reloaded: HashSet<_> = way.reloads().map(|table| &table.before).collect();
        let mut differences = Vec::new();
        for (table, _) in before
            .tables()
            .filter(|(table, _)| !reloaded.contains(table))
        {
            if sources.of(table, before).is_none() {
                let why = sources.why_missing();
                differences.push(format!(
                    "a statement of unknown effect ran, and `{table}` cannot be checked: {why}"
                ));
            } else if !self.has_its_rows(table, before, sources).await? {
                differences.push(format!(
                    "the rows of `{table}` have changed, through a statement of unknown effect or through the application"
                ));
            }
        }
        Ok(differences)
    }

    /// The violations of the foreign keys into and out of `tables`, where the server does not rule them out.
    pub(in crate::engine) async fn count_orphans(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
    ) -> Result<Vec<Orphans>> {
        let tables: HashSet<_> = tables.iter().collect();
        let mut counts = Vec::new();
        for (child, table) in catalog.tables() {
            for key in table
                .foreign_keys
                .iter()
                .filter(|key| tables.contains(child) || tables.contains(&key.parent))
            {
                let parent = catalog
                    .table(&key.parent)
                    .map_or(&[][..], |parent| &parent.columns);
                let is_complete = key.parent_columns.len() == key.columns.len()
                    && key
                        .parent_columns
                        .iter()
                        .all(|wanted| has_column(parent, wanted));
                if !key.validated && is_complete {
                    let rows = self.backend.orphans(child, key).await?;
                    counts.push(Orphans {
                        table: child.clone(),
                        columns: key.columns.clone(),
                        parent: key.parent.clone(),
                        rows,
                    });
                }
            }
        }
        Ok(counts)
    }

    /// `all_compared` says that every table is known to hold its rows from before, and so its violations too.
    pub(super) async fn compare_orphans(
        &mut self,
        before: &Catalog,
        reloaded: &[Name],
        earlier: &[Orphans],
        all_compared: bool,
    ) -> Result<Vec<String>> {
        let counts = if all_compared {
            Vec::new()
        } else {
            self.count_orphans(before, reloaded).await?
        };
        let describe = |Orphans {
                            table,
                            columns,
                            parent,
                            rows,
                        }| {
            let known = earlier.iter().find(|known| {
                (&known.table, &known.columns, &known.parent) == (&table, &columns, &parent)
            });
            let more = rows
                .checked_sub(known.map_or(0, |known| known.rows))
                .filter(|more| *more > 0)?;
            Some(format!(
                "`{table}` ({}) has {more} more rows than before that point to no row of `{parent}`",
                columns.join(", ")
            ))
        };
        Ok(counts.into_iter().filter_map(describe).collect())
    }
}
