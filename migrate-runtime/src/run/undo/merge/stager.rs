//! Choosing the tables that go back by rows, and loading their copies into staging tables.

use std::sync::Arc;

use migrate_plan::Name;

use super::links::LinkFinder;
use super::staged::{Adjustment, StagedMerge};
use crate::db::{Backend, MergedTable};
use crate::error::{MergeError, Result};
use crate::model::{Catalog, Object, ObjectId, TableImpact, TableShape};
use crate::planning::merge::{
    Link, MergeSql, MergeTable, Method, RowMerge, Rule, Source, States, Survey, rows_staging,
    rules, targets_staging,
};
use crate::planning::undo_plan::{TableUndo, UndoPlan};
use crate::planning::unfinished_run::{OpenCheckpoint, UnfinishedRun};
use crate::run::undo::stage_copies::{NewRows, RowCopies, StageCopies};
use crate::storage::Backup;
use crate::support::sql::identifier;

/// Works before the undo is opened, so that no writer waits for it.
pub(in crate::run::undo) struct Stager<'a> {
    backend: &'a mut dyn Backend,
    run: &'a UnfinishedRun,
    open: &'a OpenCheckpoint,
    now: &'a Catalog,
    copies: &'a StageCopies,
    adjustments: &'a [Adjustment],
    merge: StagedMerge,
    /// The last number that a table or a staging table was given.
    numbered: usize,
}

impl<'a> Stager<'a> {
    pub fn new(
        backend: &'a mut dyn Backend,
        (run, open): (&'a UnfinishedRun, &'a OpenCheckpoint),
        now: &'a Catalog,
        copies: &'a StageCopies,
        adjustments: &'a [Adjustment],
    ) -> Self {
        let merge = StagedMerge {
            syntax: backend.syntax(),
            dialect: backend.dialect(),
            tables: Vec::new(),
            links: Vec::new(),
            rules: Vec::new(),
            neighbour: None,
            resumed: Vec::new(),
        };
        Self {
            backend,
            run,
            open,
            now,
            copies,
            adjustments,
            merge,
            numbered: 0,
        }
    }

    /// Afterwards `plan` shows which tables are merged, and lacks those that need nothing.
    pub async fn stage(mut self, plan: &mut UndoPlan) -> Result<StagedMerge> {
        for table in &mut plan.tables {
            if table.kept.is_none() && !self.resume(table)? {
                self.stage_changes(table).await?;
            }
        }
        plan.tables
            .retain(|table| table.redefined || table.kept.is_none());
        for adjustment in self.adjustments {
            if let Adjustment::MergeChild(child) = adjustment {
                self.stage_child(plan, child).await?;
            }
        }
        self.stage_replaced_children(plan).await?;
        self.merge.links = self.links(plan)?;
        let dialect = self.merge.dialect;
        let quote = |name: &str| identifier(dialect, name);
        self.merge.rules = rules(&self.merge.tables, &self.merge.links, quote);
        for table in 0..self.merge.tables.len() {
            self.create_targets(table).await?;
        }
        let merged = self.merge.merges().map(|sql| MergedTable {
            name: &sql.table.name,
            is_rebuilt: sql.table.is_rebuilt(),
        });
        let merged: Vec<_> = merged.collect();
        self.backend
            .expect_merge(&self.run.catalog, &merged)
            .await?;
        Ok(self.merge)
    }

    /// Goes on where an undo that is not one transaction was cut short in rebuilding `table`.
    fn resume(&mut self, table: &mut TableUndo) -> Result<bool> {
        let Some(merged) = self.copies.merged_rows(&table.before) else {
            return Ok(false);
        };
        let Some(name) = &table.now else {
            table.merged = Some(Vec::new());
            let resumed = (table.before.clone(), merged.clone());
            self.merge.resumed.push(resumed);
            return Ok(true);
        };
        let Some(after) = self.shape_after(&table.before)? else {
            return Ok(false);
        };
        let before = self.shape(&self.run.catalog, &table.before)?;
        let now = self.shape(self.now, name)?;
        if before.has_columns_of(&now) && !before.has_columns_of(&after) {
            let pairs = before.columns.into_iter().map(|column| column.name);
            table.kept = Some(pairs.map(|name| (name.clone(), name)).collect());
            return Ok(true);
        }
        Ok(false)
    }

