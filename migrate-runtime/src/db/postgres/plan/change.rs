//! Which objects are changed in place, which are dropped, and which are made.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};

use super::side::Side;
use super::{Wishes, table};
use crate::db::postgres::catalog::{Class, Column, Recipe};
use crate::model::ObjectId;

/// An object that is rebuilt is both dropped and created. A table that is only reloaded counts as altered.
pub(super) struct Changes<'a> {
    pub dropped: BTreeSet<&'a ObjectId>,
    pub created: BTreeSet<&'a ObjectId>,
    pub altered: BTreeSet<&'a ObjectId>,
    from: &'a Side<'a>,
    to: &'a Side<'a>,
}

impl<'a> Changes<'a> {
    pub fn find(from: &'a Side<'a>, to: &'a Side<'a>, wishes: &Wishes) -> Self {
        let mut changes = Self {
            dropped: BTreeSet::new(),
            created: BTreeSet::new(),
            altered: BTreeSet::new(),
            from,
            to,
        };
        let mut doomed = Vec::new();
        for (id, present) in from.all() {
            let wanted = &to[id];
            let is_beyond_altering =
                present != wanted && !wishes.settled.contains(id) && !can_alter(present, wanted);
            if !to.has(id) || wishes.rebuild.contains(id) || is_beyond_altering {
                doomed.push(id);
            } else if present != wanted
                || present.class.holds_rows() && wishes.reload.contains(&id.name)
            {
                changes.altered.insert(id);
            }
        }
        doomed.extend(changes.in_the_way_of_dropped_columns());
        let new = to.all().map(|(id, _)| id).filter(|id| !from.has(id));
        doomed.extend(
            new.filter(|_| wishes.to_the_letter)
                .flat_map(|id| changes.family_to_rebuild(id)),
        );
        changes.drop_with_dependents(doomed, wishes);

        let filled =
            |id: &&ObjectId| wishes.reload.contains(&id.name) || changes.dropped.contains(id);
        let filled: Vec<_> = to
            .of_class(Class::Table)
            .chain(to.of_class(Class::ExtensionTable))
            .filter(filled)
            .map(|id| &id.name)
            .collect();
        let hindrances = changes.in_the_way_of_loading(&filled);
        changes.drop_with_dependents(hindrances, wishes);
        changes.drop_with_dependents(changes.tables_that_need_an_early_trigger(), wishes);

        changes.altered.retain(|id| !changes.dropped.contains(id));
        let is_missing = |id| !from.has(id) || changes.dropped.contains(id);
        let missing = to
            .all()
            .filter(|(id, recipe)| is_missing(*id) && !recipe.invalid);
        changes.created = missing.map(|(id, _)| id).collect();
        changes
    }

    pub fn detaches(&self, table: &Name) -> bool {
        self.from
            .bond(table)
            .is_some_and(|bond| self.dropped.contains(bond))
    }

