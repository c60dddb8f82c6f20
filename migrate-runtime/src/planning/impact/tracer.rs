//! Walks the statements in order, and finds the first whose effect nobody can know.

use std::collections::HashSet;

use migrate_plan::{Effect, Fact, Name, ObjectKind, Script, Statement, StatementKind, Verb};

use super::access::Access;
use super::builder::WriteSetBuilder;
use super::effects::EffectTracer;
use super::lookup::CatalogLookup;
use super::opaque::OpaqueCode;
use super::propagation::WritePropagation;
use super::resolver::NameResolver;
use super::statement::{
    has_unknown_effect, may_leave_temporary_code, only_calls, runs_a_query, writes_in_one_way,
};
use crate::model::{WriteSet, controls_transaction};
use crate::planning::stage::{Part, Stage};

pub(super) struct Tracer<'a> {
    lookup: CatalogLookup<'a>,
    opaque: OpaqueCode<'a>,
    session_sql: &'a [String],
    builder: WriteSetBuilder<'a>,
    propagation: WritePropagation<'a>,
    /// Whether an extension has been created whose routines the catalog does not know.
    has_new_extension: bool,
    has_new_event_trigger: bool,
    /// The names that the statements so far have given to anything, in lower case.
    new_names: HashSet<String>,
}

impl<'a> Tracer<'a> {
    pub fn new(lookup: CatalogLookup<'a>, session_sql: &'a [String]) -> Self {
        Self {
            lookup,
            opaque: OpaqueCode::new(lookup),
            session_sql,
            builder: WriteSetBuilder::new(lookup),
            propagation: WritePropagation::new(lookup),
            has_new_extension: false,
            has_new_event_trigger: false,
            new_names: HashSet::new(),
        }
    }

