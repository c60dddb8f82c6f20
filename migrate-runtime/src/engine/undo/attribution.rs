//! Which differences between two catalogs are the run's doing, and not the application's or another set's.

use std::collections::HashSet;

use migrate_plan::ObjectKind;

use crate::backend::Witness;
use crate::catalog::{Catalog, ObjectId};
use crate::engine::reach::Footprint;

pub(super) struct Evidence<'a> {
    pub footprint: &'a Footprint,
    pub witness: Option<&'a Witness>,
    /// Objects that later checkpoints changed, and could not put back yet.
    pub owed: Vec<ObjectId>,
    /// Whether a statement of unknown effect has run.
    pub unknown: bool,
    /// Whether another set of migrations may have been at work.
    pub shared: bool,
}

impl Evidence<'_> {
    /// Alone in its database, a run answers for every difference but a table that somebody else has made.
    pub fn differences(&self, before: &Catalog, now: &Catalog) -> Vec<ObjectId> {
        let mut differences = before.differences(now);
        if differences.is_empty() || self.unknown && !self.shared {
            return differences;
        }
        let seen = self.witness.into_iter().flat_map(|witness| {
            witness
                .altered
                .iter()
                .chain(&witness.written)
                .map(ObjectId::table)
                .chain(witness.objects.iter().cloned())
        });
        let mut seeds = named(&differences, before, now, self.footprint);
        seeds.extend(seen.chain(self.owed.iter().cloned()));
        if !self.shared {
            // The schema may have been chosen in a way that the statement does not show.
            let bare: HashSet<_> = self
                .footprint
                .named
                .iter()
                .map(|name| name.name.as_str())
                .collect();
            let was_named = |id: &ObjectId| bare.contains(id.name.name.to_lowercase().as_str());
            let is_strangers = |id: &ObjectId| {
                let table = now
                    .get(id)
                    .and_then(|object| object.owner())
                    .map(ObjectId::table);
                table.is_some_and(|table| {
                    before.get(&table).is_none() && now.get(&table).is_some() && !was_named(&table)
                })
            };
            seeds.extend(differences.iter().filter(|id| !is_strangers(id)).cloned());
        }
        let seeds: HashSet<_> = seeds.into_iter().collect();
        if !differences.iter().all(|id| seeds.contains(id)) {
            let [earlier, later] =
                [before, now].map(|catalog| catalog.with_dependents(seeds.iter().cloned()));
            differences.retain(|id| earlier.contains(id) || later.contains(id));
        }
        differences
    }
}

/// The differences in what the statements name, or in what hangs on that.
pub(super) fn named_differences(
    before: &Catalog,
    now: &Catalog,
    footprint: &Footprint,
) -> Vec<ObjectId> {
    Evidence {
        footprint,
        witness: None,
        owed: Vec::new(),
        unknown: false,
        shared: true,
    }
    .differences(before, now)
}

fn named(
    differences: &[ObjectId],
    before: &Catalog,
    now: &Catalog,
    footprint: &Footprint,
) -> Vec<ObjectId> {
    let is_named = |id: &&ObjectId| {
        let mut holders = [before, now]
            .into_iter()
            .filter_map(|catalog| catalog.get(id)?.part_of.as_ref());
        footprint.names(&id.name) || holders.any(|holder| footprint.names(holder))
    };
    let mut seeds: Vec<_> = differences.iter().filter(is_named).cloned().collect();
    seeds.extend(footprint.tables.keys().map(ObjectId::table));
    // A schema that two sets both ask for is nobody's while it holds what the other made.
    seeds.retain(|id| {
        let strangers = || {
            now.tables().any(|(name, _)| {
                name.schema.as_ref() == Some(&id.name.name) && !footprint.names(name)
            })
        };
        id.kind != ObjectKind::Schema
            || before.get(id).is_none() && !strangers()
            || now.get(id).is_none()
    });
    seeds
}

pub(in crate::engine) fn describe(id: &ObjectId, before: &Catalog, now: &Catalog) -> String {
    match (before.get(id), now.get(id)) {
        (None, _) => format!("{id} was not there before"),
        (_, None) => format!("{id} is missing"),
        _ => format!("{id} is not defined as before"),
    }
}
