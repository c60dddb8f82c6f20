//! Walks statements in order, and notes what each effect does to the tables that existed before them.

use std::collections::{BTreeSet, HashMap};

use migrate_plan::{Change, Dialect, Effect, Name, ObjectKind, Statement, StatementKind, Write};

use super::lookup::ImpactAnalyzer;
use super::restated::is_stored_as;
use super::scope::Scope;
use super::spread::{Fires, Lead, Spread, large_objects_written_by};
use super::words::Words;
use super::{TableImpact, WriteSet, folded, is_unknown};
use crate::model::ObjectId;
use crate::planning::stage::{Part, Stage};
use crate::support::sql::starts_with_word;

/// What the statements begin with that name views and routines without running them.
const DEFINING_WORDS: &str = "create alter drop rename comment grant revoke";

pub(super) struct Tracer<'a> {
    reach: &'a ImpactAnalyzer<'a>,
    write_set: WriteSet,
    position: usize,
    scope: Scope<'a>,
    spread: Spread<'a>,
    /// For each name given so far, folded, the existing tables that may go by it.
    aliases: HashMap<Name, Vec<Name>>,
    /// Whether an extension has been created whose routines the catalog does not know.
    has_new_extension: bool,
    has_new_event_trigger: bool,
}

impl<'a> Tracer<'a> {
    pub fn new(reach: &'a ImpactAnalyzer<'a>) -> Self {
        Self {
            reach,
            write_set: WriteSet::default(),
            position: 0,
            scope: Scope::new(reach),
            aliases: HashMap::new(),
            has_new_extension: false,
            has_new_event_trigger: false,
            spread: Spread::new(reach),
        }
    }

