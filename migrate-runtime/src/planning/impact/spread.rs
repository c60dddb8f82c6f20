//! How a write or a call spreads through cascades, triggers, views and routines, those of the run included.

use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::{Dialect, Name, ObjectKind};

use super::folded;
use super::lookup::ImpactAnalyzer;
use super::scope::{Scope, leaves_another_path};
use super::words::Words;

/// Which foreign key actions a write can set off.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Fires {
    Nothing,
    OnUpdate,
    OnDelete,
    Both,
    EveryKey,
}

/// Something to follow. A queue of these keeps long chains of cascades off the stack.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Lead<'a> {
    Write(Name, Fires),
    /// Only the actions of the foreign keys into a table, as when SQLite drops it.
    Cascade(Name, Fires),
    Call(Name),
    /// A read of a view, which runs the functions that it calls.
    Select(Name),
    /// Code that may do anything.
    Opaque,
    /// SQL that may write to every table it names.
    Body {
        sql: &'a str,
        home: Option<String>,
    },
    /// SQL that only reads what it names.
    Query {
        sql: &'a str,
        home: Option<String>,
    },
}

#[derive(Default)]
pub(super) struct Reached {
    /// Existing tables, under their names from before.
    pub tables: BTreeSet<Name>,
    /// Whether a routine on the way builds SQL as it runs, cannot be read, or changes where names lead.
    pub dynamic: bool,
}

pub(super) struct Spread<'a> {
    reach: &'a ImpactAnalyzer<'a>,
    /// For each folded name, the other names that the same object has had or is given.
    synonyms: HashMap<Name, Vec<Name>>,
    /// The SQL of routines and views defined so far by their folded names, and of triggers by their table's.
    new_bodies: HashMap<Name, Vec<&'a str>>,
    /// Tables given a foreign key so far, each with the statement that names its parent.
    new_keys: Vec<(Name, Words)>,
    /// The statements so far that make one table a partition or an heir of another, with the existing ones they name.
    new_kin: Vec<(Words, Vec<Name>)>,
    /// New tables, folded, whose constraints say `ON CONFLICT REPLACE`.
    new_replacing: HashSet<Name>,
    /// The routines, and the tables and views, that have been made or given a new name so far.
    new_routines: HashSet<Name>,
    new_relations: HashSet<Name>,
    has_routines: bool,
    /// What has been followed since the schema last changed.
    followed: HashSet<Lead<'a>>,
    /// Without a table that exists already, there is nothing to reach.
    has_tables: bool,
}

impl<'a> Spread<'a> {
    pub fn new(reach: &'a ImpactAnalyzer<'a>) -> Self {
        Self {
            reach,
            synonyms: HashMap::new(),
            new_bodies: HashMap::new(),
            new_keys: Vec::new(),
            new_kin: Vec::new(),
            new_replacing: HashSet::new(),
            new_routines: HashSet::new(),
            new_relations: HashSet::new(),
            has_routines: reach.catalog.of_kind(ObjectKind::Routine).next().is_some()
                || !reach.libraries().is_empty(),
            followed: HashSet::new(),
            has_tables: reach.catalog.tables().next().is_some(),
        }
    }

    /// Whether a read can write, which takes a routine.
    pub fn reads_matter(&self) -> bool {
        self.has_routines || !self.new_routines.is_empty()
    }

    /// Whether the routine at `place` exists by now, as one that the catalog or the run describes.
    pub fn knows_routine(&self, place: &Name) -> bool {
        !self.bodies(ObjectKind::Routine, place).is_empty()
    }

    /// `place` is the routine or view that `sql` defines, or the table that it gives a trigger.
    pub fn define_body(&mut self, kind: ObjectKind, place: &Name, sql: &'a str) {
        self.add_name(kind, place);
        self.new_bodies.entry(folded(place)).or_default().push(sql);
        self.followed.clear();
    }

    /// `sql` creates or alters the table at `place`.
    pub fn define_table(&mut self, place: &Name, sql: &str) {
        if self.has_tables {
            self.add_name(ObjectKind::Table, place);
            let words = Words::new(sql);
            if self.replaces_on_conflict(&words) {
                self.new_replacing.insert(folded(place));
            }
            if self.reach.dialect == Dialect::Postgres
                && (words.has("inherit") || words.has("attach"))
            {
                let tables = self
                    .reach
                    .mentioned(&words)
                    .into_iter()
                    .filter(|object| object.table.is_some());
                let tables = tables.map(|table| table.id.name.clone()).collect();
                self.new_kin.push((Words::new(sql), tables));
            }
            if words.has("references") {
                self.new_keys.push((place.clone(), words));
            }
            self.followed.clear();
        }
    }

