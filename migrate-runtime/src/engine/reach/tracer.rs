//! Walks statements in order, and follows each effect through renames, cascades, triggers and routines.

use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::{Change, Dialect, Effect, Name, ObjectKind, Statement, StatementKind, Write};

use super::index::Reach;
use super::scope::Scope;
use super::words::Words;
use super::{Footprint, Touched, folded, is_unknown};
use crate::catalog::ObjectId;
use crate::engine::stage::{Part, Stage};

/// Which foreign key actions a write can set off.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fires {
    Nothing,
    OnUpdate,
    OnDelete,
    Both,
    EveryKey,
}

/// Work found while following an effect. A queue keeps long chains of cascades off the stack.
enum Lead<'a> {
    Write(Name, Fires),
    Call(Name),
    Body { sql: &'a str, home: Option<String>, may_be_dynamic: bool },
}

pub(super) struct Tracer<'a> {
    reach: &'a Reach<'a>,
    footprint: Footprint,
    position: usize,
    scope: Scope<'a>,
    /// For each name given so far, folded, the existing tables that may go by it.
    aliases: HashMap<Name, Vec<Name>>,
    /// The SQL of routines and views defined so far by their folded names, and of triggers by their table's.
    new_bodies: HashMap<Name, Vec<&'a str>>,
    /// Tables given a foreign key so far, each with the statement that names its parent.
    new_keys: Vec<(Name, Words)>,
    /// What has been followed since the schema last changed.
    followed: HashSet<(Name, Option<Fires>)>,
}

impl<'a> Tracer<'a> {
    pub fn new(reach: &'a Reach<'a>) -> Self {
        Self {
            reach,
            footprint: Footprint::default(),
            position: 0,
            scope: Scope::new(reach),
            aliases: HashMap::new(),
            new_bodies: HashMap::new(),
            new_keys: Vec::new(),
            followed: HashSet::new(),
        }
    }

