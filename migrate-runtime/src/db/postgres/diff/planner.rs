//! Putting the statements for all changes in order.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Name;

use super::change::Changes;
use super::indexed_catalog::IndexedCatalog;
use super::order::{self, Task};
use super::plan::{Clearance, DiffOptions, Plan, Step};
use super::{statements, table};
use crate::db::postgres::ddl::{Class, referenced_by_others};
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::quote::qualified;
use crate::error::Result;
use crate::model::{Catalog, ObjectId};

/// This keeps the locks of one statement few. No foreign key is left that would need its tables
/// emptied together.
const TABLES_PER_TRUNCATE: usize = 20;

pub(crate) fn between(from: &Catalog, to: &Catalog, options: &DiffOptions) -> Result<Plan> {
    let nothing_must_make_way = options.reload.is_empty()
        && (options.edit.is_empty() || options.clearance == Clearance::Nothing)
        && options.rebuild.is_empty()
        && options.refresh.is_empty();
    // This saves parsing every definition.
    if nothing_must_make_way && to.differences(from).is_empty() {
        let mut plan = Plan::default();
        if !options.edit.is_empty() {
            plan.steps.push(Step::Edit);
        }
        return Ok(plan);
    }
    let referenced = referenced_by_others(from);
    let from = IndexedCatalog::new(from, None)?;
    let to = IndexedCatalog::new(to, Some(&from))?;
    let changes = Changes::find(&from, &to, options);
    let plan = Plan {
        dropped: changes.dropped.iter().copied().cloned().collect(),
        created: changes.created.iter().copied().cloned().collect(),
        altered: changes.altered.iter().copied().cloned().collect(),
        ..Plan::default()
    };
    let mut planner = Planner {
        from: &from,
        to: &to,
        options,
        changes: &changes,
        referenced,
        plan,
    };
    planner.refuse_the_impossible()?;
    planner.set_rows_aside()?;
    planner.take_apart();
    planner.empty_tables();
    planner.build();
    Ok(planner.plan)
}

