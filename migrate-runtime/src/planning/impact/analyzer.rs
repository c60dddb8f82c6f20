//! The two questions that a run asks about its stages.

use migrate_plan::{Effect, ObjectKind, Plan, Statement};

use super::index::CatalogIndex;
use super::lookup::CatalogLookup;
use super::opaque::OpaqueCode;
use super::statement::has_unknown_effect;
use super::tracer::Tracer;
use super::words::Words;
use crate::model::{DatabaseInfo, WriteSet};
use crate::planning::stage::Stage;

/// Judges stages against the catalog from before them.
pub(crate) struct ImpactAnalyzer<'a> {
    lookup: CatalogLookup<'a>,
    session_sql: &'a [String],
}

impl<'a> ImpactAnalyzer<'a> {
    pub fn new(index: &'a CatalogIndex, info: &'a DatabaseInfo, plan: &'a Plan) -> Self {
        Self {
            lookup: CatalogLookup::new(index, info),
            session_sql: &plan.settings.session_sql,
        }
    }

    /// All that `stages` can change, if they run in this order.
    pub fn write_set(&self, stages: &[Stage<'_>]) -> WriteSet {
        Tracer::new(self.lookup, self.session_sql).trace(stages)
    }

    /// Whether `stage` stays clear of all that exists, so that dropping what it made undoes it.
    pub fn is_self_contained(&self, stage: &Stage<'_>) -> bool {
        if self.lookup.catalog().is_empty() {
            return true;
        }
        let may_use_existing_object = stage
            .statements()
            .any(|statement| self.may_use_existing_object(statement));
        if may_use_existing_object || self.declares_existing_table(stage) {
            return false;
        }
        let write_set = self.write_set(std::slice::from_ref(stage));
        write_set.unknown_at.is_none()
    }

    fn may_use_existing_object(&self, statement: &Statement) -> bool {
        let mut effects = statement.effects.iter();
        if has_unknown_effect(statement) || effects.any(|effect| self.goes_beyond_names(effect)) {
            return true;
        }
        let mentioned = self.lookup.mentioned(&Words::new(&statement.sql));
        mentioned
            .iter()
            .any(|object| !object.built_in || object.opaque)
    }

    /// Whether `effect` concerns objects that its statement does not name.
    fn goes_beyond_names(&self, effect: &Effect) -> bool {
        match effect {
            // The stages after a new extension need a catalog that knows its routines.
            Effect::Create {
                kind: ObjectKind::Extension,
                name,
                ..
            } => OpaqueCode::new(self.lookup).brings_unknown_routines(name),
            Effect::Drop { kind, .. } | Effect::Rename { kind, .. } => *kind == ObjectKind::Schema,
            Effect::RenumberRows => true,
            _ => false,
        }
    }

    fn declares_existing_table(&self, stage: &Stage<'_>) -> bool {
        stage
            .parts
            .iter()
            .flat_map(|part| &part.file.script.declared_tables)
            .any(|table| !self.lookup.in_any_schema(&table.name).is_empty())
    }
}