    pub fn trace(mut self, stages: &[Stage<'a>]) -> Footprint {
        for part in stages.iter().flat_map(|stage| &stage.parts) {
            self.scope.enter_file(part.file.script);
            let mut scanned = false;
            for statement in part.statements() {
                self.scope.follow_use(&statement.sql);
                for effect in &statement.effects {
                    self.apply(effect, statement);
                }
                if is_unknown(statement) && !std::mem::replace(&mut scanned, true) {
                    self.footprint.unknown_at.get_or_insert(self.position);
                    self.assume_the_worst(part);
                }
                self.position += 1;
            }
            for table in &part.file.script.declared_tables {
                for table in self.tables(table) {
                    self.touch(&table);
                }
            }
        }
        self.footprint
    }

    /// After a statement of unknown effect: the header is trusted, and every table that the file names is added.
    fn assume_the_worst(&mut self, part: &Part<'a>) {
        let script = part.file.script;
        let declared = script.declared_tables.iter().flat_map(|table| self.scope.places(table));
        let mut leads: Vec<_> = declared.map(|table| Lead::Write(table, Fires::Both)).collect();
        let vague = script.statements.iter().filter(|statement| {
            statement.kind == StatementKind::Session
                || statement.effects.iter().all(|effect| matches!(effect, Effect::Call { .. }))
                || is_unknown(statement)
        });
        leads.extend(vague.map(|statement| Lead::Body { sql: &statement.sql, home: None, may_be_dynamic: false }));
        self.follow(leads);
    }

    fn apply(&mut self, effect: &Effect, statement: &'a Statement) {
        match effect {
            Effect::Create { kind, name, on } => self.create(*kind, name, on.as_ref(), statement),
            Effect::Alter { kind, name, change } => self.alter(*kind, name, change, statement),
            Effect::Rename { kind, from, to } => self.rename(*kind, from, to),
            Effect::Drop { kind, name, on, cascade } => self.drop(*kind, name, on.as_ref(), *cascade),
            Effect::Write { table, how } => {
                let replaces = || ["replace", "merge"].iter().any(|word| Words::new(&statement.sql).has(word));
                let fires = match how {
                    Write::Insert | Write::Truncate { cascade: false } => Fires::Nothing,
                    Write::Update if replaces() => Fires::Both,
                    Write::Update => Fires::OnUpdate,
                    Write::Delete => Fires::OnDelete,
                    Write::Truncate { cascade: true } => Fires::EveryKey,
                };
                let places = self.name(table);
                self.follow(places.into_iter().map(|table| Lead::Write(table, fires)).collect());
            }
            Effect::Call { name } => self.follow(self.scope.places(name).into_iter().map(Lead::Call).collect()),
            Effect::RenumberRows => {
                for (name, _) in self.reach.catalog.tables().filter(|(_, table)| table.loose_rowids) {
                    self.rewrite(name);
                }
            }
            Effect::Unknown => {}
        }
    }

    fn create(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>, statement: &'a Statement) {
        let places = self.name(name);
        let holders = on.map(|table| self.name(table)).unwrap_or_default();
        for table in holders.iter().flat_map(|place| self.tables_at(place)).collect::<Vec<_>>() {
            self.touch(&table);
        }
        match kind {
            ObjectKind::Table => {
                self.note_keys(&places, statement);
                for table in places.iter().flat_map(|place| self.tables_at(place)).collect::<Vec<_>>() {
                    // With its old name in use again, a renamed table can no longer be told by its name.
                    if self.footprint.tables.get(&table).is_some_and(|touched| !touched.later_names.is_empty()) {
                        self.rewrite(&table);
                    }
                }
            }
            ObjectKind::Trigger | ObjectKind::Routine | ObjectKind::View => {
                for place in if kind == ObjectKind::Trigger { &holders } else { &places } {
                    self.new_bodies.entry(folded(place)).or_default().push(&statement.sql);
                }
                self.followed.clear();
            }
            _ => {}
        }
    }

    fn note_keys(&mut self, tables: &[Name], statement: &Statement) {
        // Only a table that exists already has rows to lose.
        let existing: Vec<_> = tables.iter().flat_map(|place| self.tables_at(place)).collect();
        for table in existing {
            let words = Words::new(&statement.sql);
            if words.has("references") {
                self.new_keys.push((table, words));
                self.followed.clear();
            }
        }
    }

    fn alter(&mut self, kind: ObjectKind, name: &Name, change: &Change, statement: &Statement) {
        let places = self.name(name);
        if kind != ObjectKind::Table && *change == Change::Lossy {
            return self.rewrite_dependents(kind, &places);
        }
        self.note_keys(&places, statement);
        for table in self.reach.with_children(places.iter().flat_map(|place| self.tables_at(place)).collect()) {
            let columns = self.reach.catalog.table(&table).map_or(&[][..], |table| &table.columns);
            let touched = self.touch(&table);
            let same = |left: &str, right: &str| left.eq_ignore_ascii_case(right);
            let was_used = |name: &str| {
                touched.later_columns.iter().any(|(before, later)| same(before, name) || same(later, name))
            };
            let lossy = match change {
                Change::Lossy => true,
                Change::AddColumn { column } => was_used(column),
                Change::RenameColumn { from, to } => {
                    let reused = !same(from, to) && (was_used(to) || columns.iter().any(|column| same(column, to)));
                    let renamed = touched.later_columns.iter().find(|(_, later)| same(later, from));
                    let exact = || columns.iter().find(|column| *column == from);
                    let original = renamed.map(|(before, _)| before).or_else(exact);
                    let original = original.or_else(|| columns.iter().find(|column| same(column, from))).cloned();
                    touched.later_columns.extend(original.map(|original| (original, to.clone())));
                    reused
                }
                Change::AddEnumValue | Change::ValidateConstraint | Change::Definition => false,
            };
            if lossy {
                self.rewrite(&table);
            }
        }
    }

    fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) {
        self.followed.clear();
        if kind == ObjectKind::Schema {
            let inside = |name: &&Name| name.schema.as_ref() == Some(&from.name);
            let names = self.reach.catalog.objects().map(|object| &object.id.name).filter(inside);
            for name in names.collect::<BTreeSet<_>>() {
                self.rename(ObjectKind::Table, name, &Name::qualified(&to.name, &name.name));
            }
        }
        for place in self.name(from) {
            let stays = to.schema.is_none() && self.reach.dialect == Dialect::Postgres;
            let to = if stays { Name { schema: place.schema.clone(), name: to.name.clone() } } else { to.clone() };
            for target in self.name(&to) {
                let bodies = self.new_bodies.get(&folded(&place)).cloned().unwrap_or_default();
                self.new_bodies.entry(folded(&target)).or_default().extend(bodies);
                let (moved, mut displaced) = (self.tables_at(&place), self.tables_at(&target));
                displaced.retain(|table| !moved.contains(table));
                for table in &moved {
                    self.touch(table).later_names.push(target.clone());
                    self.aliases.entry(folded(&target)).or_default().push(table.clone());
                    self.rename_shadows(table, &target);
                }
                for table in displaced.iter().chain(moved.iter().filter(|_| !displaced.is_empty())) {
                    self.rewrite(table);
                }
            }
        }
    }

