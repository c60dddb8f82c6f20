//! Undo and restore: bringing the database to a catalog, and tables to their copies.

mod constraints;
mod goal;
mod preflight;
mod rename;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use migrate_plan::{Name, ObjectKind};

use self::goal::Goal;
use super::catalog::{Class, Ids, Key, Recipe};
use super::locale::{self, Locale};
use super::plan::{self, Phase, Plan, Step, Wishes};
use super::transaction::Open;
use super::{Postgres, Retries, spelling};
use crate::db::{Rescue, Restore, Reversal, Rows};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Backup;
use crate::support::fault;

/// Making an object can set off more than the plan foresaw: default privileges, a parent's defaults, cloned keys.
/// Each pass starts from what the server shows, and takes care of that.
const MOST_PASSES: usize = 3;

/// What the objects that an undo made again have in common with the originals, for the undo of earlier stages.
#[derive(Default)]
pub(super) struct Lineage {
    originals: HashMap<Key, Ids>,
    /// The definition as the server prints it now, and the one that the object was made from.
    spellings: HashMap<Key, (String, String)>,
}

impl Lineage {
    /// Gives the objects that were made again the definitions they were made from, where [`spelling`] has found that
    /// the two say the same.
    pub fn respell(&self, mut catalog: Catalog) -> Catalog {
        if self.spellings.is_empty() {
            return catalog;
        }
        let respell = |object: &Object| {
            let (printed, source) = self.spellings.get(&Ids::of(object).key)?;
            (object.definition == *printed).then(|| Object {
                definition: source.clone(),
                ..object.clone()
            })
        };
        for object in catalog.objects().filter_map(respell).collect::<Vec<_>>() {
            catalog.insert(object);
        }
        catalog
    }

    fn original(&self, object: &Object) -> Ids {
        let ids = Ids::of(object);
        self.originals.get(&ids.key).cloned().unwrap_or(ids)
    }

    fn note_origin(&mut self, made: &Object, source: &Object) {
        self.originals
            .insert(Ids::of(made).key, self.original(source));
    }

    /// Returns whether `made` is `source` in another spelling.
    fn note_spelling(&mut self, made: &Object, source: &Object) -> Result<bool> {
        let is_respelled = made.definition != source.definition
            && made.depends_on == source.depends_on
            && spelling::is_same_object(Recipe::of(made)?, Recipe::of(source)?);
        if is_respelled {
            let key = Ids::of(made).key;
            // `made` may carry the definition that the undo of a later stage gave it.
            let printed = match self.spellings.remove(&key) {
                Some((printed, earlier)) if earlier == made.definition => printed,
                _ => made.definition.clone(),
            };
            self.spellings
                .insert(key, (printed, source.definition.clone()));
        }
        Ok(is_respelled)
    }
}

/// Where each reloaded table's rows are.
type Copies<'a> = BTreeMap<&'a Name, &'a Backup>;

impl Postgres {
    pub(super) async fn go_back(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        let mut copies = Copies::new();
        for table in &reversal.tables {
            if let Rows::Reloaded(copy) = &table.rows {
                copies.insert(&table.before, copy);
            }
        }
        let renames = rename::statements(reversal, &self.lineage)?;
        if !renames.is_empty() {
            self.patiently(&renames.join(";\n")).await?;
            fault::point("revert-renamed");
        }
        let present = self.read_catalog().await?;
        let is_refreshed = |now: &&Object| {
            let file = |object| self.lineage.original(object).file;
            now.id.kind == ObjectKind::MaterializedView
                && reversal
                    .before
                    .get(&now.id)
                    .is_some_and(|was| file(was) != file(now))
        };
        let reached = present.with_dependents(copies.keys().map(|table| ObjectId::table(table)));
        let refresh = present
            .objects()
            .filter(is_refreshed)
            .map(|view| view.id.clone())
            .filter(|id| reached.contains(id));
        let wishes = Wishes {
            refresh: refresh.collect(),
            to_the_letter: true,
            ..Wishes::default()
        };
        let locale = locale::of(reversal.before);
        self.converge(
            present,
            Goal::of_reversal(reversal),
            wishes,
            &copies,
            &locale,
        )
        .await
    }

