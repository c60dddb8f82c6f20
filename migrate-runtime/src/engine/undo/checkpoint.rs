//! Going back to one checkpoint, and proving that it worked.

use migrate_plan::{Name, ObjectKind};

use super::HOW_TO_RETRY;
use super::attribution::{Evidence, describe};
use super::reversal::Way;
use super::sources::Sources;
use super::trail::{Standing, Trail};
use crate::backend::{Reversal, Rows, TableReversal};
use crate::catalog::Catalog;
use crate::engine::Engine;
use crate::engine::journal::{Direction, Entry, Undoing};
use crate::problem::{Problem, Result};
use crate::report::UndoneBy;
use crate::sql::{identifier, qualified};
use crate::{ErrorKind, fault};

pub(super) enum Ended {
    /// With the catalog as it is afterwards.
    Undone(Undoing, Catalog),
    /// Nothing was touched, for these reasons.
    Impossible(Vec<String>),
}

impl Engine {
    pub(super) async fn undo_checkpoint(
        &mut self,
        trail: &Trail,
        standing: &Standing,
        known: Option<Catalog>,
        may_restore: bool,
    ) -> Result<Ended> {
        let (run, before) = (&trail.run, &trail.catalog);
        let checkpoint = &standing.checkpoint;
        let now = match known {
            Some(known) => known,
            None => self.catalog(true).await?,
        };
        let unknown = checkpoint
            .footprint
            .unknown_at
            .is_some_and(|position| position < checkpoint.reached);
        let evidence = Evidence {
            footprint: &checkpoint.footprint,
            witness: standing.witness.as_ref(),
            owed: trail.owed.iter().map(|(id, _)| id.clone()).collect(),
            unknown,
            shared: self.shared,
        };
        let mut way = Way::find(before, &now, &evidence, checkpoint.reached);
        // The server has not shown which rows the unknown statement wrote, so every table is in doubt.
        let doubt_all = unknown && evidence.witness.is_none() && before.tables().next().is_some();

        let sources = self
            .find_sources(run, checkpoint.snapshot.as_ref(), &way, doubt_all)
            .await;
        way.tables.retain(|table| {
            table.redefined
                || sources.of(&table.before, before).is_some()
                || !trail.will_drop(&table.before)
        });
        let lacking = way
            .reloads()
            .filter(|table| sources.of(&table.before, before).is_none());
        let reasons: Vec<_> = lacking
            .map(|table| {
                format!(
                    "table `{}` cannot be restored: {}",
                    table.before,
                    sources.why_missing()
                )
            })
            .collect();
        if !reasons.is_empty() {
            return Ok(Ended::Impossible(reasons));
        }

        fault::point("before-undo");
        self.backend
            .begin_undo(
                &way.losses(&now)
                    .into_iter()
                    .map(|(table, _)| table)
                    .collect::<Vec<_>>(),
            )
            .await?;
        self.spare_unchanged(&mut way, before, &sources).await?;
        let reloaded: Vec<_> = way.reloads().map(|table| table.before.clone()).collect();
        if !reloaded.is_empty() && !may_restore {
            let tables: Vec<_> = reloaded.iter().map(|table| self.label(table)).collect();
            let message = format!(
                "it stopped more than 15 minutes ago, and undoing it means restoring {}",
                tables.join(", ")
            );
            return Err(Problem::new(ErrorKind::Interrupted, message).help(format!(
                "rows written there since would move to a rescue copy; to go ahead, {HOW_TO_RETRY}"
            )));
        }
        let mut differences = self.go_back(&way, before, &now, &sources, true).await?;

        let mut owed = Vec::new();
        // The last word on the run rests on nothing that was remembered.
        let after = if way.is_empty() {
            now
        } else {
            self.catalog(trail.is_down_to_one()).await?
        };
        for id in evidence.differences(before, &after) {
            let difference = describe(&id, before, &after);
            if id.kind == ObjectKind::Table {
                differences.push(difference)
            } else {
                owed.push((id, difference))
            }
        }
        let reached_elsewhere = checkpoint
            .footprint
            .elsewhere
            .iter()
            .filter(|(_, position)| *position < checkpoint.reached);
        differences.extend(reached_elsewhere.map(|(name, _)| {
            format!("`{name}` is in another database, which undo does not reach")
        }));
        if differences.is_empty() && doubt_all {
            differences = self.compare_the_rest(before, &way, &sources).await?;
        }
        if differences.is_empty() {
            differences = self
                .compare_orphans(before, &reloaded, &checkpoint.orphans, doubt_all)
                .await?;
        }

        let from_backup = |table| {
            sources
                .of(table, before)
                .is_some_and(|source| source.manifest.tables.is_none())
        };
        let by = match reloaded.is_empty() {
            true => UndoneBy::Inverse,
            false if unknown || reloaded.iter().any(from_backup) => UndoneBy::Backup,
            false => UndoneBy::Snapshot,
        };
        let rows = run.files.get(checkpoint.files.clone()).unwrap_or_default();
        let mut statements = self.history.delete(rows);
        if run.direction == Direction::Down {
            statements.extend(self.history.insert(rows));
        }
        let undoing = Undoing {
            by,
            differences,
            owed,
        };
        statements.extend(self.journal.append(Entry::Undone(undoing.clone()))?);
        self.record(&statements).await?;
        self.backend.commit().await?;
        fault::point("after-undo");
        Ok(Ended::Undone(undoing, after))
    }

