//! The statements that turn one catalog into another. No I/O.
//!
//! A backup's script, a restore and an undo are all such a plan. Nothing is dropped with `CASCADE`: what stands in
//! the way is dropped by name and made again, and anything unforeseen makes the server refuse.

mod change;
mod order;
mod side;
mod statements;
mod table;

use std::collections::BTreeSet;

use migrate_plan::Name;

use self::change::Changes;
use self::order::Task;
use self::side::Side;
use super::catalog::Class;
use super::quote::{list, qualified};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, ObjectId};

/// What is asked for, beyond the two catalogs.
#[derive(Default)]
pub(super) struct Wishes {
    /// Tables whose rows come from a copy. Every other table keeps its rows, even if it must be rebuilt.
    pub reload: BTreeSet<Name>,
    /// Objects that the server would not change in place.
    pub rebuild: BTreeSet<ObjectId>,
    /// Objects made a moment ago, which making again would not improve.
    pub settled: BTreeSet<ObjectId>,
    /// Materialized views to compute again.
    pub refresh: BTreeSet<ObjectId>,
    /// Whether to go out of the way for a dump that is the same to the letter, as undo promises.
    pub to_the_letter: bool,
}

#[derive(Default)]
pub(super) struct Plan {
    pub steps: Vec<Step>,
    pub dropped: BTreeSet<ObjectId>,
    pub created: BTreeSet<ObjectId>,
    pub altered: BTreeSet<ObjectId>,
    /// The materialized views that are computed from their queries.
    pub refreshed: Vec<ObjectId>,
    /// Whether rows wait in temporary tables meanwhile, so that the plan must be one transaction.
    pub carries_rows: bool,
    /// How many of the first steps set these rows aside as text.
    steps_that_set_aside: usize,
    /// The first step that computes a materialized view.
    first_refresh: Option<usize>,
}

/// What a step does with values, which decides the settings that it runs under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// It writes them as text.
    Printing,
    /// It reads that text, and may compute columns and checks from it.
    Loading,
    /// It runs the queries of materialized views.
    Refreshing,
}

impl Plan {
    pub fn phase_of(&self, step: usize) -> Phase {
        if step < self.steps_that_set_aside {
            Phase::Printing
        } else if self.first_refresh.is_some_and(|first| step >= first) {
            Phase::Refreshing
        } else {
            Phase::Loading
        }
    }
}

pub(super) enum Step {
    Sql {
        sql: String,
        /// The object to rebuild instead, should the server refuse to change it this way.
        in_place: Option<Box<ObjectId>>,
        /// The constraint that it adds, if the server then checks the rows against it.
        validates: Option<Box<ObjectId>>,
    },
    /// Fills an empty table from its copy.
    Load(Name),
}

pub(super) fn between(from: &Catalog, to: &Catalog, wishes: &Wishes) -> Result<Plan> {
    let asks_for_more =
        !(wishes.reload.is_empty() && wishes.rebuild.is_empty() && wishes.refresh.is_empty());
    if !asks_for_more && to.differences(from).is_empty() {
        return Ok(Plan::default());
    }
    let from = Side::new(from, None)?;
    let to = Side::new(to, Some(&from))?;
    let changes = Changes::find(&from, &to, wishes);
    let mut planner = Planner {
        from: &from,
        to: &to,
        wishes,
        changes: &changes,
        plan: Plan::default(),
    };
    planner.refuse_the_impossible()?;
    planner.set_rows_aside()?;
    planner.plan.steps_that_set_aside = planner.plan.steps.len();
    planner.take_apart();
    planner.empty_tables();
    planner.build();
    let plan = planner.plan;
    let owned = |ids: &BTreeSet<&ObjectId>| ids.iter().map(|&id| id.clone()).collect();
    let (dropped, created, altered) = (
        owned(&changes.dropped),
        owned(&changes.created),
        owned(&changes.altered),
    );
    Ok(Plan {
        dropped,
        created,
        altered,
        ..plan
    })
}