    pub(super) async fn restore_whole(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        let &Restore {
            backup,
            wanted,
            spares,
        } = restore;
        refuse_hypertables_as_plain_tables(backup)?;
        let present = self.read_catalog().await?;
        // An extension's tables are often its installer's, and are left alone if they hold the right rows already.
        let (mut tables, mut right) = (Vec::new(), BTreeSet::new());
        for table in present
            .objects()
            .filter(|object| object.table.is_some() && !spares(object))
        {
            if Recipe::of(table)?.class == Class::ExtensionTable
                && (backup.file_of(&table.id.name).is_none()
                    || self.has_rows_of(table, backup).await?)
            {
                right.insert(table.id.name.clone());
            } else {
                tables.push(table.id.name.clone());
            }
        }
        let restored = async {
            self.open_undo(&tables).await?;
            let mut present = present;
            if let Some(rescue) = rescue {
                present = self.dump_database(rescue.draft()).await?;
                rescue.keep(&present).await?;
            }
            fault::point("restore-rescued");
            // A table whose rows were knowingly left out of the backup keeps those it has.
            let held = wanted
                .tables()
                .filter(|(name, _)| backup.file_of(name).is_some() && !right.contains(name));
            let copies = held.map(|(name, _)| (name, backup)).collect();
            let views = wanted
                .objects()
                .filter(|object| object.id.kind == ObjectKind::MaterializedView);
            let wishes = Wishes {
                refresh: views.map(|view| view.id.clone()).collect(),
                ..Wishes::default()
            };
            let goal = Goal::of_restore(&present, restore);
            self.converge(present.clone(), goal, wishes, &copies, &locale::of(wanted))
                .await?;
            self.compare_generated_columns(wanted, &copies).await?;
            for omitted in &backup.manifest.omitted {
                self.warnings
                    .add(format!("the backup leaves out {omitted}"));
            }
            if may_load_counters(wanted) {
                self.load_counters(backup, wanted, &present).await?;
            }
            fault::point("restore-loaded");
            self.end_with_commit().await
        };
        let restored = restored.await;
        if restored.is_err() && self.open != Open::Nothing {
            // The first error is the one to report; a connection that cannot roll back is gone, and has rolled back.
            let _ = self.end_with_rollback().await;
        }
        restored
    }

    /// Their values are computed on loading. A restore goes on if they differ, since nothing better is to be had.
    async fn compare_generated_columns(
        &mut self,
        wanted: &Catalog,
        copies: &Copies<'_>,
    ) -> Result<()> {
        for (name, copy) in copies {
            let Some(table) = wanted.get(&ObjectId::table(name)) else {
                continue;
            };
            let has_generated_columns = Recipe::of(table)?.computed_columns().next().is_some();
            if has_generated_columns && !self.has_rows_of(table, copy).await? {
                self.warnings.add(format!(
                    "the generated columns of `{name}` now hold other values than when the backup was taken"
                ));
            }
        }
        Ok(())
    }