    /// Leaves `undo` as it is if the table has to go back whole.
    async fn stage_changes(&mut self, undo: &mut TableUndo) -> Result<()> {
        let whole = Adjustment::ReloadWhole(undo.before.clone());
        let (Some(now), Some(copies)) = (&undo.now, self.copies.of(&undo.before)) else {
            return Ok(());
        };
        if self.adjustments.contains(&whole) {
            return Ok(());
        }
        let after = self.shape_after(&undo.before)?;
        let mut table = self.pair(&undo.before, Some(now), after.as_ref())?;
        let is_assumed = matches!(copies.new, NewRows::Assumed);
        let Some(key) = table.choose_key() else {
            return Ok(());
        };
        if is_assumed && table.may_have_lost_nulls() {
            return Ok(());
        }
        table.mark_added_columns(self.run);
        table.rows = Some(
            self.load(&table, key, after.as_ref(), Some(&copies))
                .await?,
        );
        let Some(mut survey) = self.survey(&table).await? else {
            return Ok(());
        };
        if survey.is_empty() && self.keeps_rows_in_place(&table, false) {
            undo.kept = Some(table.column_pairs());
            return Ok(());
        }
        let before = self.run.catalog.get(&ObjectId::table(&undo.before));
        let foreign_keys = before.map(Object::foreign_keys).unwrap_or_default();
        let is_held = matches!(copies.new, NewRows::Whole { .. });
        // A stage that also deletes and inserts rows, or runs code, explains any difference.
        survey.reused_keys = self.open.checkpoint.write_set.writes_in_one_way
            && table.may_have_reused_keys(&survey, foreign_keys, is_held);
        self.add_merged(table, survey, undo);
        Ok(())
    }

    /// The stage changed no row of `name`, but some may have to go with their parents.
    async fn stage_child(&mut self, plan: &mut UndoPlan, name: &Name) -> Result<()> {
        let undo = plan.table_or_add(name);
        let now = undo.now.clone();
        let mut table = self.pair(name, now.as_ref(), None)?;
        let is_ours_to_revert = self.run.catalog.table(name).is_some();
        let (Some(key), true) = (table.choose_key(), is_ours_to_revert) else {
            return Err(MergeError::KeylessChild(name.clone()).into());
        };
        table.rows = Some(self.load(&table, key, None, None).await?);
        undo.kept = None;
        self.add_merged(table, Survey::default(), undo);
        Ok(())
    }

    fn add_merged(&mut self, mut table: MergeTable, survey: Survey, undo: &mut TableUndo) {
        let is_in_place = self.keeps_rows_in_place(&table, true);
        if let Some(rows) = &mut table.rows {
            rows.survey = survey;
            if is_in_place {
                rows.method = Method::InPlace;
            }
        }
        undo.merged = Some(table.column_pairs());
        self.merge.tables.push(table);
    }

