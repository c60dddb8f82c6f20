//! A catalog, arranged for asking what a name or a piece of SQL refers to.

use std::collections::{BTreeSet, HashMap};

use migrate_plan::{Dialect, Effect, Name, ObjectKind, Plan, Statement};

use super::tracer::Tracer;
use super::words::{Words, is_word_character};
use super::{Footprint, folded, is_unknown};
use crate::backend::Site;
use crate::catalog::{Catalog, ForeignKey, Object, ObjectId};
use crate::engine::stage::Stage;

pub(crate) struct Reach<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) site: &'a Site,
    pub(super) dialect: Dialect,
    pub(super) session_sql: &'a [String],
    /// By the last part of the name, in lower case.
    by_name: HashMap<String, Vec<&'a Object>>,
    /// The keys of `by_name` that are more than one word.
    odd_names: Vec<String>,
    /// Each table's and view's triggers and rules.
    pub(super) triggers: HashMap<&'a Name, Vec<&'a Object>>,
    /// The foreign keys into each table by its folded name, with the tables they belong to.
    pub(super) referrers: HashMap<Name, Vec<(&'a Name, &'a ForeignKey)>>,
}

impl<'a> Reach<'a> {
    pub fn new(catalog: &'a Catalog, site: &'a Site, dialect: Dialect, plan: &'a Plan) -> Self {
        let (mut by_name, mut triggers, mut referrers) = (HashMap::new(), HashMap::new(), HashMap::new());
        for object in catalog.objects() {
            by_name.entry(object.id.name.name.to_lowercase()).or_insert_with(Vec::new).push(object);
            if let Some(table) = object.part_of.as_ref().filter(|_| !object.body.is_empty()) {
                triggers.entry(table).or_insert_with(Vec::new).push(object);
            }
            for key in object.table.iter().flat_map(|table| &table.foreign_keys) {
                referrers.entry(folded(&key.parent)).or_insert_with(Vec::new).push((&object.id.name, key));
            }
        }
        let odd_names = by_name.keys().filter(|name| !name.chars().all(is_word_character)).cloned().collect();
        let session_sql = &plan.settings.session_sql;
        Self { catalog, site, dialect, session_sql, by_name, odd_names, triggers, referrers }
    }

    pub fn footprint(&self, stages: &[Stage<'_>]) -> Footprint {
        Tracer::new(self).trace(stages)
    }

    /// Whether `stage` stays clear of all that exists, so that dropping what it made undoes it.
    pub fn is_self_contained(&self, stage: &Stage<'_>) -> bool {
        let reaches_all = |effect: &Effect| {
            matches!(
                effect,
                Effect::RenumberRows
                    | Effect::Drop { kind: ObjectKind::Schema, .. }
                    | Effect::Rename { kind: ObjectKind::Schema, .. }
            )
        };
        let stays_clear = |statement: &Statement| {
            !is_unknown(statement)
                && !statement.effects.iter().any(reaches_all)
                && self.mentioned(&Words::new(&statement.sql)).iter().all(|object| object.built_in)
        };
        let mut declared = stage.parts.iter().flat_map(|part| &part.file.script.declared_tables);
        self.catalog.is_empty()
            || stage.statements().all(stays_clear) && declared.all(|table| self.called(&table.name).is_empty())
    }

    /// The objects with this last part of a name, in any schema and letter case.
    pub(super) fn called(&self, name: &str) -> &[&'a Object] {
        self.by_name.get(&name.to_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// The existing objects of one kind at any of these full names.
    pub(super) fn objects(&self, kind: ObjectKind, places: &[Name]) -> Vec<&'a Object> {
        let exact = !self.site.ignores_case && matches!(kind, ObjectKind::Table | ObjectKind::View);
        let at = |place: &Name| {
            let candidates = self.called(&place.name).iter().copied();
            let is_it = |id: &ObjectId| id.name.schema == place.schema && (!exact || id.name.name == place.name);
            candidates.filter(|object| object.id.kind == kind && is_it(&object.id)).collect::<Vec<_>>()
        };
        places.iter().flat_map(at).collect()
    }

    pub(super) fn with_children(&self, mut waiting: Vec<Name>) -> BTreeSet<Name> {
        let mut found = BTreeSet::new();
        while let Some(name) = waiting.pop() {
            if let Some(table) = self.catalog.table(&name).filter(|_| found.insert(name.clone())) {
                waiting.extend(table.children.iter().cloned());
            }
        }
        found
    }

    /// The objects whose names appear anywhere in a text, strings and comments included.
    pub(super) fn mentioned(&self, text: &Words) -> Vec<&'a Object> {
        let odd = self.odd_names.iter().filter(|name| text.has(name));
        let found = text.words.iter().chain(odd).filter_map(|name| self.by_name.get(name));
        found.flatten().copied().filter(|object| object.id.kind != ObjectKind::Database).collect()
    }
}