    async fn converge(
        &mut self,
        mut present: Catalog,
        mut goal: Goal,
        mut wishes: Wishes,
        copies: &Copies<'_>,
        locale: &Locale,
    ) -> Result<()> {
        wishes.reload = copies.keys().map(|&table| table.clone()).collect();
        for _ in 0..MOST_PASSES {
            let wanted = goal.applied_to(&present)?;
            let plan = self
                .change(&present, &wanted, &mut wishes, copies, locale)
                .await?;
            if wishes.to_the_letter {
                self.warn_of_what_no_copy_holds(&plan, &wanted)?;
            }
            if plan.steps.is_empty() {
                break;
            }
            goal.take_in(&plan, &wanted);
            let Plan {
                steps,
                created,
                altered,
                ..
            } = plan;
            drop((steps, wanted));
            let replaced = altered
                .into_iter()
                .filter(|id| matches!(id.kind, ObjectKind::View | ObjectKind::Routine));
            wishes.settled.extend(created.into_iter().chain(replaced));
            wishes = Wishes {
                settled: wishes.settled,
                to_the_letter: wishes.to_the_letter,
                ..Wishes::default()
            };
            present = self.read_catalog().await?;
        }
        // A table that stays has names for its NOT NULL constraints if the server was upgraded since it was read.
        for table in present.of_kind(ObjectKind::Table) {
            if let Some(source) = goal.source_of(&table.id)
                && !wishes.settled.contains(&table.id)
            {
                self.lineage.note_spelling(table, source)?;
            }
        }
        for id in &wishes.settled {
            if let (Some(made), Some(source)) = (present.get(id), goal.source_of(id)) {
                self.lineage.note_origin(made, source);
                let is_respelled = self.lineage.note_spelling(made, source)?;
                if is_respelled && wishes.to_the_letter {
                    self.warnings.add(format!(
                        "{id} means the same as before, but the server now prints it differently"
                    ));
                }
            }
        }
        Ok(())
    }

    fn warn_of_what_no_copy_holds(&self, plan: &Plan, wanted: &Catalog) -> Result<()> {
        for view in &plan.refreshed {
            self.warnings.add(format!(
                "{view} was computed again from its query; no copy holds the rows that it had"
            ));
        }
        for table in plan.created.iter().filter_map(|id| wanted.get(id)) {
            if table.table.is_some() && Recipe::of(table)?.is_hypertable() {
                self.warnings.add(format!(
                    "{} was made again as a hypertable, with new chunks",
                    table.id
                ));
            }
        }
        Ok(())
    }

    /// One pass. What the server will not change in place is rebuilt, and a lock that is not granted asked for again.
    async fn change(
        &mut self,
        present: &Catalog,
        wanted: &Catalog,
        wishes: &mut Wishes,
        copies: &Copies<'_>,
        locale: &Locale,
    ) -> Result<Plan> {
        let mut retries = Retries::for_undo(!self.held.is_empty());
        loop {
            let plan = plan::between(present, wanted, wishes)?;
            if plan.steps.is_empty() {
                return Ok(plan);
            }
            let touched = plan
                .dropped
                .iter()
                .chain(&plan.created)
                .chain(&plan.altered);
            let is_whole = plan.carries_rows || self.has_locks_for(touched.collect()).await?;
            // An earlier pass may have made an event trigger.
            self.silence_event_triggers().await?;
            self.wire.run("SAVEPOINT migrate_pass").await?;
            let mut refused = None;
            let done = async {
                let carried = self.freeze_sequences(present, &plan).await?;
                self.take_steps(&plan, wanted, copies, locale, is_whole, &mut refused)
                    .await?;
                self.advance_sequences(wanted, &plan, &wishes.reload, carried, wishes.to_the_letter)
                    .await
            };
            let Err(problem) = done.await else {
                self.wire.run("RELEASE SAVEPOINT migrate_pass").await?;
                return Ok(plan);
            };
            let is_about_the_way = problem.code.is_some()
                && matches!(
                    problem.kind,
                    ErrorKind::Other
                        | ErrorKind::AlreadyExists
                        | ErrorKind::UnknownColumn
                        | ErrorKind::InvalidValue
                );
            let rebuildable = refused.filter(|id| {
                is_about_the_way && !matches!(id.kind, ObjectKind::Schema | ObjectKind::Database)
            });
            let try_again = match rebuildable {
                Some(id) => wishes.rebuild.insert(id),
                None => problem.kind == ErrorKind::LockTimeout,
            };
            if !is_whole {
                let problem = RunError {
                    kind: ErrorKind::Interrupted,
                    ..problem
                };
                return Err(
                    problem.during("too many tables for one transaction, so a part is done")
                );
            }
            if !try_again {
                return Err(self.noting_contention(problem));
            }
            self.wire
                .run("ROLLBACK TO SAVEPOINT migrate_pass; RELEASE SAVEPOINT migrate_pass")
                .await?;
            if problem.kind == ErrorKind::LockTimeout && !retries.pause().await {
                return Err(problem);
            }
        }
    }

