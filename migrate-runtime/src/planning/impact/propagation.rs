//! Follows a write or a call through foreign keys, triggers, views and routines.

use std::collections::HashSet;

use migrate_plan::{Name, ObjectKind};

use super::access::{Access, Code, KeyActions, LARGE_OBJECT_WRITERS, large_object_table};
use super::builder::WriteSetBuilder;
use super::implicit_calls;
use super::lookup::CatalogLookup;
use super::opaque::OpaqueCode;
use super::other_databases;
use super::resolver::NameResolver;
use super::run_schema::RunSchema;
use super::search_path;
use super::words::Words;
use crate::model::implicit_commit::code_may_commit;

pub(super) struct WritePropagation<'a> {
    lookup: CatalogLookup<'a>,
    schema: RunSchema<'a>,
    /// What has been followed since the schema last changed. It ends cycles, and spares a file of
    /// many like statements from repeating the work.
    followed: HashSet<Access<'a>>,
}

impl<'a> WritePropagation<'a> {
    pub fn new(lookup: CatalogLookup<'a>) -> Self {
        Self {
            lookup,
            schema: RunSchema::new(lookup),
            followed: HashSet::new(),
        }
    }

    /// Marks in `builder` all that `accesses` lead to. They wait in a list, which keeps a long
    /// chain of cascades off the stack.
    pub fn follow(
        &mut self,
        mut accesses: Vec<Access<'a>>,
        resolver: &NameResolver<'a>,
        builder: &mut WriteSetBuilder<'a>,
    ) {
        if !self.schema.had_tables() {
            // No code is read, so none is known not to commit.
            builder.mark_may_commit();
            return;
        }
        let graph = AccessGraph {
            lookup: self.lookup,
            opaque: OpaqueCode::new(self.lookup),
            schema: &self.schema,
            resolver,
        };
        while let Some(access) = accesses.pop() {
            if !self.followed.insert(access.clone()) {
                continue;
            }
            match &access {
                Access::Write(name, actions) => {
                    for table in self.lookup.objects(ObjectKind::Table, name) {
                        builder.mark_written(&table.id.name, actions.row_writes());
                    }
                }
                Access::WriteElsewhere(table) => builder.mark_named(table),
                Access::Unknown => {
                    builder.mark_unknown();
                    builder.mark_may_commit();
                }
                Access::Body(code) if self.may_commit(code.sql) => builder.mark_may_commit(),
                _ => {}
            }
            accesses.extend(graph.consequences(&access));
        }
    }

    fn may_commit(&self, body: &str) -> bool {
        if self.lookup.capabilities.has_transactional_ddl {
            Words::new(body).has_any(&["commit", "rollback"])
        } else {
            code_may_commit(body)
        }
    }

    pub fn schema(&self) -> &RunSchema<'a> {
        &self.schema
    }

    /// After a change of schema the same access may lead further, so it is followed again.
    pub fn schema_mut(&mut self) -> &mut RunSchema<'a> {
        self.followed.clear();
        &mut self.schema
    }
}

/// Tells what each access leads to directly.
struct AccessGraph<'g, 'a> {
    lookup: CatalogLookup<'a>,
    opaque: OpaqueCode<'a>,
    schema: &'g RunSchema<'a>,
    resolver: &'g NameResolver<'a>,
}

