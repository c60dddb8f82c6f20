//! The order in which objects are made: by class, except where one needs another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::indexed_catalog::IndexedCatalog;
use crate::db::postgres::ddl::Class;
use crate::model::ObjectId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task<'a> {
    /// Makes a view with the right columns and no query, to break a cycle. Its `Make` follows.
    Stub(&'a ObjectId),
    Make(&'a ObjectId),
    /// Gives a table its rows.
    Fill(&'a ObjectId),
    /// Ties a partition's index to its parent's.
    Attach(&'a ObjectId),
}

/// Tasks that are ready are done in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// The class that the task is done along with.
    class: Class,
    /// Its place in a family of tables.
    level: isize,
    /// Its turn among the tasks of one level.
    turn: u8,
}

pub(super) fn sort<'a>(
    catalog: &IndexedCatalog<'a>,
    ids: impl IntoIterator<Item = &'a ObjectId>,
) -> Vec<Task<'a>> {
    let ids: BTreeSet<_> = ids.into_iter().collect();
    let mut sorter = Sorter {
        catalog,
        dependents: BTreeMap::new(),
        unmet: BTreeMap::new(),
        ready: BinaryHeap::new(),
    };
    for &id in &ids {
        for needed in catalog
            .needs(id)
            .iter()
            .filter(|needed| ids.contains(needed))
        {
            sorter.dependents.entry(needed).or_default().push(id);
            *sorter.unmet.entry(id).or_default() += 1;
        }
        if !sorter.unmet.contains_key(id) {
            sorter.make_ready(Task::Make(id));
        }
    }
    let mut order = Vec::new();
    while let Some(task) = sorter.next_task() {
        order.push(task);
        if let Task::Make(id) | Task::Stub(id) = task {
            sorter.note_made(id);
        }
    }
    order
}

struct Sorter<'a, 'c> {
    catalog: &'c IndexedCatalog<'a>,
    /// The objects that wait for each one that is not made yet.
    dependents: BTreeMap<&'a ObjectId, Vec<&'a ObjectId>>,
    /// How many objects each one still waits for.
    unmet: BTreeMap<&'a ObjectId, usize>,
    ready: BinaryHeap<Reverse<(Rank, Task<'a>)>>,
}

impl<'a> Sorter<'a, '_> {
    fn next_task(&mut self) -> Option<Task<'a>> {
        match self.ready.pop() {
            Some(Reverse((_, task))) => Some(task),
            None => self.break_cycle(),
        }
    }

    fn make_ready(&mut self, task: Task<'a>) {
        self.ready.push(Reverse((rank(self.catalog, task), task)));
    }

    fn note_made(&mut self, id: &'a ObjectId) {
        for dependent in self.dependents.remove(id).unwrap_or_default() {
            let Some(count) = self.unmet.get_mut(dependent) else {
                continue;
            };
            *count -= 1;
            if *count == 0 {
                self.unmet.remove(dependent);
                self.make_ready(Task::Make(dependent));
            }
        }
        let ddl = &self.catalog[id];
        if ddl.class.holds_rows() {
            self.make_ready(Task::Fill(id));
        } else if ddl.class == Class::Index && ddl.parent.is_some() {
            self.make_ready(Task::Attach(id));
        }
    }

    /// Where no view is in the cycle, its first object is simply tried, and the server may refuse
    /// it.
    fn break_cycle(&mut self) -> Option<Task<'a>> {
        let catalog = self.catalog;
        let is_awaited =
            |id: &&ObjectId| self.unmet.contains_key(id) && self.dependents.contains_key(id);
        let mut path = vec![*self.unmet.keys().next()?];
        let cycle = loop {
            let next = catalog.needs(path.last()?).iter().find(is_awaited)?;
            match path.iter().position(|&id| id == next) {
                Some(start) => break &path[start..],
                None => path.push(next),
            }
        };
        if let Some(view) = cycle.iter().find(|id| catalog[id].class == Class::View) {
            return Some(Task::Stub(view));
        }
        let first = *cycle.iter().min_by_key(|id| catalog[id].class)?;
        self.unmet.remove(first);
        Some(Task::Make(first))
    }
}

/// Parents are made before their children. Indexes and checks go in the opposite order, and each
/// table is attached once it has its own, because the server would otherwise make them for it,
/// under names of its choosing.
fn rank(catalog: &IndexedCatalog<'_>, task: Task<'_>) -> Rank {
    let depth = |id: &ObjectId| {
        catalog
            .ancestors(catalog.table_of(id).unwrap_or(&id.name))
            .len()
            .cast_signed()
    };
    let (class, level, turn) = match task {
        // A generated column or a check of the user's may look rows up in an extension's table.
        Task::Fill(id) if catalog[id].class == Class::ExtensionTable => (Class::Check, 0, 0),
        Task::Fill(_) => (Class::Check, 0, 1),
        Task::Attach(id) => (Class::Index, 1 - depth(id), 1),
        Task::Stub(id) | Task::Make(id) => match catalog[id].class {
            Class::PartitionedTable | Class::Table | Class::ForeignTable => {
                (Class::Table, depth(id), 0)
            }
            Class::Check | Class::Index => (Class::Index, -depth(id), 0),
            Class::Partition => (Class::Index, -depth(id), 2),
            Class::DomainCheck
                if catalog.may_refuse_old_rows(id) || catalog.facts(id).follows_rows =>
            {
                (Class::ForeignKey, 0, 0)
            }
            Class::Trigger => (Class::Trigger, depth(id), 0),
            class => (class, 0, 0),
        },
    };
    Rank { class, level, turn }
}