    /// Each table takes a lock for itself, its type, its indexes and its TOAST table.
    pub(super) async fn has_locks_for(&mut self, objects: Vec<&ObjectId>) -> Result<bool> {
        let locks = |id: &ObjectId| if id.kind == ObjectKind::Table { 4 } else { 1 };
        let needed: usize = objects.into_iter().map(locks).sum();
        Ok(needed < self.baseline().await?.lock_capacity)
    }

    async fn take_steps(
        &mut self,
        plan: &Plan,
        wanted: &Catalog,
        copies: &Copies<'_>,
        locale: &Locale,
        is_whole: bool,
        refused: &mut Option<ObjectId>,
    ) -> Result<()> {
        let mut phase = Phase::Printing;
        for (number, step) in plan.steps.iter().enumerate() {
            fault::point("revert-step");
            if phase != plan.phase_of(number) {
                phase = plan.phase_of(number);
                self.compute_as(locale, phase).await?;
            }
            match step {
                Step::Sql {
                    sql,
                    in_place,
                    validates,
                } => {
                    let ran = match validates.as_ref().and_then(|id| wanted.get(id)) {
                        Some(constraint) => {
                            let is_old =
                                constraints::has_only_old_rows(constraint, wanted, copies)?;
                            self.add_constraint(sql, constraint, is_old).await
                        }
                        None => self.wire.run(sql.as_str()).await.map(drop),
                    };
                    if let Err(problem) = ran {
                        *refused = in_place.as_deref().cloned();
                        return Err(problem.during(format_args!(
                            "`{:.200}` failed",
                            sql.lines().next().unwrap_or_default()
                        )));
                    }
                }
                Step::Load(table) => {
                    let (Some(object), Some(copy)) =
                        (wanted.get(&ObjectId::table(table)), copies.get(table))
                    else {
                        continue;
                    };
                    let loaded = self.load_rows(object, copy, is_whole).await;
                    loaded
                        .map_err(|problem| problem.during(format_args!("cannot load `{table}`")))?;
                }
            }
            if !is_whole && self.is_short_of_locks(1).await? {
                self.end_with_commit().await?;
                self.open_undo(&[]).await?;
                self.wire.run("SAVEPOINT migrate_pass").await?;
                phase = Phase::Printing;
            }
        }
        let settings = self.own_settings().await?;
        self.wire.run(settings).await.map(drop)
    }
}

/// An extension's sequences are not listed as objects.
fn may_load_counters(wanted: &Catalog) -> bool {
    wanted
        .objects()
        .any(|object| matches!(object.id.kind, ObjectKind::Sequence | ObjectKind::Extension))
}

/// The first release copied TimescaleDB's own tables, and each chunk as a plain table.
fn refuse_hypertables_as_plain_tables(backup: &Backup) -> Result<()> {
    let hypertables = backup.file_of(&Name::qualified("_timescaledb_catalog", "hypertable"));
    if hypertables.is_none_or(|file| file.content.rows == 0) {
        return Ok(());
    }
    let message = "the backup is from a release that did not know TimescaleDB, and would restore hypertables as plain tables";
    Err(RunError::new(ErrorKind::Unsupported, message).help(
        "load its files with psql, between `SELECT timescaledb_pre_restore()` and `SELECT timescaledb_post_restore()`",
    ))
}