    pub fn trace(mut self, stages: &[Stage<'a>]) -> WriteSet {
        for part in stages.iter().flat_map(|stage| &stage.parts) {
            self.scope.enter_file(part.file.script);
            part.earlier_statements()
                .iter()
                .for_each(|statement| self.mind_the_path(statement));
            let mut scanned = false;
            for statement in part.statements() {
                self.scope.follow_use(&statement.sql);
                if self.fires_an_event_trigger(statement) {
                    self.write_set.unknown_at.get_or_insert(self.position);
                }
                if self.calls_opaque_routine(statement) {
                    self.write_set.unknown_at.get_or_insert(self.position);
                    self.suspect_arguments(statement);
                }
                self.has_new_event_trigger |= creates_event_trigger(statement);
                for effect in &statement.effects {
                    self.apply(effect, statement);
                }
                if self.spread.reads_matter() && runs_a_query(statement) {
                    self.follow(vec![Lead::Query {
                        sql: &statement.sql,
                        home: None,
                    }]);
                }
                self.mind_the_path(statement);
                if is_unknown(statement) && !std::mem::replace(&mut scanned, true) {
                    self.write_set.unknown_at.get_or_insert(self.position);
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
        self.write_set
    }

    fn mind_the_path(&mut self, statement: &Statement) {
        if self.scope.is_lost_at(statement) && runs_a_query(statement) {
            self.write_set.unknown_at.get_or_insert(self.position);
        }
    }

    fn fires_an_event_trigger(&self, statement: &Statement) -> bool {
        let changes_schema = matches!(
            statement.kind,
            StatementKind::Schema | StatementKind::OutsideTransaction
        );
        changes_schema
            && (self.has_new_event_trigger
                || self.reach.fires_a_writing_event_trigger(&statement.sql))
    }

    fn calls_opaque_routine(&self, statement: &Statement) -> bool {
        statement.effects.iter().any(|effect| {
            let Effect::Call { name } = effect else {
                return false;
            };
            let places = self.scope.places(name);
            let may_be_the_new_extensions = self.has_new_extension
                && runs_a_query(statement)
                && !places.iter().any(|place| self.spread.knows_routine(place));
            may_be_the_new_extensions
                || places
                    .iter()
                    .any(|place| self.reach.is_opaque_routine(place))
        })
    }

    /// A routine that cannot be read is likely to work on the tables that a bare call of it names. Only such a
    /// suspect can be restored. Any other table is compared, and reported if it differs.
    fn suspect_arguments(&mut self, statement: &'a Statement) {
        let is_call = |effect: &Effect| matches!(effect, Effect::Call { .. });
        if statement.effects.iter().all(is_call) {
            self.follow(vec![Lead::Body {
                sql: &statement.sql,
                home: None,
            }]);
        }
    }

    /// After a statement of unknown effect: the header is trusted, and every table that the file names is added.
    fn assume_the_worst(&mut self, part: &Part<'a>) {
        let script = part.file.script;
        let declared = script
            .declared_tables
            .iter()
            .flat_map(|table| self.scope.places(table));
        let mut leads: Vec<_> = declared
            .map(|table| Lead::Write(table, Fires::Both))
            .collect();
        let vague = script.statements.iter().filter(|statement| {
            statement.kind == StatementKind::Session
                || statement
                    .effects
                    .iter()
                    .all(|effect| matches!(effect, Effect::Call { .. }))
                || is_unknown(statement)
        });
        leads.extend(vague.map(|statement| Lead::Body {
            sql: &statement.sql,
            home: None,
        }));
        self.follow(leads);
    }

    fn apply(&mut self, effect: &Effect, statement: &'a Statement) {
        match effect {
            Effect::Create { kind, name, on } => self.create(*kind, name, on.as_ref(), statement),
            Effect::Alter { kind, name, change } => self.alter(*kind, name, change, statement),
            Effect::Rename { kind, from, to } => self.rename(*kind, from, to),
            Effect::Drop {
                kind,
                name,
                on,
                cascade,
            } => self.drop(*kind, name, on.as_ref(), *cascade),
            Effect::Write { table, how } => {
                let replaces = || {
                    ["replace", "merge"]
                        .iter()
                        .any(|word| Words::new(&statement.sql).has(word))
                };
                let fires = match how {
                    Write::Insert | Write::Truncate { cascade: false } => Fires::Nothing,
                    Write::Update if replaces() => Fires::Both,
                    Write::Update => Fires::OnUpdate,
                    Write::Delete => Fires::OnDelete,
                    Write::Truncate { cascade: true } => Fires::EveryKey,
                };
                let places = self.name(table);
                for place in &places {
                    if self.reach.is_foreign_table(place) {
                        self.write_set
                            .elsewhere
                            .push((place.clone(), self.position));
                    }
                }
                self.follow(
                    places
                        .into_iter()
                        .map(|table| Lead::Write(table, fires))
                        .collect(),
                );
            }
            Effect::Call { name } => {
                let mut leads: Vec<_> = self
                    .scope
                    .places(name)
                    .into_iter()
                    .map(Lead::Call)
                    .collect();
                if let Some(table) =
                    large_objects_written_by(self.reach.dialect, |function| function == name.name)
                {
                    leads.extend(
                        self.name(&table)
                            .into_iter()
                            .map(|table| Lead::Write(table, Fires::Nothing)),
                    );
                }
                self.follow(leads);
            }
            Effect::RenumberRows => {
                for (name, _) in self
                    .reach
                    .catalog
                    .tables()
                    .filter(|(_, table)| table.loose_rowids)
                {
                    self.rewrite(name);
                }
            }
            Effect::Unknown => {}
        }
    }

    fn create(
        &mut self,
        kind: ObjectKind,
        name: &Name,
        on: Option<&Name>,
        statement: &'a Statement,
    ) {
        let places = self.name(name);
        if matches!(
            kind,
            ObjectKind::View | ObjectKind::Routine | ObjectKind::Trigger | ObjectKind::Event
        ) {
            self.write_set.redefined.extend(
                self.reach
                    .objects(kind, &places)
                    .iter()
                    .map(|object| object.id.clone()),
            );
        }
        let holders = on.map(|table| self.name(table)).unwrap_or_default();
        for table in holders
            .iter()
            .flat_map(|place| self.tables_at(place))
            .collect::<Vec<_>>()
        {
            self.touch(&table);
        }
        match kind {
            ObjectKind::Table => {
                for place in &places {
                    self.spread.copy_programs(place, &statement.sql);
                    self.spread.define_table(place, &statement.sql);
                }
                for table in places
                    .iter()
                    .flat_map(|place| self.tables_at(place))
                    .collect::<Vec<_>>()
                {
                    // With its old name in use again, a renamed table can no longer be told by its name.
                    if self
                        .write_set
                        .tables
                        .get(&table)
                        .is_some_and(|touched| !touched.later_names.is_empty())
                    {
                        self.rewrite(&table);
                    }
                }
            }
            ObjectKind::Trigger | ObjectKind::Routine | ObjectKind::View => {
                for place in if kind == ObjectKind::Trigger {
                    &holders
                } else {
                    &places
                } {
                    self.spread.define_body(kind, place, &statement.sql);
                }
            }
            ObjectKind::Extension => {
                self.has_new_extension |= self.reach.brings_unknown_routines(name);
            }
            _ => {}
        }
    }

    fn alter(&mut self, kind: ObjectKind, name: &Name, change: &Change, statement: &Statement) {
        let places = self.name(name);
        let altered = self
            .reach
            .objects(kind, &places)
            .into_iter()
            .map(|object| object.id.clone());
        match change {
            Change::Lossy | Change::AddEnumValue => self.write_set.destroyed.extend(altered),
            _ if kind != ObjectKind::Table => self.write_set.redefined.extend(altered),
            _ => {}
        }
        if self.reach.dialect == Dialect::Postgres && *change == Change::Definition {
            // Undo would have to add a constraint again that the statement drops.
            for object in self.reach.mentioned(&Words::new(&statement.sql)) {
                let needs_it = object.depends_on.iter().any(|id| places.contains(&id.name));
                if object.id.kind == ObjectKind::Other && needs_it {
                    self.write_set.redefined.push(object.id.clone());
                }
            }
        }
        if kind != ObjectKind::Table && *change == Change::Lossy {
            return self.rewrite_dependents(kind, &places);
        }
        places
            .iter()
            .for_each(|place| self.spread.define_table(place, &statement.sql));
        for table in self.families(&places) {
            let columns = self
                .reach
                .catalog
                .table(&table)
                .map_or(&[][..], |table| &table.columns);
            let definition = self
                .reach
                .catalog
                .get(&ObjectId::table(&table))
                .map_or("", |table| &table.definition);
            let touched = self.touch(&table);
            let same = |left: &str, right: &str| left.eq_ignore_ascii_case(right);
            let was_used = |name: &str| {
                touched
                    .later_columns
                    .iter()
                    .any(|(before, later)| same(before, name) || same(later, name))
            };
            let lossy = match change {
                Change::AddColumn { column } => was_used(column),
                Change::RenameColumn { from, to } => {
                    let reused = !same(from, to)
                        && (was_used(to) || columns.iter().any(|column| same(column, to)));
                    let renamed = touched
                        .later_columns
                        .iter()
                        .find(|(_, later)| same(later, from));
                    let exact = || columns.iter().find(|column| *column == from);
                    let original = renamed.map(|(before, _)| before).or_else(exact);
                    let original = original
                        .or_else(|| columns.iter().find(|column| same(column, from)))
                        .cloned();
                    touched
                        .later_columns
                        .extend(original.map(|original| (original, to.clone())));
                    reused
                }
                Change::AddEnumValue | Change::ValidateConstraint | Change::Definition => false,
                Change::RestateColumn {
                    column,
                    stored_as,
                    not_null,
                } => was_used(column) || !is_stored_as(definition, column, stored_as, *not_null),
                Change::Lossy => true,
            };
            let is_recomputed = self
                .reach
                .catalog
                .table(&table)
                .is_some_and(|table| table.recomputed_by_alter);
            if lossy || is_recomputed {
                self.rewrite(&table);
            }
        }
    }

    fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) {
        if kind == ObjectKind::Schema {
            let inside = |name: &&Name| name.schema.as_ref() == Some(&from.name);
            let names = self
                .reach
                .catalog
                .objects()
                .map(|object| &object.id.name)
                .filter(inside);
            for name in names.collect::<BTreeSet<_>>() {
                self.rename(
                    ObjectKind::Table,
                    name,
                    &Name::qualified(&to.name, &name.name),
                );
            }
        }
        let places = self.name(from);
        let all_moved: Vec<_> = places
            .iter()
            .flat_map(|place| self.tables_at(place))
            .collect();
        for place in places {
            let stays = to.schema.is_none() && self.reach.dialect == Dialect::Postgres;
            let to = if stays {
                Name {
                    schema: place.schema.clone(),
                    name: to.name.clone(),
                }
            } else {
                to.clone()
            };
            for target in self.name(&to) {
                self.spread.rename(kind, &place, &target);
                let (moved, mut displaced) = (self.tables_at(&place), self.tables_at(&target));
                displaced.retain(|table| !all_moved.contains(table));
                for table in &moved {
                    self.touch(table).later_names.push(target.clone());
                    self.aliases
                        .entry(folded(&target))
                        .or_default()
                        .push(table.clone());
                    self.rename_shadows(table, &target);
                }
                for table in displaced
                    .iter()
                    .chain(moved.iter().filter(|_| !displaced.is_empty()))
                {
                    self.rewrite(table);
                }
            }
        }
    }

    /// SQLite renames a virtual table's shadow tables with it.
    fn rename_shadows(&mut self, table: &Name, target: &Name) {
        let children = self
            .reach
            .catalog
            .table(table)
            .into_iter()
            .flat_map(|table| &table.children);
        for shadow in children.filter(|_| self.reach.dialect == Dialect::Sqlite) {
            let suffix = shadow.name.get(table.name.len()..).unwrap_or_default();
            self.touch(shadow)
                .later_names
                .push(Name::bare(format!("{}{suffix}", target.name)));
        }
    }

    fn drop(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>, cascade: bool) {
        let places = self.name(name);
        let dropped = self.reach.objects(kind, &places);
        self.write_set
            .destroyed
            .extend(dropped.iter().map(|object| object.id.clone()));
        let holders = dropped.iter().filter_map(|object| object.part_of.clone());
        for table in holders
            .chain(on.into_iter().flat_map(|table| self.tables(table)))
            .collect::<Vec<_>>()
        {
            if self.reach.catalog.table(&table).is_some() {
                self.touch(&table);
            }
        }
        if kind == ObjectKind::Table {
            for table in self.families(&places) {
                self.rewrite(&table);
            }
            // SQLite deletes the rows first, with the actions of their foreign keys.
            if self.reach.dialect == Dialect::Sqlite {
                self.follow(
                    places
                        .into_iter()
                        .map(|place| Lead::Cascade(place, Fires::OnDelete))
                        .collect(),
                );
            }
        } else if cascade {
            self.rewrite_dependents(kind, &places);
        }
    }

    fn rewrite_dependents(&mut self, kind: ObjectKind, places: &[Name]) {
        let seeds: Vec<ObjectId> = self
            .reach
            .objects(kind, places)
            .iter()
            .map(|object| object.id.clone())
            .collect();
        if !seeds.is_empty() {
            for id in self
                .reach
                .catalog
                .with_dependents(seeds)
                .iter()
                .filter(|id| id.kind == ObjectKind::Table)
            {
                self.rewrite(&id.name);
            }
        }
    }

    fn follow(&mut self, leads: Vec<Lead<'a>>) {
        let reached = self.spread.follow(leads, &self.scope);
        reached.tables.iter().for_each(|table| self.rewrite(table));
        if reached.dynamic {
            self.write_set.unknown_at.get_or_insert(self.position);
        }
    }

    /// Notes that a statement changes what `name` refers to, and returns the places it may be.
    fn name(&mut self, name: &Name) -> Vec<Name> {
        let places = self.scope.places(name);
        for place in &places {
            let is_new = self.write_set.named.insert(folded(place));
            if is_new && place.schema.is_some() && self.reach.dialect != Dialect::Postgres {
                self.write_set
                    .elsewhere
                    .push((place.clone(), self.position));
            }
        }
        places
    }

    fn tables(&self, name: &Name) -> Vec<Name> {
        self.scope
            .places(name)
            .iter()
            .flat_map(|place| self.tables_at(place))
            .collect()
    }

    /// The existing tables that may go by this full name by now.
    fn tables_at(&self, place: &Name) -> Vec<Name> {
        let stored = self
            .reach
            .objects(ObjectKind::Table, std::slice::from_ref(place));
        let renamed = self.aliases.get(&folded(place)).into_iter().flatten();
        stored
            .iter()
            .map(|object| &object.id.name)
            .chain(renamed)
            .cloned()
            .collect()
    }

    /// The existing tables at `places`, with their partitions, heirs and shadow tables.
    fn families(&self, places: &[Name]) -> BTreeSet<Name> {
        let tables = places.iter().flat_map(|place| {
            self.tables_at(place)
                .into_iter()
                .chain(self.spread.new_children(place))
        });
        self.reach.with_children(tables.collect())
    }

    fn touch(&mut self, table: &Name) -> &mut TableImpact {
        self.write_set.named.insert(folded(table));
        self.write_set.tables.entry(table.clone()).or_default()
    }

    fn rewrite(&mut self, table: &Name) {
        let position = self.position;
        self.touch(table).rewritten_at.get_or_insert(position);
    }
}

fn creates_event_trigger(statement: &Statement) -> bool {
    let mut words = statement.sql.split_whitespace();
    ["create", "event", "trigger"].iter().all(|wanted| {
        words
            .next()
            .is_some_and(|word| word.eq_ignore_ascii_case(wanted))
    })
}

/// Whether the views that it names may be read, and not only defined or referred to.
fn runs_a_query(statement: &Statement) -> bool {
    let fills = |effect: &Effect| {
        matches!(
            effect,
            Effect::Write { .. }
                | Effect::Create {
                    kind: ObjectKind::Table | ObjectKind::MaterializedView,
                    ..
                }
        )
    };
    // A block, or whatever else is no definition, may hold any query.
    let defines = DEFINING_WORDS
        .split(' ')
        .any(|word| starts_with_word(&statement.sql, word));
    !defines
        || matches!(statement.kind, StatementKind::Data | StatementKind::Session)
        || statement.effects.iter().any(fills) && has_query(&statement.sql)
}

/// `CREATE TABLE copy AS TABLE view` has one too.
fn has_query(sql: &str) -> bool {
    let words = Words::new(sql);
    words.has("select") || words.has("as")
}
