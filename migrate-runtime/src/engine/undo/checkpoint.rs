//! Going back to one checkpoint, and proving that it worked.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};

use super::attribution::{Evidence, describe};
use super::reversal::Way;
use super::trail::{Standing, Trail};
use crate::backend::{Reversal, Rows, TableReversal};
use crate::catalog::{Catalog, ObjectId};
use crate::engine::Engine;
use crate::engine::journal::{Direction, Entry, RunRecord, Undoing};
use crate::problem::{Problem, Result};
use crate::report::UndoneBy;
use crate::sql::{identifier, qualified};
use crate::store::Backup;
use crate::{ErrorKind, fault};

pub(super) enum Ended {
    Undone(Undoing),
    /// Nothing was touched, for these reasons.
    Impossible(Vec<String>),
}

/// Where the rows from before a checkpoint are.
#[derive(Default)]
pub(in crate::engine) struct Sources {
    snapshot: Option<Arc<Backup>>,
    backup: Option<(Arc<Backup>, Catalog)>,
    /// Why one of them is not to be had.
    trouble: Option<String>,
}

impl Sources {
    pub fn snapshot(snapshot: Arc<Backup>) -> Self {
        Self { snapshot: Some(snapshot), ..Self::default() }
    }

    fn of(&self, table: &Name, before: &Catalog) -> Option<&Arc<Backup>> {
        let in_snapshot = |snapshot: &&Arc<Backup>| snapshot.manifest.tables.iter().flatten().any(|name| name == table);
        let id = ObjectId::table(table);
        let definition = |catalog: &Catalog| catalog.get(&id).map(|object| object.definition.clone());
        let backup = self.backup.as_ref().filter(|(_, catalog)| definition(catalog) == definition(before));
        self.snapshot.as_ref().filter(in_snapshot).or(backup.map(|(backup, _)| backup))
    }

    fn why_missing(&self) -> &str {
        self.trouble.as_deref().unwrap_or("no copy of it was taken")
    }
}

impl Engine {
    pub(super) async fn undo_checkpoint(
        &mut self,
        trail: &Trail,
        standing: &Standing,
        may_restore: bool,
    ) -> Result<Ended> {
        let (run, before) = (&trail.run, &trail.catalog);
        let checkpoint = &standing.checkpoint;
        let now = self.catalog(true).await?;
        let unknown = checkpoint.footprint.unknown_at.is_some_and(|position| position < checkpoint.reached);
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

        let sources = self.find_sources(run, checkpoint.snapshot.as_deref(), &way, doubt_all).await;
        let lacking = way.reloads().filter(|table| sources.of(&table.before, before).is_none());
        let reasons: Vec<_> = lacking
            .map(|table| format!("table `{}` cannot be restored: {}", table.before, sources.why_missing()))
            .collect();
        if !reasons.is_empty() {
            return Ok(Ended::Impossible(reasons));
        }

        fault::point("before-undo");
        self.backend.begin_undo(&way.losses(&now).into_iter().map(|(table, _)| table).collect::<Vec<_>>()).await?;
        self.spare_unchanged(&mut way, before, &sources).await?;
        let reloaded: Vec<_> = way.reloads().map(|table| table.before.clone()).collect();
        if !reloaded.is_empty() && !may_restore {
            let tables: Vec<_> = reloaded.iter().map(|table| self.label(table)).collect();
            let message =
                format!("it stopped more than 15 minutes ago, and undoing it means restoring {}", tables.join(", "));
            return Err(Problem::new(ErrorKind::Interrupted, message).help(
                "rows written there since would move to a rescue copy; to go ahead, pass --migrate-retry \
                 (--retry to `cargo migrate`)",
            ));
        }
        let mut differences = self.go_back(&way, before, &now, &sources, true).await?;

        let mut owed = Vec::new();
        if !way.is_empty() {
            let after = self.catalog(true).await?;
            for id in evidence.differences(before, &after) {
                let difference = describe(&id, before, &after);
                if id.kind == ObjectKind::Table { differences.push(difference) } else { owed.push((id, difference)) }
            }
        }
        let reached_elsewhere =
            checkpoint.footprint.elsewhere.iter().filter(|(_, position)| *position < checkpoint.reached);
        differences.extend(
            reached_elsewhere.map(|(name, _)| format!("`{name}` is in another database, which undo does not reach")),
        );
        if differences.is_empty() && doubt_all {
            differences = self.compare_the_rest(before, &way, &sources).await?;
        }
        if differences.is_empty() {
            differences = self.compare_orphans(before, &reloaded, &checkpoint.orphans, doubt_all).await?;
        }

        let from_backup = |table| sources.of(table, before).is_some_and(|source| source.manifest.tables.is_none());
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
        let undoing = Undoing { by, differences, owed };
        statements.extend(self.journal.append(Entry::Undone(undoing.clone()))?);
        self.record(&statements).await?;
        self.backend.commit().await?;
        fault::point("after-undo");
        Ok(Ended::Undone(undoing))
    }

