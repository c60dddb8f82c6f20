//! The catalog between two stages. Only what may have changed since is read again.

use std::collections::BTreeSet;

use migrate_plan::{Change, Effect, Name, ObjectKind, Statement, StatementKind};
use sqlx::MySqlConnection;

use super::reader::CatalogReader;
use crate::db::mysql::server::Server;
use crate::db::{Freshness, Reversal};
use crate::error::Result;
use crate::model::Catalog;

/// With more stale names than this, and than a quarter of all, reading everything is quicker.
const FEW_NAMES: usize = 16;

pub(crate) struct CatalogCache {
    catalog: Catalog,
    /// Whether anything at all may have changed.
    is_invalid: bool,
    stale: StaleNames,
    /// The routines there may be, in lower case.
    routines: BTreeSet<String>,
    /// Whether there may be a trigger or a routine.
    may_have_programs: bool,
}

/// The objects that may have changed since the catalog was read.
#[derive(Default)]
struct StaleNames {
    /// Tables, views and sequences.
    relations: BTreeSet<String>,
    /// The relations that may have changed what other tables' foreign keys name.
    parents: BTreeSet<String>,
    /// These are in lower case.
    triggers: BTreeSet<String>,
    routines_and_events: BTreeSet<String>,
}

impl Default for CatalogCache {
    fn default() -> Self {
        let mut cache = Self::of(Catalog::default());
        cache.invalidate();
        cache
    }
}

impl CatalogCache {
    fn of(catalog: Catalog) -> Self {
        let routines = catalog.of_kind(ObjectKind::Routine);
        let routines = routines
            .map(|routine| routine.id.name.name.to_lowercase())
            .collect();
        let may_have_programs = catalog.objects().any(|object| is_program(object.id.kind));
        Self {
            catalog,
            is_invalid: false,
            stale: StaleNames::default(),
            routines,
            may_have_programs,
        }
    }

    pub async fn catalog(
        &mut self,
        connection: &mut MySqlConnection,
        server: &Server,
        freshness: Freshness,
    ) -> Result<Catalog> {
        let stale = self.stale.count();
        let is_mostly_stale = stale > FEW_NAMES && stale > self.catalog.objects().count() / 4;
        if freshness == Freshness::Fresh || self.is_invalid || is_mostly_stale {
            let mut reader = CatalogReader::new(connection, server).await?;
            *self = Self::of(reader.catalog().await?);
        } else if stale > 0 {
            // A refresh that fails halfway has lost its list of names.
            self.is_invalid = true;
            self.refresh(connection, server).await?;
            self.is_invalid = false;
        }
        Ok(self.catalog.clone())
    }

    pub fn last_read(&self) -> &Catalog {
        &self.catalog
    }

    pub fn may_have_programs(&self) -> bool {
        self.may_have_programs
    }

    /// Whether `statement` may call a stored routine, and not just built-in functions.
    pub fn calls_routine(&self, statement: &Statement) -> bool {
        statement.effects.iter().any(|effect| match effect {
            Effect::Call { name } => self.may_be_routine(name),
            _ => false,
        })
    }

    fn may_be_routine(&self, name: &Name) -> bool {
        self.is_invalid
            || name.schema.is_some()
            || self.routines.contains(&name.name.to_lowercase())
    }

    pub fn invalidate(&mut self) {
        self.is_invalid = true;
        self.may_have_programs = true;
    }

    /// Takes note of a statement that is about to run.
    pub fn note_statement(&mut self, statement: &Statement) {
        // A procedure can do anything. A function cannot change the schema.
        if statement.kind == StatementKind::Schema && self.calls_routine(statement) {
            self.invalidate();
        }
        for effect in &statement.effects {
            match effect {
                Effect::Create { kind, name, on } | Effect::Drop { kind, name, on, .. } => {
                    self.mark_stale(*kind, name, on.as_ref());
                }
                Effect::Alter {
                    kind: ObjectKind::Table,
                    name,
                    change: Change::AddColumn { .. } | Change::Definition,
                } => {
                    self.stale.relations.insert(name.name.clone());
                }
                Effect::Alter { kind, name, .. } => self.mark_stale(*kind, name, None),
                Effect::Rename { kind, from, to } => {
                    self.mark_stale(*kind, from, None);
                    self.mark_stale(*kind, to, None);
                }
                Effect::Write { .. } | Effect::Call { .. } => {}
                Effect::RenumberRows | Effect::Unknown => self.invalidate(),
            }
        }
    }

