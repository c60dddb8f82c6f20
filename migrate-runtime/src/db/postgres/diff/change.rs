//! Which objects are changed in place, which are dropped, and which are made.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};

use super::indexed_catalog::IndexedCatalog;
use super::plan::{Clearance, DiffOptions};
use super::table;
use crate::db::postgres::ddl::{Class, Column, ObjectDdl};
use crate::model::ObjectId;

/// An object that is rebuilt is both dropped and created. A table that is only reloaded counts as
/// altered.
pub(super) struct Changes<'a> {
    pub dropped: BTreeSet<&'a ObjectId>,
    pub created: BTreeSet<&'a ObjectId>,
    pub altered: BTreeSet<&'a ObjectId>,
    from: &'a IndexedCatalog<'a>,
    to: &'a IndexedCatalog<'a>,
    options: &'a DiffOptions,
}

impl<'a> Changes<'a> {
    pub fn find(
        from: &'a IndexedCatalog<'a>,
        to: &'a IndexedCatalog<'a>,
        options: &'a DiffOptions,
    ) -> Self {
        let mut changes = Self {
            dropped: BTreeSet::new(),
            created: BTreeSet::new(),
            altered: BTreeSet::new(),
            from,
            to,
            options,
        };
        let mut to_drop = changes.compare_definitions();
        to_drop.extend(changes.users_of_dropped_columns());
        for (id, _) in to.all().filter(|(id, _)| !from.has(id)) {
            to_drop.extend(changes.ancestors_to_rebuild(id));
        }
        changes.drop_with_dependents(to_drop);
        changes.drop_with_dependents(changes.obstacles_to_loading(&changes.tables_to_fill()));
        changes.drop_with_dependents(changes.obstacles_to_editing());
        changes.drop_with_dependents(changes.tables_that_need_an_early_trigger());

        changes.altered.retain(|id| !changes.dropped.contains(id));
        for (id, ddl) in to.all() {
            if changes.will_be_missing(id) && !ddl.invalid {
                changes.created.insert(id);
            }
        }
        changes
    }

    /// Whether `table` stops being a partition of its present parent.
    pub fn detaches(&self, table: &Name) -> bool {
        self.from
            .partition_link(table)
            .is_some_and(|link| self.dropped.contains(link))
    }

    fn will_be_missing(&self, id: &ObjectId) -> bool {
        !self.from.has(id) || self.dropped.contains(id)
    }