struct Planner<'a> {
    from: &'a IndexedCatalog<'a>,
    to: &'a IndexedCatalog<'a>,
    options: &'a DiffOptions,
    changes: &'a Changes<'a>,
    /// The tables that foreign keys of other roles refer to, and by which columns.
    referenced: BTreeMap<&'a Name, &'a [String]>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn refuse_the_impossible(&self) -> Result<()> {
        let dropped = &self.changes.dropped;
        let is_lost = |id: &&ObjectId| dropped.contains(id) && !self.to.has(id);
        for &id in dropped.iter().filter(|id| self.to.has(id)) {
            if self.to[id].uncapturable {
                return Err(PostgresError::CannotRecreate(id.clone()).into());
            }
            // A foreign key into a partitioned table needs whichever partitions there are.
            if let Some(lost) = self.to.needs(id).iter().find(is_lost)
                && !self.from.is_partition(&lost.name)
            {
                let needed = Box::new(lost.clone());
                let dependent = Box::new(id.clone());
                return Err(PostgresError::NewDependent { needed, dependent }.into());
            }
        }
        Ok(())
    }

    /// Saves the rows of the tables that are rebuilt with the rows they have.
    fn set_rows_aside(&mut self) -> Result<()> {
        for &id in self.changes.dropped.intersection(&self.changes.created) {
            if self.to[id].class.holds_rows() && !self.is_loaded(id) {
                self.plan.carries_rows = true;
                self.emit(table::set_rows_aside(id, &self.from[id], &self.to[id])?);
            }
        }
        self.plan.steps_that_set_aside = self.plan.steps.len();
        Ok(())
    }

    /// Drops objects, and does the first half of each change in place, in the reverse of the order
    /// they were made in.
    fn take_apart(&mut self) {
        let Changes {
            dropped, altered, ..
        } = self.changes;
        let order = order::sort(self.from, dropped.union(altered).copied());
        let mut stubs = BTreeSet::new();
        for task in &order {
            if let Task::Stub(id) = task {
                stubs.insert(*id);
            }
        }
        for task in order.into_iter().rev() {
            match task {
                Task::Make(id) if altered.contains(id) => {
                    let keeps_own_columns =
                        !self.from.is_partition(&id.name) || self.changes.detaches(&id.name);
                    let sql =
                        statements::take_away(&self.from[id], &self.to[id], keeps_own_columns);
                    self.emit_in_place(sql, Some(id));
                }
                Task::Make(id) if stubs.contains(id) => {
                    self.emit([statements::stub(&self.from[id])])
                }
                Task::Make(id) | Task::Stub(id)
                    if dropped.contains(id) && !self.goes_with_its_table(id) =>
                {
                    self.emit(statements::drop(&self.from[id]));
                }
                _ => {}
            }
        }
    }

    /// A partition's link to its parent, and its copies of the parent's indexes and checks, cannot
    /// or need not be dropped first.
    fn goes_with_its_table(&self, id: &ObjectId) -> bool {
        let table = self.from.table_of(id).map(ObjectId::table);
        self.from[id].parent.is_some()
            && table.is_some_and(|table| self.changes.dropped.contains(&table))
    }

    /// Empties the tables that stay in place and are reloaded.
    fn empty_tables(&mut self) {
        let mut to_truncate = Vec::new();
        for &id in &self.changes.altered {
            if !self.is_loaded(id) {
                continue;
            }
            let ddl = &self.from[id];
            let name = qualified(&id.name);
            if ddl.forced {
                let only = ddl.only();
                self.emit([format!(
                    "ALTER TABLE {only}{name} NO FORCE ROW LEVEL SECURITY"
                )]);
            }
            match ddl.class {
                Class::Table if self.is_replaced_in_place(id) => {}
                // `TRUNCATE` would drop its chunks.
                Class::Table if ddl.is_hypertable() => self.emit([format!("DELETE FROM {name}")]),
                Class::Table => to_truncate.push(format!("ONLY {name}")),
                Class::ExtensionTable => {}
                _ => self.emit([ddl.drop_statement()]),
            }
        }
        for batch in to_truncate.chunks(TABLES_PER_TRUNCATE) {
            self.emit([format!("TRUNCATE {}", batch.join(", "))]);
        }
    }

    fn is_loaded(&self, id: &ObjectId) -> bool {
        self.to[id].class.holds_rows() && self.options.reload.contains(&id.name)
    }

    fn is_replaced_in_place(&self, id: &ObjectId) -> bool {
        self.to[id].class == Class::Table
            && self.is_loaded(id)
            && !self.is_new(id)
            && self.referenced.contains_key(&id.name)
    }

    fn is_new(&self, id: &ObjectId) -> bool {
        self.changes.created.contains(id)
    }

    fn build(&mut self) {
        let Changes {
            created, altered, ..
        } = self.changes;
        let mut last = Vec::new();
        let tasks = order::sort(self.to, created.union(altered).copied());
        let edits_precede = self.position_of_edits(&tasks);
        for (position, &task) in tasks.iter().enumerate() {
            if position == edits_precede {
                self.edit(&tasks);
            }
            match task {
                // These would act on what the plan itself makes.
                Task::Make(id) if self.to[id].class >= Class::DefaultPrivileges => last.push(task),
                _ => self.carry_out(task),
            }
        }
        if edits_precede == tasks.len() {
            self.edit(&tasks);
        }
        for &id in created.union(altered) {
            let present = if altered.contains(id) {
                Some(&self.from[id])
            } else {
                None
            };
            self.emit(statements::restrict(
                present,
                &self.to[id],
                self.is_loaded(id),
            ));
        }
        self.refresh();
        for task in last {
            self.carry_out(task);
        }
    }

    /// Edits follow the types and routines that rows are computed with, and precede the tables'
    /// constraints. A table that is rebuilt after all must have its rows first.
    fn position_of_edits(&self, tasks: &[Task<'a>]) -> usize {
        let mut edited = self.options.edit.iter();
        let first_after = if edited.any(|table| self.is_new(&ObjectId::table(table))) {
            Class::Check
        } else {
            Class::PartitionedTable
        };
        let follows = |task: &Task<'_>| match task {
            Task::Make(id) => self.to[id].class >= first_after,
            _ => false,
        };
        tasks.iter().position(follows).unwrap_or(tasks.len())
    }

    /// Old rows may have NULL in a column that the run has made `NOT NULL`. A parent's must go
    /// first, as it does in `tasks`.
    fn edit(&mut self, tasks: &[Task<'a>]) {
        if self.options.edit.is_empty() {
            return;
        }
        for task in tasks {
            if let Task::Make(id) = task
                && self.changes.altered.contains(id)
            {
                self.emit(table::allow_nulls(&self.from[id], &self.to[id]));
            }
        }
        self.plan.steps.push(Step::Edit);
    }

    fn carry_out(&mut self, task: Task<'a>) {
        match task {
            Task::Stub(id) if self.is_new(id) => self.emit([statements::stub(&self.to[id])]),
            Task::Make(id) if self.is_new(id) => self.create(id),
            // Its present rows may have NULL where the copy's do not, so the rest comes after those.
            Task::Make(id) if self.is_replaced_in_place(id) => {
                self.emit(table::allow_nulls(&self.from[id], &self.to[id]));
            }
            Task::Make(id) => self.alter(id),
            Task::Attach(id) if self.is_new(id) => {
                if let Some(parent) = &self.to[id].parent {
                    let parent = qualified(&parent.name);
                    let index = qualified(&id.name);
                    self.emit([format!("ALTER INDEX {parent} ATTACH PARTITION {index}")]);
                }
            }
            Task::Fill(id) if self.is_replaced_in_place(id) => {
                let key = self.referenced[&id.name].to_vec();
                let table = id.name.clone();
                self.plan.steps.push(Step::Replace { table, key });
                self.alter(id);
            }
            Task::Fill(id) if self.is_loaded(id) => {
                self.plan.steps.push(Step::Load(id.name.clone()))
            }
            Task::Fill(id) if self.is_new(id) && self.changes.dropped.contains(id) => {
                self.emit(table::put_rows_back(id, &self.to[id]));
            }
            Task::Stub(_) | Task::Attach(_) | Task::Fill(_) => {}
        }
    }

    fn alter(&mut self, id: &ObjectId) {
        let is_settled = self.options.settled.contains(id);
        let exact_text = self.options.exact_text;
        let sql = statements::alter(&self.from[id], &self.to[id], is_settled, exact_text);
        self.emit_in_place(sql, Some(id));
    }

    fn create(&mut self, id: &ObjectId) {
        let ddl = &self.to[id];
        // A partition that is detached keeps its copies of the parent's foreign keys.
        if ddl.class == Class::ForeignKey
            && let Some(table) = self.to.table_of(id)
            && self.changes.detaches(table)
        {
            self.emit([ddl.drop_statement()]);
        }
        // To add a check to a domain that stays is to change that domain in place.
        let changed_domain = match &ddl.parent {
            Some(domain) if ddl.class == Class::DomainCheck && !self.is_new(domain) => Some(domain),
            _ => None,
        };
        let first_step = self.plan.steps.len();
        let sql = statements::create(self.to, id, self.options.exact_text);
        self.emit_in_place(sql, changed_domain);
        if ddl.is_validated_constraint()
            && let Some(Step::Sql { validates, .. }) = self.plan.steps.get_mut(first_step)
        {
            *validates = Some(Box::new(id.clone()));
        }
    }

    fn refresh(&mut self) {
        let to = self.to;
        let views = to.of_class(Class::MaterializedView);
        let stale: BTreeSet<_> = views.filter(|id| self.is_stale(id)).collect();
        if stale.is_empty() {
            return;
        }
        self.plan.first_refresh = Some(self.plan.steps.len());
        // One materialized view may read another through a view or a routine.
        let classes = [Class::MaterializedView, Class::View, Class::Routine];
        for task in order::sort(to, classes.into_iter().flat_map(|class| to.of_class(class))) {
            let Task::Make(id) = task else { continue };
            if !stale.contains(id) {
                continue;
            }
            let target = &to[id].target;
            if to[id].populated {
                self.plan.refreshed.push(id.clone());
                self.emit([format!("REFRESH {target}")]);
            } else {
                self.emit([format!("REFRESH {target} WITH NO DATA")]);
            }
        }
    }

    fn is_stale(&self, view: &ObjectId) -> bool {
        let is_populated = self.from.has(view)
            && self.from[view].populated
            && !self.changes.dropped.contains(view);
        self.to[view].populated != is_populated
            || (is_populated && self.options.refresh.contains(view))
    }

    fn emit(&mut self, statements: impl IntoIterator<Item = String>) {
        self.emit_in_place(statements, None);
    }

    /// `object` is the one that the statements change in place, if they do.
    fn emit_in_place(
        &mut self,
        statements: impl IntoIterator<Item = String>,
        object: Option<&ObjectId>,
    ) {
        for sql in statements {
            if !sql.is_empty() {
                self.plan.steps.push(Step::Sql {
                    sql,
                    in_place: object.cloned().map(Box::new),
                    validates: None,
                });
            }
        }
    }
}