impl<'a> AccessGraph<'_, 'a> {
    fn consequences(&self, access: &Access<'a>) -> Vec<Access<'a>> {
        match access {
            Access::Write(relation, actions) => self.of_write(relation, *actions),
            Access::Cascade(parent, actions) => self.of_cascade(parent, *actions),
            Access::Call(routine) => self.of_call(routine),
            Access::Read(relation) => self.of_read(relation),
            Access::Evaluate(id) => implicit_calls::of_evaluation(self.lookup, id),
            Access::ImplicitCall(routine) => implicit_calls::of_call(self.lookup, routine),
            Access::Body(code) => self.of_body(code),
            Access::Query(code) => self.of_names(&Words::new(code.sql), code, Access::Read),
            Access::WriteElsewhere(_) | Access::Unknown => Vec::new(),
        }
    }

    fn of_write(&self, relation: &Name, actions: KeyActions) -> Vec<Access<'a>> {
        let mut next = Vec::new();
        if self.opaque.runs_on_write(relation) {
            next.push(Access::Unknown);
        }
        let mut also_written = self.schema.new_children(relation);
        also_written.extend_from_slice(self.schema.synonyms(relation));
        for object in self.lookup.objects(ObjectKind::Table, relation) {
            next.push(Access::Evaluate(object.id.clone()));
            // Triggers are listed under the table's own name, which may be in another letter case.
            also_written.push(object.id.name.clone());
            if let Some(table) = &object.table {
                also_written.extend_from_slice(&table.children);
            }
        }
        for table in also_written {
            next.push(Access::Write(table, actions));
        }
        for sql in self.schema.bodies(ObjectKind::View, relation) {
            next.push(Access::Body(Code::of(relation, sql)));
            if self.lookup.capabilities.calls_other_databases {
                let tables = other_databases::behind_view(sql, self.lookup.info);
                next.extend(tables.into_iter().map(Access::WriteElsewhere));
            }
        }
        for trigger in self.lookup.triggers(relation) {
            next.push(Access::Body(Code::of(relation, &trigger.body)));
        }
        let key_actions = if self.schema.replaces_on_conflict(relation) {
            KeyActions::OnUpdateOrDelete
        } else {
            actions
        };
        next.push(Access::Cascade(relation.clone(), key_actions));
        next
    }

    fn of_cascade(&self, parent: &Name, actions: KeyActions) -> Vec<Access<'a>> {
        let onward = match actions {
            KeyActions::None => return Vec::new(),
            KeyActions::EveryKey => KeyActions::EveryKey,
            // `ON DELETE SET NULL` updates the child, so the kind of write is not passed on.
            _ => KeyActions::OnUpdateOrDelete,
        };
        let mut next = Vec::new();
        for (child, key) in self.lookup.foreign_keys_into(parent) {
            if actions.change_child_of(key) {
                next.push(Access::Write(child.clone(), onward));
            }
        }
        for key in self.opaque.incoming_keys(parent) {
            if actions.change_child_elsewhere(key) {
                next.push(Access::WriteElsewhere(key.child.clone()));
            }
        }
        for child in self.schema.new_referrers(parent) {
            next.push(Access::Write(child, onward));
        }
        for synonym in self.schema.synonyms(parent) {
            next.push(Access::Cascade(synonym.clone(), actions));
        }
        next
    }

    fn of_call(&self, name: &Name) -> Vec<Access<'a>> {
        let mut next = Vec::new();
        let mut is_unknown = self.opaque.is_opaque_routine(name);
        if let Some(library) = self.opaque.library_of(name) {
            next.extend(library.tables.iter().cloned().map(Access::any_write));
        }
        for definition in self.schema.new_bodies(name) {
            is_unknown |= self.opaque.defines_opaque_routine(definition);
        }
        for routine in self.lookup.objects(ObjectKind::Routine, name) {
            next.push(Access::Evaluate(routine.id.clone()));
            is_unknown |= search_path::is_changed_by_body(&routine.body, self.lookup.info.dialect);
            for schema in self.resolver.search_path_of(routine) {
                next.push(Access::Body(Code {
                    sql: &routine.body,
                    schema: Some(schema),
                }));
            }
        }
        for sql in self.schema.bodies(ObjectKind::Routine, name) {
            // Such a routine builds SQL as it runs.
            is_unknown |= Words::new(sql).has("execute");
            next.push(Access::Body(Code::of(name, sql)));
        }
        next.extend(self.schema.synonyms(name).iter().cloned().map(Access::Call));
        if is_unknown {
            next.push(Access::Unknown);
        }
        next
    }

    fn of_read(&self, relation: &Name) -> Vec<Access<'a>> {
        let mut next = implicit_calls::of_expressions(self.lookup, relation);
        if self.opaque.is_opaque(ObjectKind::View, relation) {
            next.push(Access::Unknown);
        }
        for sql in self.schema.bodies(ObjectKind::View, relation) {
            next.push(Access::Query(Code::of(relation, sql)));
        }
        for synonym in self.schema.synonyms(relation) {
            next.push(Access::Read(synonym.clone()));
        }
        next
    }

    fn of_body(&self, code: &Code<'a>) -> Vec<Access<'a>> {
        let words = Words::new(code.sql);
        let mut next = self.of_names(&words, code, Access::any_write);
        if self.lookup.capabilities.calls_other_databases {
            let tables = other_databases::written_by(code.sql, self.lookup.info);
            next.extend(tables.into_iter().map(Access::WriteElsewhere));
        }
        if self.opaque.calls_another_database(&words) {
            next.push(Access::Unknown);
        }
        next
    }

    /// A call of each routine among the `words` of `code`, and a `use_of` each table and view.
    fn of_names(
        &self,
        words: &Words,
        code: &Code<'a>,
        use_of: fn(Name) -> Access<'a>,
    ) -> Vec<Access<'a>> {
        let mut next = Vec::new();
        for object in self.lookup.mentioned(words) {
            if self.is_visible(&object.id.name, words, code) {
                next.extend(Access::of_mention(object, use_of));
            }
        }
        for routine in self.opaque.library_calls(words) {
            if self.is_visible(routine, words, code) {
                next.push(Access::Call(routine.clone()));
            }
        }
        if self.lookup.capabilities.has_large_objects && words.has_any(LARGE_OBJECT_WRITERS) {
            next.push(Access::Write(large_object_table(), KeyActions::None));
        }
        for routine in self.schema.new_routines() {
            if words.has(&routine.name) {
                next.push(Access::Call(routine.clone()));
            }
        }
        for relation in self.schema.new_relations() {
            if words.has(&relation.name) {
                next.push(use_of(relation.clone()));
            }
        }
        next
    }

    /// Whether `code`, which has the last part of `name` among its `words`, may mean that object.
    fn is_visible(&self, name: &Name, words: &Words, code: &Code<'a>) -> bool {
        let Some(schema) = &name.schema else {
            return true;
        };
        name.schema == code.schema || self.resolver.searches(schema) || words.has(schema)
    }
}
