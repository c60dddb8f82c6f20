//! What each effect of a statement does to the objects that existed before the run's statements.

use std::collections::BTreeSet;
use std::slice;

use migrate_plan::sql::SqlText;
use migrate_plan::{Change, Effect, Fact, Name, ObjectKind, Statement, Write};

use super::access::{Access, KeyActions, LARGE_OBJECT_WRITERS, large_object_table};
use super::builder::WriteSetBuilder;
use super::columns;
use super::implicit_calls;
use super::lookup::CatalogLookup;
use super::opaque::OpaqueCode;
use super::propagation::WritePropagation;
use super::resolver::NameResolver;
use super::words::Words;
use crate::model::ObjectId;

/// Traces the effects of one statement.
pub(super) struct EffectTracer<'t, 'a> {
    pub lookup: CatalogLookup<'a>,
    pub resolver: &'t NameResolver<'a>,
    pub builder: &'t mut WriteSetBuilder<'a>,
    pub propagation: &'t mut WritePropagation<'a>,
    pub statement: &'a Statement,
}

impl<'a> EffectTracer<'_, 'a> {
    pub fn trace(&mut self, effect: &Effect) {
        match effect {
            Effect::Create { kind, name, on } => self.create(*kind, name, on.as_ref()),
            Effect::Alter { kind, name, change } => self.alter(*kind, name, change),
            Effect::Rename { kind, from, to } => self.rename(*kind, from, to),
            Effect::Drop {
                kind,
                name,
                on,
                cascade,
            } => self.drop(*kind, name, on.as_ref(), *cascade),
            Effect::Write { table, how } => self.write(table, *how),
            Effect::Call { name } => self.call(name),
            Effect::RenumberRows => self.renumber_rows(),
            // This concerns the whole file, so the caller deals with it.
            Effect::Unknown => {}
        }
    }

    fn create(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>) {
        let names = self.resolve_target(name);
        let may_replace = matches!(
            kind,
            ObjectKind::View | ObjectKind::Routine | ObjectKind::Trigger | ObjectKind::Event
        );
        if may_replace {
            self.builder.mark_redefined(self.lookup.ids(kind, &names));
        }
        let owners = match on {
            Some(table) => self.resolve_target(table),
            None => Vec::new(),
        };
        for table in self.builder.tables_named(&owners) {
            self.builder.mark_changed(&table).is_altered = true;
        }
        match kind {
            ObjectKind::Table => self.create_table(&names),
            ObjectKind::Trigger => self.define_body(kind, &owners),
            ObjectKind::Routine | ObjectKind::View => self.define_body(kind, &names),
            ObjectKind::Event => self.schedule_event(&names),
            _ => {}
        }
    }

    fn create_table(&mut self, names: &[Name]) {
        for name in names {
            self.propagation
                .schema_mut()
                .create_table(name, &self.statement.sql);
        }
        for table in self.builder.tables_named(names) {
            // With its old name in use again, a renamed table can no longer be told by its name.
            if self.builder.was_renamed(&table) {
                self.builder.mark_rewritten(&table);
            }
        }
    }

    fn define_body(&mut self, kind: ObjectKind, names: &[Name]) {
        for name in names {
            let schema = self.propagation.schema_mut();
            schema.define_body(kind, name, &self.statement.sql);
        }
    }

    /// An event may fire at once, so its body counts as run unless the statement disables it.
    fn schedule_event(&mut self, names: &[Name]) {
        let sql = &self.statement.sql;
        let text = SqlText::new(sql, self.lookup.info.dialect);
        let tokens = text.tokens();
        let mut options = tokens.iter().take_while(|token| !token.is("do"));
        if options.any(|token| token.is("disable")) {
            return;
        }
        let mut accesses = vec![Access::body(sql)];
        for name in names {
            for event in self.lookup.objects(ObjectKind::Event, name) {
                accesses.push(Access::body(&event.body));
            }
        }
        self.follow(accesses);
    }

    fn alter(&mut self, kind: ObjectKind, name: &Name, change: &Change) {
        let names = self.resolve_target(name);
        if kind == ObjectKind::Event {
            self.schedule_event(&names);
        }
        let altered = self.lookup.ids(kind, &names);
        if matches!(change, Change::Lossy | Change::AddEnumValue) {
            self.builder.mark_destroyed(altered);
        } else if kind != ObjectKind::Table {
            self.builder.mark_redefined(altered);
        }
        if *change == Change::Definition && self.lookup.capabilities.lists_constraints {
            self.redefine_mentioned_constraints(&names);
        }
        if *change == Change::Lossy && kind != ObjectKind::Table {
            self.rewrite_dependent_tables(kind, &names);
            return;
        }
        for name in &names {
            self.propagation
                .schema_mut()
                .define_table(name, &self.statement.sql);
        }
        for table in self.tables_with_children(&names) {
            self.alter_table(&table, change);
            self.evaluate_for_each_row(&table, change);
        }
    }

    /// Undo would have to add a constraint again that the statement drops.
    fn redefine_mentioned_constraints(&mut self, owners: &[Name]) {
        let mut constraints = Vec::new();
        for object in self.lookup.mentioned(&Words::new(&self.statement.sql)) {
            let needs_owner = object.depends_on.iter().any(|id| owners.contains(&id.name));
            if object.id.kind == ObjectKind::Other && needs_owner {
                constraints.push(object.id.clone());
            }
        }
        self.builder.mark_redefined(constraints);
    }

    fn alter_table(&mut self, name: &Name, change: &Change) {
        let Some(table) = self.lookup.catalog().get(&ObjectId::table(name)) else {
            return;
        };
        let impact = self.builder.mark_changed(name);
        impact.is_altered = true;
        let loses_values = columns::loses_values(change, table, impact);
        if let Change::RenameColumn { from, to } = change {
            columns::record_rename(from, to, table, impact);
        }
        if !loses_values {
            return;
        }
        if columns::only_changes_columns(change, &self.statement.sql) {
            self.builder.mark_reshaped(name);
        } else {
            self.builder.mark_rewritten(name);
        }
    }

    /// A change that fills or checks the rows runs the table's checks and the new types' code.
    fn evaluate_for_each_row(&mut self, table: &Name, change: &Change) {
        let visits_rows = matches!(
            change,
            Change::AddColumn { .. } | Change::Lossy | Change::ValidateConstraint
        );
        if !visits_rows || !self.propagation.schema().reads_can_write() {
            return;
        }
        let mut accesses = implicit_calls::of_expressions(self.lookup, table);
        for object in self.lookup.mentioned(&Words::new(&self.statement.sql)) {
            if object.id.kind == ObjectKind::Type {
                accesses.push(Access::Evaluate(object.id.clone()));
            }
        }
        self.follow(accesses);
    }

    fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) {
        if kind == ObjectKind::Schema {
            self.move_contents_of_schema(&from.name, &to.name);
        }
        let sources = self.resolve_target(from);
        let all_moved = self.builder.tables_named(&sources);
        let stays_in_schema = to.schema.is_none() && self.lookup.capabilities.has_schemas;
        for source in &sources {
            let mut new_name = to.clone();
            if stays_in_schema {
                new_name.schema.clone_from(&source.schema);
            }
            for target in self.resolve_target(&new_name) {
                self.propagation.schema_mut().rename(kind, source, &target);
                self.rename_tables(source, &target, &all_moved);
            }
        }
    }

    fn move_contents_of_schema(&mut self, from: &str, to: &str) {
        let objects = self.lookup.catalog().objects();
        let contents: BTreeSet<_> = objects
            .map(|object| &object.id.name)
            .filter(|name| name.schema.as_deref() == Some(from))
            .collect();
        for name in contents {
            self.rename(ObjectKind::Table, name, &Name::qualified(to, &name.name));
        }
    }

    /// `all_moved` are the tables that the statement may rename, under any reading of its names.
    fn rename_tables(&mut self, source: &Name, target: &Name, all_moved: &[Name]) {
        let moved = self.builder.tables_named(slice::from_ref(source));
        let mut displaced = self.builder.tables_named(slice::from_ref(target));
        displaced.retain(|table| !all_moved.contains(table));
        for table in &moved {
            self.builder.mark_renamed(table, target);
            if self.lookup.capabilities.has_shadow_tables {
                self.rename_shadow_tables(table, target);
            }
        }
        // Once a name has stood for two tables, undo cannot tell by it which of them is which.
        if !displaced.is_empty() {
            for table in displaced.iter().chain(&moved) {
                self.builder.mark_rewritten(table);
            }
        }
    }

    /// A shadow table's name is that of its virtual table with a suffix, and follows it.
    fn rename_shadow_tables(&mut self, name: &Name, target: &Name) {
        let Some(table) = self.lookup.catalog().table(name) else {
            return;
        };
        for shadow in &table.children {
            let suffix = shadow.name.get(name.name.len()..).unwrap_or_default();
            let new_name = Name::bare(format!("{}{suffix}", target.name));
            self.builder.mark_changed(shadow).later_names.push(new_name);
        }
    }

    fn drop(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>, cascade: bool) {
        let catalog = self.lookup.catalog();
        let names = self.resolve_target(name);
        let dropped = self.lookup.ids(kind, &names);
        let mut owners: Vec<_> = dropped
            .iter()
            .filter_map(|id| catalog.get(id)?.part_of.clone())
            .collect();
        if let Some(table) = on {
            owners.extend(self.builder.tables_named(&self.resolver.candidates(table)));
        }
        for owner in owners {
            if catalog.table(&owner).is_some() {
                self.builder.mark_changed(&owner);
            }
        }
        self.builder.mark_destroyed(dropped);
        if kind == ObjectKind::Table {
            self.drop_table(names);
        } else if cascade {
            self.rewrite_dependent_tables(kind, &names);
        }
    }

    fn drop_table(&mut self, names: Vec<Name>) {
        for table in self.tables_with_children(&names) {
            self.builder.mark_rewritten(&table);
        }
        if self.lookup.capabilities.drop_table_deletes_rows {
            let cascade = |name| Access::Cascade(name, KeyActions::OnDelete);
            self.follow(names.into_iter().map(cascade).collect());
        }
    }

    fn rewrite_dependent_tables(&mut self, kind: ObjectKind, names: &[Name]) {
        let objects = self.lookup.ids(kind, names);
        if objects.is_empty() {
            return;
        }
        for id in self.lookup.catalog().with_dependents(objects) {
            if id.kind == ObjectKind::Table {
                self.builder.mark_rewritten(&id.name);
            }
        }
    }

    fn write(&mut self, table: &Name, how: Write) {
        let actions = match how {
            Write::Insert | Write::Truncate { cascade: false } => KeyActions::None,
            // The plan counts these as updates, but they can also delete rows.
            Write::Update if self.statement.facts.has(Fact::ReplacesRows) => {
                KeyActions::OnUpdateOrDelete
            }
            Write::Update => KeyActions::OnUpdate,
            Write::Delete => KeyActions::OnDelete,
            Write::Truncate { cascade: true } => KeyActions::EveryKey,
        };
        let opaque = OpaqueCode::new(self.lookup);
        let mut accesses = Vec::new();
        for name in self.resolve_target(table) {
            if opaque.is_foreign_table(&name) {
                self.builder.mark_elsewhere(&name);
            }
            if how == Write::Update {
                self.note_assigned_columns(&name);
            }
            accesses.push(Access::Write(name, actions));
        }
        self.follow(accesses);
    }

    fn note_assigned_columns(&mut self, table: &Name) {
        for table in self.tables_with_children(slice::from_ref(table)) {
            let assigned = columns::assigned(&self.statement.sql, self.lookup.info.dialect);
            let impact = self.builder.mark_changed(&table);
            impact.assigned_columns.extend(assigned);
        }
    }

    fn call(&mut self, routine: &Name) {
        let candidates = self.resolver.candidates(routine);
        let mut accesses: Vec<_> = candidates.into_iter().map(Access::Call).collect();
        if self.lookup.capabilities.has_large_objects
            && LARGE_OBJECT_WRITERS.contains(&routine.name.as_str())
        {
            let table = large_object_table();
            self.builder.mark_named(&table);
            accesses.push(Access::Write(table, KeyActions::None));
        }
        self.follow(accesses);
    }

    fn renumber_rows(&mut self) {
        for (name, table) in self.lookup.catalog().tables() {
            if table.loose_rowids {
                self.builder.mark_rewritten(name);
            }
        }
    }

    /// Returns the full names that `name` may stand for, and notes that the statement changes them.
    fn resolve_target(&mut self, name: &Name) -> Vec<Name> {
        let candidates = self.resolver.candidates(name);
        for candidate in &candidates {
            self.builder.mark_named(candidate);
        }
        candidates
    }

    /// The existing tables of these names, with their partitions, heirs and shadow tables.
    fn tables_with_children(&self, names: &[Name]) -> BTreeSet<Name> {
        let mut tables = self.builder.tables_named(names);
        for name in names {
            tables.extend(self.propagation.schema().new_children(name));
        }
        self.lookup.with_children(tables)
    }

    fn follow(&mut self, accesses: Vec<Access<'a>>) {
        self.propagation
            .follow(accesses, self.resolver, self.builder);
    }
}