    /// Notes the objects that can be changed in place, and returns those that must be dropped.
    fn compare_definitions(&mut self) -> Vec<&'a ObjectId> {
        let options = self.options;
        let mut to_drop = Vec::new();
        for (id, present) in self.from.all() {
            let wanted = &self.to[id];
            let differs = present != wanted;
            let is_beyond_altering =
                differs && !options.settled.contains(id) && !can_alter(present, wanted);
            let is_reloaded = present.class.holds_rows() && options.reload.contains(&id.name);
            if !self.to.has(id) || options.rebuild.contains(id) || is_beyond_altering {
                to_drop.push(id);
            } else if differs || is_reloaded {
                self.altered.insert(id);
            }
        }
        to_drop
    }

    /// A trigger that must precede its table's generated columns can only be made along with the
    /// table.
    fn tables_that_need_an_early_trigger(&self) -> Vec<&'a ObjectId> {
        let mut tables = Vec::new();
        for (table, triggers) in &self.to.early_triggers {
            if triggers.iter().any(|id| self.will_be_missing(id)) {
                tables.extend(self.from.find(&ObjectId::table(table)));
            }
        }
        tables
    }

    /// These views and routines must be dropped, since they would be replaced only after the
    /// columns that they may use are gone.
    fn users_of_dropped_columns(&self) -> Vec<&'a ObjectId> {
        let Self { from, to, .. } = *self;
        let loses_columns = |id: &ObjectId| {
            self.altered.contains(id) && from[id].columns.len() > to[id].columns.len()
        };
        let mut users = Vec::new();
        for &id in &self.altered {
            if self.is_replaced(id) && from.needs(id).iter().any(loses_columns) {
                users.push(id);
            }
        }
        users
    }

    fn is_replaced(&self, id: &ObjectId) -> bool {
        self.from[id].create != self.to[id].create
    }

    fn obstacles_to_editing(&self) -> Vec<&'a ObjectId> {
        let clearance = self.options.clearance;
        if clearance == Clearance::Nothing {
            return Vec::new();
        }
        let tables = self.to.of_class(Class::Table);
        let edited: Vec<_> = tables
            .filter(|id| self.options.edit.contains(&id.name))
            .collect();
        let mut obstacles = self.obstacles_to_loading(&edited);
        if clearance == Clearance::ForeignKeys {
            obstacles.retain(|id| self.from[id].class == Class::ForeignKey);
        }
        obstacles
    }

    /// What would fire on, or refuse, the old rows that the tables are `filled` with.
    fn obstacles_to_loading(&self, filled: &[&'a ObjectId]) -> Vec<&'a ObjectId> {
        let Self { from, to, .. } = *self;
        let family = self.with_ancestors(filled);
        let types = self.column_types(filled);
        let mut obstacles = Vec::new();
        for (id, ddl) in from.all() {
            let is_on_family = || {
                from.table_of(id)
                    .is_some_and(|table| family.contains(table))
            };
            let needs = || from.needs(id).iter();
            let is_obstacle = match ddl.class {
                Class::Trigger => is_on_family(),
                Class::ForeignKey => needs().any(|needed| {
                    needed.kind == ObjectKind::Table && family.contains(&needed.name)
                }),
                Class::Check if is_on_family() => {
                    let calls_a_routine = needs().any(|needed| needed.kind == ObjectKind::Routine);
                    calls_a_routine || from.may_refuse_old_rows(id)
                }
                Class::DomainCheck => {
                    let may_refuse = from.may_refuse_old_rows(id) || to.may_refuse_old_rows(id);
                    may_refuse && needs().any(|needed| types.contains(needed))
                }
                _ => false,
            };
            // What belongs to another role cannot make way.
            if is_obstacle && !from.has_other_owner(id) {
                obstacles.push(id);
            }
        }
        obstacles
    }

    /// The tables that are reloaded, or rebuilt with their rows.
    fn tables_to_fill(&self) -> Vec<&'a ObjectId> {
        let tables = self
            .to
            .of_class(Class::Table)
            .chain(self.to.of_class(Class::ExtensionTable));
        tables
            .filter(|id| self.options.reload.contains(&id.name) || self.dropped.contains(id))
            .collect()
    }

    /// A table that is made anew is attached only once it is full, so its ancestors do not count.
    fn with_ancestors(&self, tables: &[&'a ObjectId]) -> BTreeSet<&'a Name> {
        let mut family = BTreeSet::new();
        for table in tables {
            family.insert(&table.name);
            if !self.will_be_missing(table) {
                family.extend(self.from.ancestors(&table.name));
            }
        }
        family
    }

    /// The types, and the tables as row types, that the values of `tables` are made of.
    fn column_types(&self, tables: &[&ObjectId]) -> BTreeSet<&'a ObjectId> {
        let mut types = BTreeSet::new();
        let mut waiting: Vec<_> = tables.iter().flat_map(|id| self.to.needs(id)).collect();
        while let Some(id) = waiting.pop() {
            if matches!(id.kind, ObjectKind::Type | ObjectKind::Table) && types.insert(id) {
                waiting.extend(self.to.needs(id));
            }
        }
        types
    }

    fn drop_with_dependents(&mut self, mut waiting: Vec<&'a ObjectId>) {
        if waiting.is_empty() {
            return;
        }
        let mut dependents = BTreeMap::<_, Vec<_>>::new();
        for (id, ddl) in self.from.all() {
            for needed in self.from.needs(id).iter().chain(&ddl.parent) {
                dependents.entry(needed).or_default().push(id);
            }
        }
        while !waiting.is_empty() {
            while let Some(id) = waiting.pop() {
                if !self.dropped.insert(id) {
                    continue;
                }
                for &dependent in dependents.get(id).into_iter().flatten() {
                    if !self.stops_needing(dependent, id) {
                        waiting.push(dependent);
                    }
                }
                waiting.extend(self.ancestors_to_rebuild(id));
            }
            waiting = self.originals_of_dropped_copies();
        }
    }

    /// Whether `dependent` needs the object only for a column or a setting that is going anyway.
    fn stops_needing(&self, dependent: &ObjectId, needed: &ObjectId) -> bool {
        self.altered.contains(dependent)
            && !self.is_replaced(dependent)
            && !self.to.needs(dependent).contains(needed)
    }

    /// While a partition stays attached, its copy of an index or check can be dropped only by
    /// dropping the parent's.
    fn originals_of_dropped_copies(&self) -> Vec<&'a ObjectId> {
        let mut originals = Vec::new();
        for id in &self.dropped {
            let copy = &self.from[id];
            if matches!(copy.class, Class::Index | Class::Check)
                && let Some(original) = &copy.parent
                && !self.dropped.contains(original)
                && let Some(table) = self.from.table_of(id)
            {
                let stays_attached =
                    !self.detaches(table) && !self.dropped.contains(&ObjectId::table(table));
                if stays_attached {
                    originals.push(original);
                }
            }
        }
        originals
    }

    /// An heir can be made exactly under its present parents, unless they would give it another
    /// order of columns, or a check that its rows may break.
    fn ancestors_to_rebuild(&self, id: &ObjectId) -> Vec<&'a ObjectId> {
        let to = self.to;
        if !self.options.exact_text || to[id].inherits.is_empty() {
            return Vec::new();
        }
        let ancestors = to.ancestors(&id.name);
        let is_unvalidated_on_ancestor = |check: &ObjectId| {
            to[check].unchecked
                && to
                    .table_of(check)
                    .is_some_and(|table| ancestors.contains(&table))
        };
        if table::has_inherited_order(to, id)
            && !to.of_class(Class::Check).any(is_unvalidated_on_ancestor)
        {
            return Vec::new();
        }
        ancestors
            .iter()
            .filter_map(|ancestor| self.from.find(&ObjectId::table(ancestor)))
            .collect()
    }
}

fn can_alter(present: &ObjectDdl, wanted: &ObjectDdl) -> bool {
    let is_same_sort = present.class == wanted.class
        && present.dimensions == wanted.dimensions
        && present.suffix == wanted.suffix
        && present.shape == wanted.shape
        && present.inherits == wanted.inherits
        && present.parent == wanted.parent
        && present.invalid == wanted.invalid
        && present.drop == wanted.drop;
    let is_replaceable = matches!(wanted.class, Class::View | Class::Routine | Class::Sequence);
    let can_drop_columns =
        wanted.class.lists_columns() && present.columns.len() > wanted.columns.len();
    let mut columns = present.columns.iter().zip(&wanted.columns);
    is_same_sort
        && (present.create == wanted.create || is_replaceable)
        && (present.columns.len() == wanted.columns.len() || can_drop_columns)
        && columns.all(|(present, wanted)| can_alter_column(present, wanted))
}

fn can_alter_column(present: &Column, wanted: &Column) -> bool {
    present.name == wanted.name
        && present.r#type == wanted.r#type
        && present.generated == wanted.generated
        && present.only_inherited == wanted.only_inherited
}