    /// A table that could have been written, but was not, keeps what it has.
    async fn spare_unchanged(
        &mut self,
        way: &mut Way,
        before: &Catalog,
        sources: &Sources,
    ) -> Result<()> {
        let mut changed = Vec::new();
        for table in std::mem::take(&mut way.tables) {
            if table.redefined || !self.has_its_rows(&table.before, before, sources).await? {
                changed.push(table);
            }
        }
        way.tables = changed;
        Ok(())
    }

    /// Inside an open undo: saves what will be lost, reverts, and returns the reloaded tables whose rows differ.
    pub(in crate::engine) async fn go_back(
        &mut self,
        way: &Way,
        before: &Catalog,
        now: &Catalog,
        sources: &Sources,
        journalled: bool,
    ) -> Result<Vec<String>> {
        if way.is_empty() {
            return Ok(Vec::new());
        }
        let mut filled = Vec::new();
        for (table, columns) in way.losses(now) {
            if self.holds_data(now, &table, &columns).await? {
                filled.push(table);
            }
        }
        if !filled.is_empty() {
            let copy = self
                .rescue(now, &filled)
                .await
                .map_err(|problem| problem.during("the rescue copy failed"))?;
            if journalled {
                self.note(Entry::Rescued(copy)).await?;
            }
        }
        let tables = way.tables.iter().filter_map(|table| {
            let kept = table.kept.clone().map(|columns| Rows::Kept { columns });
            let rows = kept.or_else(|| {
                sources
                    .of(&table.before, before)
                    .cloned()
                    .map(Rows::Reloaded)
            })?;
            Some(TableReversal {
                before: table.before.clone(),
                now: table.now.clone(),
                rows,
            })
        });
        let (objects, created) = (way.objects.clone(), way.created.clone());
        self.backend
            .revert(&Reversal {
                before,
                now,
                objects,
                tables: tables.collect(),
                created,
            })
            .await?;
        fault::point("after-revert");

        let mut differences = Vec::new();
        for table in way.reloads() {
            if !self.has_its_rows(&table.before, before, sources).await? {
                differences.push(format!(
                    "the rows of `{}` are not those of its copy",
                    table.before
                ));
            }
        }
        Ok(differences)
    }

    /// Whether `table` has a row, or if `columns` are given, a value in one of them.
    async fn holds_data(
        &mut self,
        now: &Catalog,
        table: &Name,
        columns: &[String],
    ) -> Result<bool> {
        if now
            .table(table)
            .is_none_or(|table| table.columns.is_empty())
        {
            return Ok(false);
        }
        let filled: Vec<_> = columns
            .iter()
            .map(|column| format!("{} IS NOT NULL", identifier(self.dialect, column)))
            .collect();
        let condition = if filled.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", filled.join(" OR "))
        };
        let sql = format!(
            "SELECT 1 FROM {}{condition} LIMIT 1",
            qualified(self.dialect, table)
        );
        Ok(!self.backend.query(&sql).await?.is_empty())
    }
}