struct Planner<'a> {
    from: &'a Side<'a>,
    to: &'a Side<'a>,
    wishes: &'a Wishes,
    changes: &'a Changes<'a>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn refuse_the_impossible(&self) -> Result<()> {
        let refuse = |message: String| Err(RunError::new(ErrorKind::Unsupported, message));
        for &id in self.changes.dropped.iter().filter(|id| self.to.has(id)) {
            if self.to[id].uncapturable {
                return refuse(format!(
                    "{id} would have to make way, and cannot be made again"
                ));
            }
            let is_lost =
                |needed: &&ObjectId| self.changes.dropped.contains(needed) && !self.to.has(needed);
            // A foreign key into a partitioned table needs whichever partitions there are.
            if let Some(needed) = self
                .to
                .needs(id)
                .iter()
                .find(is_lost)
                .filter(|lost| !self.from.is_partition(&lost.name))
            {
                return refuse(format!(
                    "{needed} cannot be dropped, since somebody else's {id} now depends on it"
                ));
            }
        }
        Ok(())
    }

    /// The tables that are rebuilt with the rows they have.
    fn carried(&self) -> impl Iterator<Item = &'a ObjectId> {
        let rebuilt = self
            .changes
            .dropped
            .intersection(&self.changes.created)
            .copied();
        rebuilt
            .filter(|id| self.to[id].class.holds_rows() && !self.wishes.reload.contains(&id.name))
    }

    fn set_rows_aside(&mut self) -> Result<()> {
        for id in self.carried().collect::<Vec<_>>() {
            self.plan.carries_rows = true;
            self.emit(
                table::set_rows_aside(id, &self.from[id], &self.to[id])?,
                None,
            );
        }
        Ok(())
    }

    fn take_apart(&mut self) {
        let Changes {
            dropped, altered, ..
        } = self.changes;
        let order = order::sort(self.from, dropped.union(altered).copied());
        let stubs = order.iter().filter_map(|task| {
            if let Task::Stub(id) = task {
                Some(*id)
            } else {
                None
            }
        });
        let stubs: BTreeSet<_> = stubs.collect();
        for task in order.into_iter().rev() {
            match task {
                Task::Make(id) if altered.contains(id) => {
                    let keeps_own_columns =
                        !self.from.is_partition(&id.name) || self.changes.detaches(&id.name);
                    self.emit(
                        statements::take_away(&self.from[id], &self.to[id], keeps_own_columns),
                        Some(id),
                    );
                }
                Task::Make(id) if stubs.contains(id) => {
                    self.emit([statements::stub(&self.from[id])], None);
                }
                Task::Make(id) | Task::Stub(id)
                    if dropped.contains(id) && !self.goes_with_its_table(id) =>
                {
                    self.emit(statements::drop(&self.from[id]), None);
                }
                _ => {}
            }
        }
    }

    /// A partition's bond, and its copies of its parent's indexes and checks, cannot or need not be dropped first.
    fn goes_with_its_table(&self, id: &ObjectId) -> bool {
        let holder = self.from.holder(id).map(ObjectId::table);
        self.from[id].parent.is_some()
            && holder.is_some_and(|holder| self.changes.dropped.contains(&holder))
    }

    fn empty_tables(&mut self) {
        let staying = self.changes.altered.iter().filter(|id| self.is_loaded(id));
        let (mut statements, mut tables) = (Vec::new(), Vec::new());
        for &id in staying {
            let (recipe, name) = (&self.from[id], qualified(&id.name));
            if recipe.forced {
                let only = recipe.only();
                statements.push(format!(
                    "ALTER TABLE {only}{name} NO FORCE ROW LEVEL SECURITY"
                ));
            }
            match recipe.class {
                // `TRUNCATE` would drop its chunks.
                Class::Table if recipe.is_hypertable() => {
                    statements.push(format!("DELETE FROM {name}"));
                }
                Class::Table => tables.push(format!("ONLY {name}")),
                Class::ExtensionTable => {}
                _ => statements.push(recipe.drop_statement()),
            }
        }
        statements.extend(
            tables
                .chunks(TABLES_PER_TRUNCATE)
                .map(|some| format!("TRUNCATE {}", list(some.to_vec()))),
        );
        self.emit(statements, None);
    }

    fn is_loaded(&self, id: &ObjectId) -> bool {
        self.to[id].class.holds_rows() && self.wishes.reload.contains(&id.name)
    }

    fn build(&mut self) {
        let Changes {
            created, altered, ..
        } = self.changes;
        let order = order::sort(self.to, created.union(altered).copied());
        // These would act on what the plan itself makes.
        let is_last = |task: &Task<'_>| matches!(task, Task::Make(id) if self.to[id].class >= Class::DefaultPrivileges);
        let (last, first): (Vec<_>, Vec<_>) = order.into_iter().partition(is_last);
        first.into_iter().for_each(|task| self.carry_out(task));
        for &id in created.union(altered) {
            let present = altered.contains(id).then(|| &self.from[id]);
            self.emit(
                statements::restrict(present, &self.to[id], self.is_loaded(id)),
                None,
            );
        }
        self.refresh();
        last.into_iter().for_each(|task| self.carry_out(task));
    }

    fn carry_out(&mut self, task: Task<'a>) {
        let is_new = |id| self.changes.created.contains(id);
        match task {
            Task::Stub(id) if is_new(id) => self.emit([statements::stub(&self.to[id])], None),
            Task::Make(id) if is_new(id) => {
                // A partition that is detached keeps its copies of the parent's foreign keys.
                if self.to[id].class == Class::ForeignKey
                    && self
                        .to
                        .holder(id)
                        .is_some_and(|table| self.changes.detaches(table))
                {
                    self.emit([self.to[id].drop_statement()], None);
                }
                let domain = self.to[id]
                    .parent
                    .as_ref()
                    .filter(|parent| self.to[id].class == Class::DomainCheck && !is_new(parent));
                let first = self.plan.steps.len();
                self.emit(
                    statements::create(self.to, id, self.wishes.to_the_letter),
                    domain,
                );
                if self.to[id].is_validated_constraint()
                    && let Some(Step::Sql { validates, .. }) = self.plan.steps.get_mut(first)
                {
                    *validates = Some(Box::new(id.clone()));
                }
            }
            Task::Make(id) => {
                let is_settled = self.wishes.settled.contains(id);
                self.emit(
                    statements::alter(
                        &self.from[id],
                        &self.to[id],
                        is_settled,
                        self.wishes.to_the_letter,
                    ),
                    Some(id),
                );
            }
            Task::Attach(id) if is_new(id) => {
                let attach = |parent: &ObjectId| {
                    format!(
                        "ALTER INDEX {} ATTACH PARTITION {}",
                        qualified(&parent.name),
                        qualified(&id.name)
                    )
                };
                self.emit(self.to[id].parent.as_ref().map(attach), None);
            }
            Task::Fill(id) if self.is_loaded(id) => {
                self.plan.steps.push(Step::Load(id.name.clone()))
            }
            Task::Fill(id) if is_new(id) && self.changes.dropped.contains(id) => {
                self.emit(table::put_rows_back(id, &self.to[id]), None);
            }
            Task::Stub(_) | Task::Attach(_) | Task::Fill(_) => {}
        }
    }

    fn refresh(&mut self) {
        let is_stale = |id: &ObjectId| {
            let was_populated =
                self.from.has(id) && self.from[id].populated && !self.changes.dropped.contains(id);
            self.to[id].populated != was_populated
                || was_populated && self.wishes.refresh.contains(id)
        };
        let stale: BTreeSet<_> = self
            .to
            .of_class(Class::MaterializedView)
            .filter(|id| is_stale(id))
            .collect();
        if stale.is_empty() {
            return;
        }
        self.plan.first_refresh = Some(self.plan.steps.len());
        let readers = [Class::MaterializedView, Class::View, Class::Routine].into_iter();
        for task in order::sort(self.to, readers.flat_map(|class| self.to.of_class(class))) {
            if let Task::Make(id) = task
                && stale.contains(id)
            {
                let data = if self.to[id].populated {
                    self.plan.refreshed.push(id.clone());
                    ""
                } else {
                    " WITH NO DATA"
                };
                self.emit([format!("REFRESH {}{data}", self.to[id].target)], None);
            }
        }
    }

    fn emit(&mut self, statements: impl IntoIterator<Item = String>, in_place: Option<&ObjectId>) {
        let statements = statements.into_iter().filter(|sql| !sql.is_empty());
        self.plan.steps.extend(statements.map(|sql| Step::Sql {
            sql,
            in_place: in_place.cloned().map(Box::new),
            validates: None,
        }));
    }
}

/// Keeps the locks of one statement few. No foreign key is left that would need its tables emptied together.
const TABLES_PER_TRUNCATE: usize = 20;
