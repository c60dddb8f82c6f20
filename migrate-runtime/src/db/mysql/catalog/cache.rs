//! The catalog between two stages: only what the statements since can have changed is read again.

use std::collections::BTreeSet;

use migrate_plan::{Change, Effect, Name, ObjectKind, Statement, StatementKind};
use sqlx::MySqlConnection;

use super::Reader;
use crate::db::Reversal;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, Object};

/// With more names in doubt than this, and than a quarter of all, reading everything is quicker.
const FEW_NAMES: usize = 16;

pub(in crate::db::mysql) struct Cache {
    catalog: Catalog,
    /// Whether anything at all may have changed.
    outdated: bool,
    /// Tables, views and sequences in doubt.
    relations: BTreeSet<String>,
    /// Those of them that may have changed what other tables' foreign keys name.
    parents: BTreeSet<String>,
    dropped_triggers: BTreeSet<String>,
    routines_and_events: BTreeSet<String>,
    /// The routines there may be, in lower case.
    routines: BTreeSet<String>,
    /// Whether there may be a trigger or a routine.
    has_programs: bool,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            outdated: true,
            has_programs: true,
            ..Self::of(Catalog::default())
        }
    }
}

impl Cache {
    fn of(catalog: Catalog) -> Self {
        let name = |object: &Object| {
            (object.id.kind == ObjectKind::Routine).then(|| object.id.name.name.to_lowercase())
        };
        let has_programs = catalog.objects().any(|object| is_program(object.id.kind));
        Self {
            outdated: false,
            relations: BTreeSet::new(),
            parents: BTreeSet::new(),
            dropped_triggers: BTreeSet::new(),
            routines_and_events: BTreeSet::new(),
            routines: catalog.objects().filter_map(name).collect(),
            has_programs,
            catalog,
        }
    }

    /// As it was last read.
    pub fn last(&self) -> &Catalog {
        &self.catalog
    }

    pub fn may_have_programs(&self) -> bool {
        self.has_programs
    }

    /// Whether `statement` may call a stored routine, and not just built-in functions.
    pub fn calls_routine(&self, statement: &Statement) -> bool {
        let is_stored = |name: &Name| {
            name.schema.is_some() || self.routines.contains(&name.name.to_lowercase())
        };
        statement.effects.iter().any(
            |effect| matches!(effect, Effect::Call { name } if self.outdated || is_stored(name)),
        )
    }

    pub fn forget(&mut self) {
        (self.outdated, self.has_programs) = (true, true);
    }

    /// Takes note of a statement that is about to run.
    pub fn note(&mut self, statement: &Statement) {
        // A procedure can do anything. A function cannot change the schema.
        if statement.kind == StatementKind::Schema && self.calls_routine(statement) {
            self.forget();
        }
        for effect in &statement.effects {
            match effect {
                Effect::Create { kind, name, on } | Effect::Drop { kind, name, on, .. } => {
                    self.doubt(*kind, name, on.as_ref());
                }
                Effect::Alter {
                    kind: ObjectKind::Table,
                    name,
                    change: Change::AddColumn { .. } | Change::Definition,
                } => {
                    self.relations.insert(name.name.clone());
                }
                Effect::Alter { kind, name, .. } => self.doubt(*kind, name, None),
                Effect::Rename { kind, from, to } => {
                    self.doubt(*kind, from, None);
                    self.doubt(*kind, to, None);
                }
                Effect::Write { .. } | Effect::Call { .. } => {}
                Effect::RenumberRows | Effect::Unknown => self.forget(),
            }
        }
    }

    /// Takes note of a reversal that is about to be carried out.
    pub fn note_reversal(&mut self, reversal: &Reversal<'_>) {
        let Reversal {
            before,
            now,
            objects,
            tables,
            created,
        } = reversal;
        for object in objects
            .iter()
            .flat_map(|id| [before.get(id), now.get(id)])
            .flatten()
        {
            self.doubt(object.id.kind, &object.id.name, object.part_of.as_ref());
        }
        for table in tables
            .iter()
            .flat_map(|table| table.now.iter().chain([&table.before]))
            .chain(created)
        {
            self.doubt(ObjectKind::Table, table, None);
        }
    }