    /// Takes note of a reversal that is about to be carried out.
    pub fn note_reversal(&mut self, reversal: &Reversal<'_>) {
        for id in &reversal.objects {
            for object in [reversal.before.get(id), reversal.now.get(id)]
                .into_iter()
                .flatten()
            {
                self.mark_stale(object.id.kind, &object.id.name, object.part_of.as_ref());
            }
        }
        for table in &reversal.tables {
            self.mark_stale(ObjectKind::Table, &table.before, None);
            if let Some(now) = &table.now {
                self.mark_stale(ObjectKind::Table, now, None);
            }
        }
        // The triggers of these are created again.
        for edits in &reversal.edits {
            self.stale.relations.insert(edits.table.name.clone());
        }
        for table in &reversal.created {
            self.mark_stale(ObjectKind::Table, table, None);
        }
    }

    /// A name in another database is read again in ours, which does no harm.
    fn mark_stale(&mut self, kind: ObjectKind, name: &Name, table: Option<&Name>) {
        self.may_have_programs |= is_program(kind);
        if let Some(table) = table {
            self.stale.relations.insert(table.name.clone());
        }
        let name = name.name.clone();
        match kind {
            ObjectKind::Table | ObjectKind::View | ObjectKind::Sequence => {
                self.stale.parents.insert(name.clone());
                self.stale.relations.insert(name);
            }
            ObjectKind::Trigger => {
                self.stale.triggers.insert(name.to_lowercase());
            }
            ObjectKind::Index if table.is_some() => {}
            ObjectKind::Routine | ObjectKind::Event => {
                self.routines.insert(name.to_lowercase());
                self.stale.routines_and_events.insert(name);
            }
            _ => self.is_invalid = true,
        }
    }

    async fn refresh(&mut self, connection: &mut MySqlConnection, server: &Server) -> Result<()> {
        let mut reader = CatalogReader::new(connection, server).await?;
        let stale = std::mem::take(&mut self.stale);
        let relations = stale.relations_to_read(&self.catalog, server);
        let mut fresh = Vec::new();
        for name in &relations {
            fresh.extend(reader.relation(name).await?);
        }
        let mut programs = BTreeSet::new();
        for name in &stale.routines_and_events {
            fresh.extend(reader.routines_and_events(Some(name)).await?);
            programs.insert(name.to_lowercase());
        }
        self.catalog.retain(|object| {
            let name = &object.id.name;
            if matches!(object.id.kind, ObjectKind::Routine | ObjectKind::Event) {
                !programs.contains(&name.name.to_lowercase())
            } else {
                !contains(&relations, object.part_of.as_ref().unwrap_or(name), server)
            }
        });
        for object in fresh {
            self.catalog.insert(object);
        }
        Ok(())
    }
}

impl StaleNames {
    fn count(&self) -> usize {
        self.relations.len() + self.routines_and_events.len() + self.triggers.len()
    }

    /// The stale relations, the tables of the stale triggers, and the children of stale parents,
    /// since a foreign key follows the names of its parent and of that one's columns.
    fn relations_to_read(&self, catalog: &Catalog, server: &Server) -> BTreeSet<String> {
        let mut relations: BTreeSet<_> = self
            .relations
            .iter()
            .map(|name| server.fold(name))
            .collect();
        let parents = self.parents.iter().map(|name| server.fold(name)).collect();
        for object in catalog.objects() {
            let mut keys = object.table.iter().flat_map(|table| &table.foreign_keys);
            let has_stale_parent = keys.any(|key| contains(&parents, &key.parent, server));
            let is_stale_trigger = object.id.kind == ObjectKind::Trigger
                && self.triggers.contains(&object.id.name.name.to_lowercase());
            if (has_stale_parent || is_stale_trigger)
                && let Some(table) = object.owner()
            {
                relations.insert(server.fold(&table.name));
            }
        }
        relations
    }
}

/// This runs for every object at every stage, so it avoids the copy that folding makes.
fn contains(folded_names: &BTreeSet<String>, name: &Name, server: &Server) -> bool {
    if server.ignores_case {
        folded_names.contains(&server.fold(&name.name))
    } else {
        folded_names.contains(&name.name)
    }
}

fn is_program(kind: ObjectKind) -> bool {
    matches!(kind, ObjectKind::Trigger | ObjectKind::Routine)
}
