//! The order in which objects are made: by class, except where one needs another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::side::Side;
use crate::db::postgres::catalog::Class;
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

/// The class to go with, the place in a family of tables, and the turn among equals.
type Rank = (Class, isize, u8);

pub(super) fn sort<'a>(
    side: &Side<'a>,
    ids: impl IntoIterator<Item = &'a ObjectId>,
) -> Vec<Task<'a>> {
    let ids: BTreeSet<_> = ids.into_iter().collect();
    let mut dependents = BTreeMap::<&ObjectId, Vec<&ObjectId>>::new();
    let mut unmet = BTreeMap::new();
    for &id in &ids {
        let needs = side.needs(id).iter().filter(|needed| ids.contains(needed));
        unmet.insert(
            id,
            needs
                .map(|needed| dependents.entry(needed).or_default().push(id))
                .count(),
        );
    }
    let ranked = |task| Reverse((rank(side, task), task));
    let mut ready: BinaryHeap<_> = unmet
        .extract_if(.., |_, unmet| *unmet == 0)
        .map(|(id, _)| ranked(Task::Make(id)))
        .collect();
    let mut order = Vec::new();
    while let Some(task) = ready
        .pop()
        .map(|Reverse((_, task))| task)
        .or_else(|| break_cycle(side, &mut unmet, &dependents))
    {
        order.push(task);
        let (Task::Make(id) | Task::Stub(id)) = task else {
            continue;
        };
        for dependent in dependents.remove(id).unwrap_or_default() {
            let Some(count) = unmet.get_mut(dependent) else {
                continue;
            };
            *count -= 1;
            if *count == 0 {
                unmet.remove(dependent);
                ready.push(ranked(Task::Make(dependent)));
            }
        }
        if side[id].class.holds_rows() {
            ready.push(ranked(Task::Fill(id)));
        } else if side[id].class == Class::Index && side[id].parent.is_some() {
            ready.push(ranked(Task::Attach(id)));
        }
    }
    order
}

/// Where no view is in the cycle, its first object is simply tried, and the server has the last word.
fn break_cycle<'a>(
    side: &Side<'a>,
    unmet: &mut BTreeMap<&'a ObjectId, usize>,
    dependents: &BTreeMap<&ObjectId, Vec<&ObjectId>>,
) -> Option<Task<'a>> {
    let mut path = vec![*unmet.keys().next()?];
    let cycle = loop {
        let awaited =
            |needed: &&ObjectId| unmet.contains_key(needed) && dependents.contains_key(needed);
        let next = side.needs(path.last()?).iter().find(awaited)?;
        match path.iter().position(|&id| id == next) {
            Some(start) => break &path[start..],
            None => path.push(next),
        }
    };
    if let Some(view) = cycle.iter().find(|id| side[id].class == Class::View) {
        return Some(Task::Stub(view));
    }
    let first = *cycle.iter().min_by_key(|id| side[id].class)?;
    unmet.remove(first);
    Some(Task::Make(first))
}

/// Parents are made before their children. Indexes and checks go the other way, each table attached once it has its
/// own, because the server would otherwise make them for it, under names of its choosing.
fn rank(side: &Side<'_>, task: Task<'_>) -> Rank {
    let depth = |id: &ObjectId| {
        side.ancestors(side.holder(id).unwrap_or(&id.name))
            .len()
            .cast_signed()
    };
    match task {
        Task::Fill(_) => (Class::Check, 0, 0),
        Task::Attach(id) => (Class::Index, 1 - depth(id), 1),
        Task::Stub(id) | Task::Make(id) => match side[id].class {
            Class::PartitionedTable | Class::Table | Class::ForeignTable => {
                (Class::Table, depth(id), 0)
            }
            Class::Check | Class::Index => (Class::Index, -depth(id), 0),
            Class::Partition => (Class::Index, -depth(id), 2),
            Class::DomainCheck if side.may_refuse_old_rows(id) || side.facts(id).follows_rows => {
                (Class::ForeignKey, 0, 0)
            }
            Class::Trigger => (Class::Trigger, depth(id), 0),
            class => (class, 0, 0),
        },
    }
}