    /// A table that is reloaded whole must not bring back the children of a parent that the
    /// application has deleted.
    async fn stage_replaced_children(&mut self, plan: &UndoPlan) -> Result<()> {
        let before = &self.run.catalog;
        let replaced: Vec<_> = plan.whole_reloads().map(|table| &table.before).collect();
        let keys_of = |name: &Name| {
            before
                .table(name)
                .map_or(&[][..], |table| &table.foreign_keys)
        };
        let mut parents = replaced.iter().flat_map(|name| keys_of(name));
        if parents.all(|key| replaced.contains(&&key.parent)) {
            return Ok(());
        }
        for name in replaced {
            let Some(snapshot) = self.copies.snapshot_of(name) else {
                continue;
            };
            let mut table = self.pair(name, None, None)?;
            if keys_of(name).is_empty() || table.columns.is_empty() {
                continue;
            }
            let copies = RowCopies {
                old: snapshot,
                new: NewRows::None,
            };
            // Not every kind of table fits into a staging table. Its keys are then only counted.
            if let Ok(mut rows) = self.load(&table, Vec::new(), None, Some(&copies)).await {
                rows.survey.deleted_rows = true;
                table.rows = Some(rows);
                self.merge.tables.push(table);
            }
        }
        Ok(())
    }

    fn pair(
        &mut self,
        name: &Name,
        now: Option<&Name>,
        after: Option<&TableShape>,
    ) -> Result<MergeTable> {
        let untouched = TableImpact::default();
        let impacts = &self.open.checkpoint.write_set.tables;
        let mut states = States {
            before: self.shape(self.link_finder().catalog_with(name), name)?,
            after,
            now: None,
            impact: impacts.get(name).unwrap_or(&untouched),
        };
        if let Some(now) = now {
            states.now = Some((now.clone(), self.shape(self.now, now)?));
        }
        Ok(MergeTable::new(name.clone(), self.next_number(), states))
    }

    /// Makes the staging tables for the old and the new rows, and fills them from `copies`.
    async fn load(
        &mut self,
        table: &MergeTable,
        key: Vec<usize>,
        after: Option<&TableShape>,
        copies: Option<&RowCopies<'_>>,
    ) -> Result<RowMerge> {
        let live = table.live.as_ref().map(|live| &live.shape);
        let after = after.or(live).unwrap_or(&table.before);
        let (old_key, new_key) = table.key_names(&key);
        let old = self.create_rows_staging(&table.before, old_key).await?;
        let new = self.create_rows_staging(after, new_key).await?;
        let object = self.run.catalog.get(&ObjectId::table(&table.name));
        if let (Some(copies), Some(object)) = (copies, object) {
            self.merge.neighbour = Some(copies.old.clone());
            self.fill(&old, object, &table.before, copies.old).await?;
            match copies.new {
                NewRows::Changed(copy) => self.fill(&new, object, after, copy).await?,
                NewRows::Whole { copy, table, .. } => self.fill(&new, table, after, copy).await?,
                NewRows::Assumed | NewRows::None => {}
            }
        }
        Ok(RowMerge {
            method: Method::Rebuild,
            key,
            old,
            new,
            new_columns: after.stored_columns().cloned().collect(),
            new_rows_are_assumed: copies
                .is_some_and(|copies| matches!(copies.new, NewRows::Assumed)),
            survey: Survey::default(),
            targets: Source::default(),
        })
    }

    async fn create_rows_staging(
        &mut self,
        shape: &TableShape,
        key: Vec<String>,
    ) -> Result<Source> {
        let staging = rows_staging(self.next_number(), shape, key);
        let relation = self.backend.create_staging(&staging).await?;
        Ok(Source::new(relation, staging.number))
    }

    async fn fill(
        &mut self,
        staging: &Source,
        table: &Object,
        shape: &TableShape,
        copy: &Arc<Backup>,
    ) -> Result<()> {
        let loading = self
            .backend
            .load_staging(&staging.relation, table, shape, copy);
        let during = format!("cannot load the copied rows of {}", table.id);
        loading.await.map_err(|error| error.during(during))
    }