    /// A name in another database is read again in ours, which does no harm.
    fn doubt(&mut self, kind: ObjectKind, name: &Name, on: Option<&Name>) {
        self.has_programs |= is_program(kind);
        self.relations.extend(on.map(|table| table.name.clone()));
        let name = name.name.clone();
        match kind {
            ObjectKind::Table | ObjectKind::View | ObjectKind::Sequence => {
                self.parents.insert(name.clone());
                self.relations.insert(name);
            }
            ObjectKind::Trigger => _ = self.dropped_triggers.insert(name.to_lowercase()),
            ObjectKind::Index if on.is_some() => {}
            ObjectKind::Routine | ObjectKind::Event => {
                self.routines.insert(name.to_lowercase());
                self.routines_and_events.insert(name);
            }
            _ => self.outdated = true,
        }
    }

    pub async fn get(
        &mut self,
        connection: &mut MySqlConnection,
        server: &Server,
        fresh: bool,
    ) -> Result<Catalog> {
        let doubts =
            self.relations.len() + self.routines_and_events.len() + self.dropped_triggers.len();
        if fresh
            || self.outdated
            || doubts > FEW_NAMES && doubts > self.catalog.objects().count() / 4
        {
            *self = Self::of(Reader::new(connection, server).await?.everything().await?);
        } else if doubts > 0 {
            self.outdated = true;
            self.refresh(&mut Reader::new(connection, server).await?, server)
                .await?;
            self.outdated = false;
        }
        Ok(self.catalog.clone())
    }

    async fn refresh(&mut self, reader: &mut Reader<'_>, server: &Server) -> Result<()> {
        let take = |names: &mut BTreeSet<String>| {
            std::mem::take(names)
                .iter()
                .map(|name| server.fold(name))
                .collect()
        };
        let (mut relations, parents): (BTreeSet<_>, BTreeSet<_>) =
            (take(&mut self.relations), take(&mut self.parents));
        let is_in = |names: &BTreeSet<String>, name: &Name| {
            if server.ignores_case {
                names.contains(&server.fold(&name.name))
            } else {
                names.contains(&name.name)
            }
        };
        let triggers = std::mem::take(&mut self.dropped_triggers);
        for object in self.catalog.objects() {
            // A foreign key follows its parent's new name, and those of its columns.
            let is_child = object
                .table
                .iter()
                .flat_map(|table| &table.foreign_keys)
                .any(|key| is_in(&parents, &key.parent));
            if is_child
                || object.id.kind == ObjectKind::Trigger
                    && triggers.contains(&object.id.name.name.to_lowercase())
            {
                relations.extend(object.owner().map(|table| server.fold(&table.name)));
            }
        }
        let mut found = Vec::new();
        for name in &relations {
            found.extend(reader.relation(name).await?);
        }
        let programs = std::mem::take(&mut self.routines_and_events);
        for name in &programs {
            found.extend(reader.routines_and_events(Some(name)).await?);
        }
        let programs: BTreeSet<_> = programs.iter().map(|name| name.to_lowercase()).collect();
        self.catalog.retain(|object: &Object| match object.id.kind {
            ObjectKind::Routine | ObjectKind::Event => {
                !programs.contains(&object.id.name.name.to_lowercase())
            }
            _ => !is_in(
                &relations,
                object.part_of.as_ref().unwrap_or(&object.id.name),
            ),
        });
        found.into_iter().for_each(|object| {
            self.catalog.insert(object);
        });
        Ok(())
    }
}

fn is_program(kind: ObjectKind) -> bool {
    matches!(kind, ObjectKind::Trigger | ObjectKind::Routine)
}
