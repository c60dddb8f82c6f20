//! Undo and restore: bringing the database to a catalog, and tables to their copies.

mod goal;
mod rename;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use migrate_plan::{Name, ObjectKind};

use self::goal::Goal;
use super::catalog::{Class, Ids, Key, Recipe};
use super::plan::{self, Plan, Step, Wishes};
use super::quote::qualified;
use super::transaction::Open;
use super::{Postgres, Retries, spelling};
use crate::backend::{Rescue, Restore, Reversal, Rows};
use crate::catalog::{Catalog, Object, ObjectId};
use crate::problem::{Problem, Result};
use crate::store::Backup;
use crate::{ErrorKind, fault};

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
    /// Gives the objects that were made again the definitions they were made from.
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

    fn note(&mut self, made: &Object, source: &Object) -> Result<()> {
        let key = Ids::of(made).key;
        self.originals.insert(key, self.original(source));
        if made.definition != source.definition
            && made.depends_on == source.depends_on
            && spelling::is_same_object(Recipe::of(made)?, Recipe::of(source)?)
        {
            self.spellings
                .insert(key, (made.definition.clone(), source.definition.clone()));
        }
        Ok(())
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
        self.converge(present, Goal::of_reversal(reversal), wishes, &copies)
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
        let present = self.read_catalog().await?;
        // An extension's tables are often its installer's, and are left alone if they hold the right rows already.
        let (mut tables, mut right) = (Vec::new(), BTreeSet::new());
        for table in present
            .objects()
            .filter(|object| object.table.is_some() && !spares(object))
        {
            if Recipe::of(table)?.class == Class::ExtensionTable
                && self.has_rows_of(table, backup).await?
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
            self.converge(present.clone(), goal, wishes, &copies)
                .await?;
            if wanted.of_kind(ObjectKind::Sequence).next().is_some() {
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

    async fn converge(
        &mut self,
        mut present: Catalog,
        mut goal: Goal,
        mut wishes: Wishes,
        copies: &Copies<'_>,
    ) -> Result<()> {
        wishes.reload = copies.keys().map(|&table| table.clone()).collect();
        for _ in 0..MOST_PASSES {
            let wanted = goal.applied_to(&present)?;
            let plan = self.change(&present, &wanted, &mut wishes, copies).await?;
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
        for id in &wishes.settled {
            if let (Some(made), Some(source)) = (present.get(id), goal.source_of(id)) {
                self.lineage.note(made, source)?;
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
            self.wire.run("SAVEPOINT migrate_pass").await?;
            let mut refused = None;
            let done = async {
                let carried = self.freeze_sequences(present, &plan).await?;
                self.take_steps(&plan, wanted, copies, is_whole, &mut refused)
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
                let problem = Problem {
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
        is_whole: bool,
        refused: &mut Option<ObjectId>,
    ) -> Result<()> {
        for step in &plan.steps {
            fault::point("revert-step");
            match step {
                Step::Sql { sql, in_place } => {
                    if let Err(problem) = self.wire.run(sql.as_str()).await {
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
            }
        }
        Ok(())
    }

    /// Refuses a run that may change what this account could not put back.
    pub(super) async fn check_ownership(&mut self, objects: &[&Object]) -> Result<()> {
        let sql =
            "SELECT rolname FROM pg_catalog.pg_roles WHERE pg_catalog.pg_has_role(oid, 'USAGE')";
        let roles: BTreeSet<_> = self
            .wire
            .rows(sql)
            .await?
            .into_iter()
            .map(|row| row.text(0).to_owned())
            .collect();
        let mut foreign = Vec::new();
        for object in objects {
            let recipe = Recipe::of(object)?;
            let owner = recipe
                .access
                .map(|access| access.owner)
                .filter(|owner| !roles.contains(owner));
            if let Some(owner) = owner.filter(|_| recipe.class != Class::Schema) {
                foreign.push(format!(
                    "{}, which belongs to {}",
                    object.id,
                    qualified(&Name::bare(owner))
                ));
            }
        }
        if foreign.is_empty() {
            return Ok(());
        }
        let message = format!(
            "if the run failed, this account could not put back:\n  {}",
            foreign.join("\n  ")
        );
        Err(Problem::new(ErrorKind::Permission, message)
            .help("run as their owner, or grant the owner's role to this account"))
    }
}