    /// `None` if the key does not identify the rows.
    async fn survey(&mut self, table: &MergeTable) -> Result<Option<Survey>> {
        let Some(sql) = MergeSql::of(table, self.merge.syntax, self.merge.dialect) else {
            return Ok(None);
        };
        if sql.rows.new_rows_are_assumed {
            let assumed = self.backend.merge_execute(&sql.assume_new_rows()).await?;
            if assumed.is_err() {
                return Ok(None);
            }
        }
        for query in sql.key_flaws_in_copies() {
            if !self.backend.merge_query(&query).await?.is_empty() {
                return Ok(None);
            }
        }
        match self.backend.merge_query(&sql.survey()).await?.first() {
            Some(row) => sql.read_survey(row).map(Some),
            None => Err(MergeError::NoSurvey(table.name.clone()).into()),
        }
    }

    fn keeps_rows_in_place(&self, table: &MergeTable, has_edits: bool) -> bool {
        let before = self.run.catalog.get(&ObjectId::table(&table.name));
        let live = table.live.as_ref();
        let now = live.and_then(|live| self.now.get(&ObjectId::table(&live.name)));
        let (Some(before), Some(now), false) = (before, now, table.is_reshaped()) else {
            return false;
        };
        self.backend.keeps_rows_in_place(before, now, has_edits)
    }

    fn links(&mut self, plan: &UndoPlan) -> Result<Vec<Link>> {
        let merged = self.merge.tables.iter().map(|table| &table.name).collect();
        let named = self.link_finder().links_of(self.backend, plan, &merged)?;
        let mut links = Vec::new();
        for link in named {
            let mut parents = Vec::new();
            for parent in &link.parents {
                parents.push(self.position_of(plan, parent)?);
            }
            links.push(Link {
                child: self.position_of(plan, &link.child)?,
                columns: link.key.columns.clone(),
                parents,
                parent_columns: link.key.parent_columns.clone(),
                is_returning: link.is_returning,
            });
        }
        links.retain(|link| link.is_complete(&self.merge.tables));
        Ok(links)
    }

    /// Adds a table that is not merged as one that is only read.
    fn position_of(&mut self, plan: &UndoPlan, name: &Name) -> Result<usize> {
        let tables = &self.merge.tables;
        if let Some(position) = tables.iter().position(|table| table.name == *name) {
            return Ok(position);
        }
        let now = match plan.tables.iter().find(|table| table.before == *name) {
            Some(undo) => undo.kept.as_ref().and(undo.now.as_ref()),
            None => self.now.table(name).and(Some(name)),
        };
        let table = self.pair(name, now, None)?;
        self.merge.tables.push(table);
        Ok(self.merge.tables.len() - 1)
    }

    async fn create_targets(&mut self, position: usize) -> Result<()> {
        let number = self.next_number();
        let table = &mut self.merge.tables[position];
        let lookups = self.merge.rules.iter().flat_map(Rule::lookups);
        let lookups = lookups
            .filter(|(of, _)| *of == position)
            .map(|(_, columns)| columns);
        if let Some(staging) = targets_staging(number, table, lookups.collect()) {
            let relation = self.backend.create_staging(&staging).await?;
            if let Some(rows) = &mut table.rows {
                rows.targets = Source::new(relation, number);
            }
        }
        Ok(())
    }

    fn shape(&self, catalog: &Catalog, table: &Name) -> Result<TableShape> {
        self.backend.shape(catalog, table, self.now)
    }

    /// `None` if the stage cannot have changed the table's definition, or left no record of it.
    fn shape_after(&self, table: &Name) -> Result<Option<TableShape>> {
        match self.copies.of(table).map(|copies| copies.new) {
            Some(NewRows::Whole { catalog, table, .. }) => {
                self.shape(catalog, &table.id.name).map(Some)
            }
            Some(NewRows::Changed(_)) => self.shape(&self.run.catalog, table).map(Some),
            _ => Ok(None),
        }
    }

    fn link_finder(&self) -> LinkFinder<'a> {
        LinkFinder {
            before: &self.run.catalog,
            now: self.now,
            orphans: &self.open.checkpoint.orphans,
        }
    }

    fn next_number(&mut self) -> usize {
        self.numbered += 1;
        self.numbered
    }
}