    /// A table that PostgreSQL makes after others may get their defaults and triggers.
    pub fn copy_programs(&mut self, place: &Name, sql: &str) {
        if self.reach.dialect == Dialect::Postgres && self.reads_matter() {
            let words = Words::new(sql);
            if ["including", "inherits", "partition"]
                .iter()
                .any(|word| words.has(word))
            {
                let models = self
                    .reach
                    .mentioned(&words)
                    .into_iter()
                    .filter(|object| object.table.is_some());
                let programs = models.flat_map(|model| self.reach.triggers(&model.id.name));
                self.new_bodies
                    .entry(folded(place))
                    .or_default()
                    .extend(programs.map(|program| &*program.body));
            }
        }
    }

    pub fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name) {
        self.add_name(kind, to);
        self.synonyms
            .entry(folded(from))
            .or_default()
            .push(to.clone());
        self.synonyms
            .entry(folded(to))
            .or_default()
            .push(from.clone());
        self.followed.clear();
    }

    /// The existing tables that may have become partitions or heirs of the table at `place`.
    pub fn new_children(&self, place: &Name) -> impl Iterator<Item = Name> {
        self.new_kin
            .iter()
            .filter(|(words, _)| words.has(&place.name))
            .flat_map(|(_, tables)| tables)
            .cloned()
    }

    fn add_name(&mut self, kind: ObjectKind, place: &Name) {
        let names = if kind == ObjectKind::Routine {
            &mut self.new_routines
        } else {
            &mut self.new_relations
        };
        names.insert(place.clone());
    }

    /// What `leads` reach that earlier ones have not.
    pub fn follow(&mut self, mut leads: Vec<Lead<'a>>, scope: &Scope<'_>) -> Reached {
        let mut reached = Reached::default();
        while let Some(lead) = leads.pop().filter(|_| self.has_tables) {
            if !self.followed.insert(lead.clone()) {
                continue;
            }
            match lead {
                Lead::Write(place, fires) => {
                    let existing = self
                        .reach
                        .objects(ObjectKind::Table, std::slice::from_ref(&place));
                    let replaces = self.new_replacing.contains(&folded(&place))
                        || existing
                            .iter()
                            .any(|table| self.replaces_on_conflict(&Words::new(&table.definition)));
                    reached.dynamic |= existing.iter().any(|table| table.opaque)
                        || self.is_opaque_view(&place)
                        || self.reach.triggers(&place).iter().any(|part| part.opaque);
                    for table in existing {
                        reached.tables.insert(table.id.name.clone());
                        let children = table.table.iter().flat_map(|table| &table.children);
                        leads.extend(
                            children
                                .chain([&table.id.name])
                                .map(|name| Lead::Write(name.clone(), fires)),
                        );
                    }
                    let triggers = self
                        .reach
                        .triggers(&place)
                        .iter()
                        .map(|trigger| &*trigger.body);
                    let bodies = self
                        .bodies(ObjectKind::View, &place)
                        .into_iter()
                        .chain(triggers);
                    leads.extend(bodies.map(|sql| Lead::Body {
                        sql,
                        home: place.schema.clone(),
                    }));
                    leads.extend(
                        self.synonyms(&place)
                            .chain(self.new_children(&place))
                            .map(|name| Lead::Write(name, fires)),
                    );
                    leads.push(Lead::Cascade(
                        place,
                        if replaces { Fires::Both } else { fires },
                    ));
                }
                Lead::Opaque => reached.dynamic = true,
                Lead::Cascade(_, Fires::Nothing) => {}
                Lead::Cascade(place, fires) => {
                    leads.extend(self.cascades(&place, fires));
                    leads.extend(self.synonyms(&place).map(|name| Lead::Cascade(name, fires)));
                }
                Lead::Call(place) => {
                    reached.dynamic |= self.reach.is_opaque_routine(&place);
                    if let Some(library) = self.reach.library_of(&place) {
                        let write = |table: &Name| Lead::Write(table.clone(), Fires::Both);
                        leads.extend(library.tables.iter().map(write));
                    }
                    for sql in self.new_bodies.get(&folded(&place)).into_iter().flatten() {
                        reached.dynamic |= self.reach.defines_opaque_routine(&Words::new(sql));
                    }
                    for routine in self
                        .reach
                        .objects(ObjectKind::Routine, std::slice::from_ref(&place))
                    {
                        reached.dynamic |= leaves_another_path(&routine.body);
                        let homes = scope.own_path(routine).into_iter().map(Some);
                        leads.extend(homes.map(|home| Lead::Body {
                            sql: &routine.body,
                            home,
                        }));
                    }
                    for sql in self.bodies(ObjectKind::Routine, &place) {
                        reached.dynamic |= Words::new(sql).has("execute");
                        leads.push(Lead::Body {
                            sql,
                            home: place.schema.clone(),
                        });
                    }
                    leads.extend(self.synonyms(&place).map(Lead::Call));
                }
                Lead::Select(place) => {
                    reached.dynamic |= self.is_opaque_view(&place);
                    let bodies = self.bodies(ObjectKind::View, &place).into_iter();
                    leads.extend(bodies.map(|sql| Lead::Query {
                        sql,
                        home: place.schema.clone(),
                    }));
                    leads.extend(self.synonyms(&place).map(Lead::Select));
                }
                Lead::Body { sql, home } => {
                    reached.dynamic |= self.reach.leaves_the_database(&Words::new(sql));
                    leads.extend(self.scan(sql, home, scope, |name| Lead::Write(name, Fires::Both)))
                }
                Lead::Query { sql, home } => {
                    leads.extend(self.scan(sql, home, scope, Lead::Select))
                }
            }
        }
        reached
    }

    fn is_opaque_view(&self, place: &Name) -> bool {
        let views = self
            .reach
            .objects(ObjectKind::View, std::slice::from_ref(place));
        views.iter().any(|view| view.opaque)
    }

    /// With such a constraint, any insert or update may delete rows.
    fn replaces_on_conflict(&self, definition: &Words) -> bool {
        self.reach.dialect == Dialect::Sqlite
            && definition.has("conflict")
            && definition.has("replace")
    }

    fn synonyms(&self, place: &Name) -> impl Iterator<Item = Name> {
        self.synonyms
            .get(&folded(place))
            .into_iter()
            .flatten()
            .cloned()
    }

    fn bodies(&self, kind: ObjectKind, place: &Name) -> Vec<&'a str> {
        let stored = self
            .reach
            .objects(kind, std::slice::from_ref(place))
            .into_iter()
            .map(|object| &*object.body);
        stored
            .chain(
                self.new_bodies
                    .get(&folded(place))
                    .into_iter()
                    .flatten()
                    .copied(),
            )
            .collect()
    }

    /// A call for each routine that `sql` names, and `use_of` each table and view.
    fn scan(
        &self,
        sql: &str,
        home: Option<String>,
        scope: &Scope<'_>,
        use_of: fn(Name) -> Lead<'a>,
    ) -> Vec<Lead<'a>> {
        let words = Words::new(sql);
        let visible = |name: &Name| {
            name.schema == home
                || name
                    .schema
                    .as_ref()
                    .is_none_or(|schema| scope.searches(schema) || words.has(schema))
        };
        let stored = self
            .reach
            .mentioned(&words)
            .into_iter()
            .filter(|object| visible(&object.id.name));
        let stored = stored.filter_map(|object| match object.id.kind {
            ObjectKind::Table | ObjectKind::View => Some(use_of(object.id.name.clone())),
            ObjectKind::Routine => Some(Lead::Call(object.id.name.clone())),
            // An operator runs its function.
            ObjectKind::Other if object.part_of.is_none() && object.opaque => Some(Lead::Opaque),
            ObjectKind::Other if object.part_of.is_none() && !object.body.is_empty() => {
                Some(Lead::Query {
                    sql: &object.body,
                    home: None,
                })
            }
            _ => None,
        });
        let library_calls = self.reach.library_calls(&words).into_iter();
        let library_calls = library_calls.filter(|name| visible(name));
        let stored = stored.chain(library_calls.cloned().map(Lead::Call));
        let large_objects =
            large_objects_written_by(self.reach.dialect, |function| words.has(function));
        let stored = stored.chain(large_objects.map(|table| Lead::Write(table, Fires::Nothing)));
        let new_routines = self
            .new_routines
            .iter()
            .filter(|name| words.has(&name.name));
        let new_relations = self
            .new_relations
            .iter()
            .filter(|name| words.has(&name.name));
        stored
            .chain(new_routines.cloned().map(Lead::Call))
            .chain(new_relations.cloned().map(use_of))
            .collect()
    }

    fn cascades(&self, parent: &Name, fires: Fires) -> Vec<Lead<'a>> {
        let stored = self
            .reach
            .referrers(parent)
            .into_iter()
            .filter(|(_, key)| match fires {
                Fires::Nothing => false,
                Fires::OnUpdate => key.acts_on_update,
                Fires::OnDelete => key.acts_on_delete,
                Fires::Both => key.acts_on_update || key.acts_on_delete,
                Fires::EveryKey => true,
            });
        let new = self
            .new_keys
            .iter()
            .filter(|(_, words)| words.has(&parent.name));
        let onward = if fires == Fires::EveryKey {
            fires
        } else {
            Fires::Both
        };
        let children = stored
            .map(|(child, _)| child)
            .chain(new.map(|(child, _)| child));
        children
            .map(|child| Lead::Write(child.clone(), onward))
            .collect()
    }
}

/// PostgreSQL's catalog shows the large objects as one table, which only these functions write to.
pub(super) fn large_objects_written_by(
    dialect: Dialect,
    is_called: impl Fn(&str) -> bool,
) -> Option<Name> {
    let writers = "lo_create lo_creat lo_from_bytea lo_import lo_put lo_unlink lo_truncate lo_truncate64 lowrite";
    (dialect == Dialect::Postgres && writers.split(' ').any(is_called))
        .then(|| Name::qualified("pg_catalog", "pg_largeobject_metadata"))
}