    /// SQLite renames a virtual table's shadow tables with it.
    fn rename_shadows(&mut self, table: &Name, target: &Name) {
        let children = self.reach.catalog.table(table).into_iter().flat_map(|table| &table.children);
        for shadow in children.filter(|_| self.reach.dialect == Dialect::Sqlite) {
            let suffix = shadow.name.get(table.name.len()..).unwrap_or_default();
            self.touch(shadow).later_names.push(Name::bare(format!("{}{suffix}", target.name)));
        }
    }

    fn drop(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>, cascade: bool) {
        let places = self.name(name);
        let dropped = self.reach.objects(kind, &places);
        let holders = dropped.iter().filter_map(|object| object.part_of.clone());
        for table in holders.chain(on.into_iter().flat_map(|table| self.tables(table))).collect::<Vec<_>>() {
            if self.reach.catalog.table(&table).is_some() {
                self.touch(&table);
            }
        }
        if kind == ObjectKind::Table {
            // SQLite deletes the rows first, with the actions of their foreign keys.
            let fires = if self.reach.dialect == Dialect::Sqlite { Fires::OnDelete } else { Fires::Nothing };
            for table in self.reach.with_children(places.iter().flat_map(|place| self.tables_at(place)).collect()) {
                self.rewrite(&table);
                self.follow(self.cascades(&table, fires));
            }
        } else if cascade {
            self.rewrite_dependents(kind, &places);
        }
    }

    fn rewrite_dependents(&mut self, kind: ObjectKind, places: &[Name]) {
        let seeds: Vec<ObjectId> = self.reach.objects(kind, places).iter().map(|object| object.id.clone()).collect();
        if !seeds.is_empty() {
            for id in self.reach.catalog.with_dependents(seeds).iter().filter(|id| id.kind == ObjectKind::Table) {
                self.rewrite(&id.name);
            }
        }
    }

    fn follow(&mut self, mut leads: Vec<Lead<'a>>) {
        while let Some(lead) = leads.pop() {
            match lead {
                Lead::Write(place, fires) if self.followed.insert((place.clone(), Some(fires))) => {
                    leads.extend(self.bodies(ObjectKind::View, &place));
                    for table in self.reach.with_children(self.tables_at(&place)) {
                        self.rewrite(&table);
                        leads.extend(self.cascades(&table, fires));
                        leads.extend(self.bodies(ObjectKind::View, &table));
                    }
                }
                Lead::Call(place) if self.followed.insert((place.clone(), None)) => {
                    leads.extend(self.bodies(ObjectKind::Routine, &place));
                }
                Lead::Body { sql, home, may_be_dynamic } => leads.extend(self.scan(sql, home, may_be_dynamic)),
                Lead::Write(..) | Lead::Call(_) => {}
            }
        }
    }