    /// Such a trigger can only be made along with its table.
    fn tables_that_need_an_early_trigger(&self) -> Vec<&'a ObjectId> {
        let is_missing = |id: &&ObjectId| !self.from.has(id) || self.dropped.contains(id);
        self.to
            .early_triggers
            .iter()
            .filter(|(_, triggers)| triggers.iter().any(is_missing))
            .filter_map(|(table, _)| self.from.find(&ObjectId::table(table)))
            .collect()
    }

    /// A view or routine would be replaced only after the columns that it may use are gone.
    fn in_the_way_of_dropped_columns(&self) -> Vec<&'a ObjectId> {
        let (from, to) = (self.from, self.to);
        let shrinks = |id: &ObjectId| {
            self.altered.contains(id) && from[id].columns.len() > to[id].columns.len()
        };
        let replaced = self
            .altered
            .iter()
            .copied()
            .filter(|id| from[id].create != to[id].create);
        replaced
            .filter(|id| from.needs(id).iter().any(shrinks))
            .collect()
    }

    /// What would fire on, or refuse, rows that were once in these tables.
    fn in_the_way_of_loading(&self, tables: &[&Name]) -> Vec<&'a ObjectId> {
        let from = self.from;
        // A table that is made anew is attached only once it is full.
        let stays = |table: &Name| {
            from.has(&ObjectId::table(table)) && !self.dropped.contains(&ObjectId::table(table))
        };
        let mut family: BTreeSet<&Name> = tables.iter().copied().collect();
        family.extend(
            tables
                .iter()
                .filter(|table| stays(table))
                .flat_map(|table| from.ancestors(table)),
        );

        let mut types = BTreeSet::new();
        let mut waiting: Vec<_> = tables
            .iter()
            .flat_map(|table| self.to.needs(&ObjectId::table(table)))
            .collect();
        while let Some(id) = waiting.pop() {
            if matches!(id.kind, ObjectKind::Type | ObjectKind::Table) && types.insert(id) {
                waiting.extend(self.to.needs(id));
            }
        }
        let hinders = |&(id, recipe): &(&ObjectId, &Recipe)| {
            let is_on_family = from
                .holder(id)
                .is_some_and(|holder| family.contains(holder));
            let needs = || from.needs(id).iter();
            match recipe.class {
                Class::Trigger => is_on_family,
                Class::ForeignKey => needs().any(|needed| {
                    needed.kind == ObjectKind::Table && family.contains(&needed.name)
                }),
                Class::Check => {
                    is_on_family
                        && (from.may_refuse_old_rows(id)
                            || needs().any(|needed| needed.kind == ObjectKind::Routine))
                }
                Class::DomainCheck => {
                    (from.may_refuse_old_rows(id) || self.to.may_refuse_old_rows(id))
                        && needs().any(|needed| types.contains(needed))
                }
                _ => false,
            }
        };
        from.all().filter(hinders).map(|(id, _)| id).collect()
    }

    fn drop_with_dependents(&mut self, mut waiting: Vec<&'a ObjectId>, wishes: &Wishes) {
        let (from, to) = (self.from, self.to);
        let mut dependents = BTreeMap::<_, Vec<_>>::new();
        for (id, recipe) in from.all().filter(|_| !waiting.is_empty()) {
            for needed in from.needs(id).iter().chain(&recipe.parent) {
                dependents.entry(needed).or_default().push(id);
            }
        }
        while !waiting.is_empty() {
            while let Some(id) = waiting.pop() {
                if !self.dropped.insert(id) {
                    continue;
                }
                // What needs it only for a column or a setting that is going anyway can stay.
                let lets_go = |dependent: &ObjectId| {
                    let is_replaced = from[dependent].create != to[dependent].create;
                    self.altered.contains(dependent)
                        && !is_replaced
                        && !to.needs(dependent).contains(id)
                };
                waiting.extend(
                    dependents
                        .get(id)
                        .into_iter()
                        .flatten()
                        .filter(|dependent| !lets_go(dependent)),
                );
                waiting.extend(
                    self.family_to_rebuild(id)
                        .into_iter()
                        .filter(|_| wishes.to_the_letter),
                );
            }
            // A copy of an index or check goes only with its original, while its table stays in the family.
            let stays_attached = |id: &ObjectId| {
                from.holder(id).is_some_and(|table| {
                    !self.detaches(table) && !self.dropped.contains(&ObjectId::table(table))
                })
            };
            let copies = self
                .dropped
                .iter()
                .filter(|id| matches!(from[id].class, Class::Index | Class::Check));
            let originals = copies
                .filter(|id| stays_attached(id))
                .filter_map(|id| from[id].parent.as_ref());
            waiting.extend(originals.filter(|original| !self.dropped.contains(original)));
        }
    }

    /// An heir can be made under parents that stand, unless its columns or rows are not what they would give it.
    fn family_to_rebuild(&self, id: &ObjectId) -> Vec<&'a ObjectId> {
        let to = self.to;
        if to[id].inherits.is_empty() {
            return Vec::new();
        }
        let ancestors = to.ancestors(&id.name);
        let is_lenient = |check: &ObjectId| {
            to[check].unchecked && to.holder(check).is_some_and(|on| ancestors.contains(&on))
        };
        if table::has_inherited_order(to, id) && !to.of_class(Class::Check).any(is_lenient) {
            return Vec::new();
        }
        ancestors
            .iter()
            .filter_map(|ancestor| self.from.find(&ObjectId::table(ancestor)))
            .collect()
    }
}

fn can_alter(present: &Recipe, wanted: &Recipe) -> bool {
    let is_same_sort = present.class == wanted.class
        && present.dimensions == wanted.dimensions
        && (&present.suffix, &present.shape, &present.inherits)
            == (&wanted.suffix, &wanted.shape, &wanted.inherits)
        && (&present.parent, present.invalid, &present.drop)
            == (&wanted.parent, wanted.invalid, &wanted.drop);
    let is_replaceable = matches!(wanted.class, Class::View | Class::Routine | Class::Sequence);
    let may_lose_columns =
        wanted.class.lists_columns() && present.columns.len() > wanted.columns.len();
    let same_column = |(present, wanted): (&Column, &Column)| {
        (
            &present.name,
            &present.r#type,
            &present.generated,
            present.only_inherited,
        ) == (
            &wanted.name,
            &wanted.r#type,
            &wanted.generated,
            wanted.only_inherited,
        )
    };
    is_same_sort
        && (present.create == wanted.create || is_replaceable)
        && (present.columns.len() == wanted.columns.len() || may_lose_columns)
        && present.columns.iter().zip(&wanted.columns).all(same_column)
}
