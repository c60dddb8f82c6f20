//! Asking what a name or a piece of SQL refers to.

use std::collections::BTreeSet;
use std::sync::Arc;

use migrate_plan::{Dialect, Effect, Name, ObjectKind, Plan, Statement};

use super::index::{CatalogIndex, Key};
use super::tracer::Tracer;
use super::words::Words;
use super::{WriteSet, folded, is_unknown};
use crate::model::{Catalog, DatabaseInfo, ForeignKey, Object, ObjectId};
use crate::planning::stage::Stage;

pub(crate) struct ImpactAnalyzer<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) site: &'a DatabaseInfo,
    pub(super) dialect: Dialect,
    pub(super) session_sql: &'a [String],
    index: &'a CatalogIndex,
}

impl<'a> ImpactAnalyzer<'a> {
    pub fn new(index: &'a CatalogIndex, site: &'a DatabaseInfo, plan: &'a Plan) -> Self {
        Self {
            catalog: index.catalog(),
            site,
            dialect: site.dialect,
            session_sql: &plan.settings.session_sql,
            index,
        }
    }

    pub fn write_set(&self, stages: &[Stage<'_>]) -> WriteSet {
        Tracer::new(self).trace(stages)
    }

    /// Whether `stage` stays clear of all that exists, so that dropping what it made undoes it.
    pub fn is_self_contained(&self, stage: &Stage<'_>) -> bool {
        let reaches_all = |effect: &Effect| {
            // The stages after a new extension need a catalog that knows its routines.
            if let Effect::Create {
                kind: ObjectKind::Extension,
                name,
                ..
            } = effect
            {
                return self.brings_unknown_routines(name);
            }
            matches!(
                effect,
                Effect::RenumberRows
                    | Effect::Drop {
                        kind: ObjectKind::Schema,
                        ..
                    }
                    | Effect::Rename {
                        kind: ObjectKind::Schema,
                        ..
                    }
            )
        };
        let stays_clear = |statement: &Statement| {
            !is_unknown(statement)
                && !statement.effects.iter().any(reaches_all)
                && self
                    .mentioned(&Words::new(&statement.sql))
                    .iter()
                    .all(|object| object.built_in && !object.opaque)
        };
        let mut declared = stage
            .parts
            .iter()
            .flat_map(|part| &part.file.script.declared_tables);
        let has_known_effect = || {
            let write_set = self.write_set(std::slice::from_ref(stage));
            write_set.unknown_at.is_none()
        };
        self.catalog.is_empty()
            || stage.statements().all(stays_clear)
                && declared.all(|table| self.called(&table.name).is_empty())
                && has_known_effect()
    }

    /// The objects with this last part of a name, in any schema and letter case.
    pub(super) fn called(&self, name: &str) -> &'a [Arc<Object>] {
        self.index.get(&Key::Called(name.to_lowercase()))
    }

    /// The triggers and rules of a table or view.
    pub(super) fn triggers(&self, table: &Name) -> &'a [Arc<Object>] {
        self.index.get(&Key::TriggersOf(table.clone()))
    }

    /// The foreign keys into `parent` in any letter case, with the tables they belong to.
    pub(super) fn referrers(&self, parent: &Name) -> Vec<(&'a Name, &'a ForeignKey)> {
        let parent = folded(parent);
        let keys_of = |child: &'a Arc<Object>| {
            child
                .table
                .iter()
                .flat_map(|table| &table.foreign_keys)
                .map(move |key| (&child.id.name, key))
        };
        let keys = self
            .index
            .get(&Key::ChildrenOf(parent.clone()))
            .iter()
            .flat_map(keys_of);
        keys.filter(|(_, key)| folded(&key.parent) == parent)
            .collect()
    }

    /// The existing objects of one kind at any of these full names.
    pub(super) fn objects(&self, kind: ObjectKind, places: &[Name]) -> Vec<&'a Object> {
        let exact = !self.site.ignores_case && matches!(kind, ObjectKind::Table | ObjectKind::View);
        let at = |place: &Name| {
            let candidates = self.called(&place.name).iter().map(Arc::as_ref);
            let is_it = |id: &ObjectId| {
                id.name.schema == place.schema && (!exact || id.name.name == place.name)
            };
            candidates
                .filter(|object| object.id.kind == kind && is_it(&object.id))
                .collect::<Vec<_>>()
        };
        places.iter().flat_map(at).collect()
    }

    pub(super) fn with_children(&self, mut waiting: Vec<Name>) -> BTreeSet<Name> {
        let mut found = BTreeSet::new();
        while let Some(name) = waiting.pop() {
            if let Some(table) = self
                .catalog
                .table(&name)
                .filter(|_| found.insert(name.clone()))
            {
                waiting.extend(table.children.iter().cloned());
            }
        }
        found
    }

    /// The objects whose names appear anywhere in a text, strings and comments included.
    pub(super) fn mentioned(&self, text: &Words) -> Vec<&'a Object> {
        let odd = self.index.odd_names.iter().filter(|name| text.has(name));
        let found = text
            .words
            .iter()
            .chain(odd)
            .flat_map(|name| self.index.get(&Key::Called(name.clone())));
        found
            .map(Arc::as_ref)
            .filter(|object| object.id.kind != ObjectKind::Database)
            .collect()
    }
}