    /// The SQL that runs when the routine at `place` is called, or the table or view there is written to.
    fn bodies(&self, kind: ObjectKind, place: &Name) -> Vec<Lead<'a>> {
        let may_be_dynamic = kind == ObjectKind::Routine;
        let triggers = self.reach.triggers.get(place).filter(|_| !may_be_dynamic).into_iter().flatten().copied();
        let stored = self.reach.objects(kind, std::slice::from_ref(place)).into_iter().chain(triggers);
        let new = self.new_bodies.get(&folded(place)).into_iter().flatten().copied();
        let bodies = stored.map(|object| object.body.as_str()).chain(new);
        bodies.map(|sql| Lead::Body { sql, home: place.schema.clone(), may_be_dynamic }).collect()
    }

    fn scan(&mut self, sql: &str, home: Option<String>, may_be_dynamic: bool) -> Vec<Lead<'a>> {
        let words = Words::new(sql);
        if may_be_dynamic && words.has("execute") {
            self.footprint.unknown_at.get_or_insert(self.position);
        }
        let visible = |name: &Name| {
            name.schema == home
                || name.schema.as_ref().is_none_or(|schema| self.scope.searches(schema) || words.has(schema))
        };
        let stored = self.reach.mentioned(&words).into_iter().filter(|object| visible(&object.id.name));
        let stored = stored.filter_map(|object| match object.id.kind {
            ObjectKind::Table | ObjectKind::View => Some(Lead::Write(object.id.name.clone(), Fires::Both)),
            ObjectKind::Routine => Some(Lead::Call(object.id.name.clone())),
            _ => None,
        });
        let new = self.new_bodies.keys().chain(self.aliases.keys()).filter(|name| words.has(&name.name));
        stored.chain(new.map(|name| Lead::Write(name.clone(), Fires::Both))).collect()
    }

    fn cascades(&self, parent: &Name, fires: Fires) -> Vec<Lead<'a>> {
        let stored = self.reach.referrers.get(parent).into_iter().flatten().filter(|(_, key)| match fires {
            Fires::Nothing => false,
            Fires::OnUpdate => key.acts_on_update,
            Fires::OnDelete => key.acts_on_delete,
            Fires::Both => key.acts_on_update || key.acts_on_delete,
            Fires::EveryKey => true,
        });
        let later = self.footprint.tables.get(parent).into_iter().flat_map(|touched| &touched.later_names);
        let names: Vec<_> = later.chain([parent]).collect();
        let new = self
            .new_keys
            .iter()
            .filter(|(_, words)| fires != Fires::Nothing && names.iter().any(|name| words.has(&name.name)));
        let onward = if fires == Fires::EveryKey { fires } else { Fires::Both };
        let children = stored.map(|(child, _)| *child).chain(new.map(|(child, _)| child));
        children.map(|child| Lead::Write(child.clone(), onward)).collect()
    }

    /// Notes that a statement changes what `name` refers to, and returns the places it may be.
    fn name(&mut self, name: &Name) -> Vec<Name> {
        let places = self.scope.places(name);
        for place in &places {
            let is_new = self.footprint.named.insert(folded(place));
            if is_new && place.schema.is_some() && self.reach.dialect != Dialect::Postgres {
                self.footprint.elsewhere.push((place.clone(), self.position));
            }
        }
        places
    }

    fn tables(&self, name: &Name) -> Vec<Name> {
        self.scope.places(name).iter().flat_map(|place| self.tables_at(place)).collect()
    }

    /// The existing tables that may go by this full name by now.
    fn tables_at(&self, place: &Name) -> Vec<Name> {
        let stored = self.reach.objects(ObjectKind::Table, std::slice::from_ref(place));
        let renamed = self.aliases.get(&folded(place)).into_iter().flatten();
        stored.iter().map(|object| &object.id.name).chain(renamed).cloned().collect()
    }

    fn touch(&mut self, table: &Name) -> &mut Touched {
        self.footprint.named.insert(folded(table));
        self.footprint.tables.entry(table.clone()).or_default()
    }

    fn rewrite(&mut self, table: &Name) {
        let position = self.position;
        self.touch(table).rewritten_at.get_or_insert(position);
    }
}