    /// Opens and checks the copies that the way needs. Whatever is missing or damaged is simply not offered.
    async fn find_sources(&mut self, run: &RunRecord, snapshot: Option<&Path>, way: &Way, doubt_all: bool) -> Sources {
        let wanted: Vec<_> = way.reloads().map(|table| &table.before).collect();
        let mut sources = Sources::default();
        if wanted.is_empty() && !doubt_all {
            return sources;
        }
        let progress = self.options.progress.clone();
        let found = async {
            if let Some(path) = snapshot {
                let snapshot = Backup::open(path, &progress)?;
                snapshot.verify_tables(&wanted).await?;
                sources.snapshot = Some(Arc::new(snapshot));
            }
            let copied: BTreeSet<_> =
                sources.snapshot.iter().flat_map(|copy| copy.manifest.tables.iter().flatten()).collect();
            let others: Vec<_> = wanted.iter().copied().filter(|table| !copied.contains(table)).collect();
            if let Some(path) = run.backup.as_ref().filter(|_| doubt_all || !others.is_empty()) {
                let backup = Backup::open(path, &progress)?;
                backup.verify_tables(&others).await?;
                let catalog = backup.catalog()?;
                sources.backup = Some((Arc::new(backup), catalog));
            }
            Ok::<_, Problem>(())
        };
        sources.trouble = match found.await {
            Err(problem) => {
                Some(format!("{} (was the run on another host?)", problem.message.lines().next().unwrap_or_default()))
            }
            Ok(()) => run.backup.is_none().then(|| "the run took no backup".into()),
        };
        sources
    }

    /// A table that could have been written, but was not, keeps what it has.
    async fn spare_unchanged(&mut self, way: &mut Way, before: &Catalog, sources: &Sources) -> Result<()> {
        let mut changed = Vec::new();
        for table in std::mem::take(&mut way.tables) {
            if table.redefined || !self.has_its_rows(&table.before, before, sources).await? {
                changed.push(table);
            }
        }
        way.tables = changed;
        Ok(())
    }

    async fn has_its_rows(&mut self, table: &Name, before: &Catalog, sources: &Sources) -> Result<bool> {
        match (before.get(&ObjectId::table(table)), sources.of(table, before)) {
            (Some(object), Some(source)) => self.backend.rows_match(object, source).await,
            _ => Ok(false),
        }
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
            let copy = self.rescue(now, &filled).await.map_err(|problem| problem.during("the rescue copy failed"))?;
            if journalled {
                self.note(Entry::Rescued(copy)).await?;
            }
        }
        let tables = way.tables.iter().filter_map(|table| {
            let kept = table.kept.clone().map(|columns| Rows::Kept { columns });
            let rows = kept.or_else(|| sources.of(&table.before, before).cloned().map(Rows::Reloaded))?;
            Some(TableReversal { before: table.before.clone(), now: table.now.clone(), rows })
        });
        let (objects, created) = (way.objects.clone(), way.created.clone());
        self.backend.revert(&Reversal { before, now, objects, tables: tables.collect(), created }).await?;
        fault::point("after-revert");

        let mut differences = Vec::new();
        for table in way.reloads() {
            if !self.has_its_rows(&table.before, before, sources).await? {
                differences.push(format!("the rows of `{}` are not those of its copy", table.before));
            }
        }
        Ok(differences)
    }

    /// Whether `table` has a row, or if `columns` are given, a value in one of them.
    async fn holds_data(&mut self, now: &Catalog, table: &Name, columns: &[String]) -> Result<bool> {
        if now.table(table).is_none_or(|table| table.columns.is_empty()) {
            return Ok(false);
        }
        let filled: Vec<_> =
            columns.iter().map(|column| format!("{} IS NOT NULL", identifier(self.dialect, column))).collect();
        let condition = if filled.is_empty() { String::new() } else { format!(" WHERE {}", filled.join(" OR ")) };
        let sql = format!("SELECT 1 FROM {}{condition} LIMIT 1", qualified(self.dialect, table));
        Ok(!self.backend.query(&sql).await?.is_empty())
    }

    /// These tables are not known to be the run's doing, so they are never restored, only reported.
    async fn compare_the_rest(&mut self, before: &Catalog, way: &Way, sources: &Sources) -> Result<Vec<String>> {
        let reloaded: BTreeSet<_> = way.reloads().map(|table| &table.before).collect();
        let mut differences = Vec::new();
        for (table, _) in before.tables().filter(|(table, _)| !reloaded.contains(table)) {
            if sources.of(table, before).is_none() {
                let why = sources.why_missing();
                differences.push(format!("a statement of unknown effect ran, and `{table}` cannot be checked: {why}"));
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
    ) -> Result<Vec<(Name, Vec<String>, u64)>> {
        let tables: BTreeSet<_> = tables.iter().collect();
        let mut counts = Vec::new();
        for (child, table) in catalog.tables() {
            for key in table.foreign_keys.iter().filter(|key| tables.contains(child) || tables.contains(&key.parent)) {
                let parent = catalog.table(&key.parent).map_or(&[][..], |parent| &parent.columns);
                let has = |wanted: &String| parent.iter().any(|column| column.eq_ignore_ascii_case(wanted));
                if !key.validated && key.parent_columns.len() == key.columns.len() && key.parent_columns.iter().all(has)
                {
                    let columns = key.columns.iter().chain([&key.parent.to_string()]).cloned().collect();
                    counts.push((child.clone(), columns, self.backend.orphans(child, key).await?));
                }
            }
        }
        Ok(counts)
    }

    /// `all_compared` says that every table is known to hold its rows from before, and so its violations too.
    async fn compare_orphans(
        &mut self,
        before: &Catalog,
        reloaded: &[Name],
        earlier: &[(Name, Vec<String>, u64)],
        all_compared: bool,
    ) -> Result<Vec<String>> {
        let counts = if all_compared { Vec::new() } else { self.count_orphans(before, reloaded).await? };
        let describe = |(table, key, count): (Name, Vec<String>, u64)| {
            let known = earlier.iter().find(|(known_table, known_key, _)| (known_table, known_key) == (&table, &key));
            let more = count.saturating_sub(known.map_or(0, |(.., count)| *count));
            let (parent, columns) = key.split_last()?;
            (more > 0).then(|| {
                format!(
                    "`{table}` ({}) has {more} more rows than before that point to no row of `{parent}`",
                    columns.join(", ")
                )
            })
        };
        Ok(counts.into_iter().filter_map(describe).collect())
    }
}