    pub fn trace(mut self, stages: &[Stage<'a>]) -> WriteSet {
        for part in stages.iter().flat_map(|stage| &stage.parts) {
            self.trace_part(part);
        }
        let mut write_set = self.builder.finish();
        write_set.writes_in_one_way = writes_in_one_way(stages.iter().flat_map(Stage::statements));
        write_set
    }

    fn trace_part(&mut self, part: &Part<'a>) {
        let script = part.file.script;
        let mut resolver = NameResolver::for_file(self.lookup, self.session_sql, script);
        let mut has_assumed_the_worst = false;
        // A search path outlasts the commit that ends a stage, and so does temporary code.
        for statement in part.earlier_statements() {
            self.check_search_path(statement, &resolver);
            if may_leave_temporary_code(statement) {
                self.trace_statement(statement, &resolver);
                if has_unknown_effect(statement) && !has_assumed_the_worst {
                    self.assume_the_worst(script, &resolver);
                    has_assumed_the_worst = true;
                }
            }
        }
        let attaches = |statement: &Statement| statement.facts.verb == Verb::Attach;
        let mut has_attached = part.earlier_statements().iter().any(attaches);
        for statement in part.statements() {
            resolver.follow_use(&statement.facts);
            self.trace_statement(statement, &resolver);
            if has_attached {
                self.check_attached_databases(statement);
            }
            has_attached |= attaches(statement);
            let is_unknown =
                has_unknown_effect(statement) && !self.has_followed_call(statement, &resolver);
            if is_unknown && !has_assumed_the_worst {
                self.assume_the_worst(script, &resolver);
                has_assumed_the_worst = true;
            }
            self.builder.next_statement();
        }
        for declared in &script.declared_tables {
            for table in self.builder.tables_named(&resolver.candidates(declared)) {
                self.builder.mark_changed(&table);
            }
        }
    }

    fn trace_statement(&mut self, statement: &'a Statement, resolver: &NameResolver<'a>) {
        if self.fires_event_trigger(statement) {
            self.builder.mark_unknown();
        }
        if self.calls_opaque_routine(statement, resolver) {
            self.builder.mark_unknown();
            // Such a routine is likely to work on the tables that a bare call of it names, and only
            // those can be restored. Any other table is compared, and reported if it differs.
            if only_calls(statement) {
                self.follow(vec![Access::body(&statement.sql)], resolver);
            }
        }
        let mut effects = EffectTracer {
            lookup: self.lookup,
            resolver,
            builder: &mut self.builder,
            propagation: &mut self.propagation,
            statement,
        };
        for effect in &statement.effects {
            effects.trace(effect);
        }
        for effect in &statement.effects {
            if let Effect::Create { name, .. } | Effect::Rename { to: name, .. } = effect {
                self.new_names.insert(name.name.to_lowercase());
            }
        }
        if self.propagation.schema().reads_can_write() && runs_a_query(statement) {
            self.follow(vec![Access::query(&statement.sql)], resolver);
        }
        self.check_search_path(statement, resolver);
        self.has_new_event_trigger |= statement.facts.has(Fact::CreatesEventTrigger);
        self.has_new_extension |= self.adds_unknown_routines(statement);
    }

    /// The build cannot know what a `CALL` does, but the catalog has the procedure's body. Where
    /// each change of schema commits, one that cannot commit only writes the tables that it names.
    fn has_followed_call(&self, statement: &Statement, resolver: &NameResolver<'a>) -> bool {
        let Some(Effect::Call { name }) = statement.effects.first() else {
            return false;
        };
        let schema = self.propagation.schema();
        let mut candidates = resolver.candidates(name).into_iter();
        statement.facts.verb == Verb::Call
            && !self.lookup.capabilities.has_transactional_ddl
            && !self.builder.may_commit()
            && candidates.any(|routine| schema.has_routine(&routine))
    }

    /// SQLite looks in the attached databases for a bare name that the main one lacks.
    fn check_attached_databases(&mut self, statement: &Statement) {
        for effect in &statement.effects {
            let name = match effect {
                Effect::Write { table: name, .. }
                | Effect::Rename { from: name, .. }
                | Effect::Drop { name, .. }
                | Effect::Alter { name, .. } => name,
                _ => continue,
            };
            let is_bare = name.schema.is_none() && !name.name.is_empty();
            let is_in_main = !self.lookup.in_any_schema(&name.name).is_empty()
                || self.new_names.contains(&name.name.to_lowercase());
            if is_bare && !is_in_main {
                self.builder.mark_elsewhere(name);
            }
        }
    }

    fn check_search_path(&mut self, statement: &Statement, resolver: &NameResolver<'a>) {
        if resolver.hides_search_path(statement) && runs_a_query(statement) {
            self.builder.mark_unknown();
        }
    }

    fn fires_event_trigger(&self, statement: &Statement) -> bool {
        let changes_schema = matches!(
            statement.kind,
            StatementKind::Schema | StatementKind::OutsideTransaction
        );
        if !changes_schema {
            return false;
        }
        self.has_new_event_trigger || self.opaque.fires_writing_event_trigger(&statement.sql)
    }

    fn calls_opaque_routine(&self, statement: &Statement, resolver: &NameResolver<'a>) -> bool {
        for effect in &statement.effects {
            let Effect::Call { name } = effect else {
                continue;
            };
            let candidates = resolver.candidates(name);
            let is_opaque = candidates
                .iter()
                .any(|routine| self.opaque.is_opaque_routine(routine));
            if is_opaque || self.may_call_new_extension(statement, &candidates) {
                return true;
            }
        }
        false
    }

    /// After a new extension, a routine that nothing describes may be one of the extension's.
    fn may_call_new_extension(&self, statement: &Statement, candidates: &[Name]) -> bool {
        let schema = self.propagation.schema();
        self.has_new_extension
            && runs_a_query(statement)
            && !candidates.iter().any(|name| schema.has_routine(name))
    }

    fn adds_unknown_routines(&self, statement: &Statement) -> bool {
        statement.effects.iter().any(|effect| match effect {
            Effect::Create {
                kind: ObjectKind::Extension,
                name,
                ..
            } => self.opaque.brings_unknown_routines(name),
            _ => false,
        })
    }

    /// For a statement of unknown effect: it may write every table that the header declares, and
    /// every table named by a statement that could have prepared its work.
    fn assume_the_worst(&mut self, script: &'a Script, resolver: &NameResolver<'a>) {
        self.builder.mark_unknown();
        let mut accesses = Vec::new();
        for declared in &script.declared_tables {
            for table in resolver.candidates(declared) {
                accesses.push(Access::any_write(table));
            }
        }
        for statement in &script.statements {
            let may_hold_dynamic_sql = statement.kind == StatementKind::Session
                || (only_calls(statement) && !controls_transaction(statement))
                || has_unknown_effect(statement);
            if may_hold_dynamic_sql {
                accesses.push(Access::body(&statement.sql));
            }
        }
        self.follow(accesses, resolver);
    }

    fn follow(&mut self, accesses: Vec<Access<'a>>, resolver: &NameResolver<'a>) {
        self.propagation
            .follow(accesses, resolver, &mut self.builder);
    }
}
