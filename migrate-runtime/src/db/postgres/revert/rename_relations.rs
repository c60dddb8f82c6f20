//! Giving relations and types their old names and schemas back. Within a schema they share one set
//! of names.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use migrate_plan::{Name, ObjectKind};

use crate::db::Reversal;
use crate::db::postgres::ddl::{Lineage, ObjectKey, ServerIds};
use crate::db::postgres::quote::{identifier, qualified};
use crate::model::{Object, ObjectId};

pub(super) struct RelationRenamer<'a> {
    reversal: &'a Reversal<'a>,
    originals: &'a Originals<'a>,
    schemas: &'a SchemaNames,
    /// Each table's old name, by its present one.
    old_table_names: BTreeMap<&'a Name, &'a Name>,
}

/// Where one object is, and where it goes.
struct Move<'a> {
    object: &'a Object,
    /// Its name once the schemas have theirs back.
    from: Name,
    to_schema: Option<String>,
    /// With no old name to go back to, it keeps its temporary one.
    to_name: Option<&'a Name>,
}

impl<'a> RelationRenamer<'a> {
    pub fn new(
        reversal: &'a Reversal<'a>,
        originals: &'a Originals<'a>,
        schemas: &'a SchemaNames,
    ) -> Self {
        let mut old_table_names = BTreeMap::new();
        for table in &reversal.tables {
            if let Some(now) = &table.now {
                old_table_names.insert(now, &table.before);
            }
        }
        Self {
            reversal,
            originals,
            schemas,
            old_table_names,
        }
    }

    /// First all objects take a temporary name, then they change schemas, and then they take their
    /// old names.
    pub fn statements(&self) -> Vec<String> {
        let mut aside = Vec::new();
        let mut across = Vec::new();
        let mut back = Vec::new();
        for Move {
            object,
            from,
            to_schema,
            to_name,
        } in self.moves()
        {
            let keyword = if object.id.kind == ObjectKind::Type {
                "TYPE"
            } else {
                "TABLE"
            };
            let alter = |name: &Name| format!("ALTER {keyword} {}", qualified(name));
            let mut temporary = Name {
                schema: from.schema.clone(),
                name: temporary_name(ServerIds::of(object).key.1),
            };
            aside.push(format!("{} RENAME TO {}", alter(&from), temporary.name));
            let changes_schema_itself = to_schema != from.schema && object.part_of.is_none();
            if changes_schema_itself && let Some(schema) = &to_schema {
                across.extend(self.schemas.create_if_missing(schema));
                across.push(format!(
                    "{} SET SCHEMA {}",
                    alter(&temporary),
                    identifier(schema)
                ));
            }
            temporary.schema = to_schema;
            if let Some(old) = to_name {
                back.push(format!(
                    "{} RENAME TO {}",
                    alter(&temporary),
                    identifier(&old.name)
                ));
            }
        }
        [aside, across, back].concat()
    }

    fn moves(&self) -> Vec<Move<'a>> {
        let mut moves = Vec::new();
        let mut staying = Vec::new();
        for object in self
            .reversal
            .now
            .objects()
            .filter(|object| is_relation_or_type(&object.id))
        {
            let from = self.schemas.locate(&object.id.name);
            let to_schema = self.final_schema(object);
            let to_name = self.old_name(object).filter(|old| old.schema == to_schema);
            let must_move = match to_name {
                Some(old) => *old != from,
                None => to_schema != from.schema,
            };
            if must_move {
                moves.push(Move {
                    object,
                    from,
                    to_schema,
                    to_name,
                });
            } else {
                staying.push(Move {
                    object,
                    from,
                    to_schema,
                    to_name: None,
                });
            }
        }
        // An object of the run's own must step aside if another wants its name back.
        let wanted_names: BTreeSet<_> = moves.iter().filter_map(|each| each.to_name).collect();
        let own = self
            .reversal
            .before
            .with_dependents(self.reversal.objects.iter().cloned());
        staying.retain(|each| wanted_names.contains(&each.from) && own.contains(&each.object.id));
        moves.extend(staying);
        moves
    }

    fn old_name(&self, object: &Object) -> Option<&'a Name> {
        if object.id.kind == ObjectKind::Table {
            self.old_table_names.get(&object.id.name).copied()
        } else {
            self.originals.of(object).map(|original| &original.id.name)
        }
    }

    /// An index or an owned sequence is always in the schema of its relation.
    fn final_schema(&self, object: &'a Object) -> Option<String> {
        let leader = self.relation_of(object).unwrap_or(object);
        match self.old_name(leader) {
            Some(old) => old.schema.clone(),
            None => self.schemas.locate(&leader.id.name).schema,
        }
    }

    /// The table or materialized view that `part` belongs to.
    fn relation_of(&self, part: &Object) -> Option<&'a Object> {
        let now = self.reversal.now;
        let name = part.part_of.as_ref()?;
        if let Some(table) = now.get(&ObjectId::table(name)) {
            return Some(table);
        }
        let mut candidates = part
            .depends_on
            .iter()
            .filter(|id| id.name == *name && is_relation_or_type(id));
        candidates.find_map(|id| now.get(id))
    }
}

/// Finds what a changed object was before the run, whatever it is called now.
pub(super) struct Originals<'a> {
    by_key: HashMap<ObjectKey, &'a Object>,
    lineage: &'a Lineage,
}

impl<'a> Originals<'a> {
    pub fn new(reversal: &'a Reversal<'_>, lineage: &'a Lineage) -> Self {
        let objects = reversal
            .objects
            .iter()
            .filter_map(|id| reversal.before.get(id));
        let by_key = objects
            .map(|object| (ServerIds::of(object).key, object))
            .collect();
        Self { by_key, lineage }
    }

    pub fn of(&self, object: &Object) -> Option<&'a Object> {
        let original = self
            .by_key
            .get(&self.lineage.original_ids(object).key)
            .copied();
        original.filter(|original| original.id.kind == object.id.kind)
    }
}

/// The name that each schema has after the statements so far, by the name it has now.
pub(super) struct SchemaNames(BTreeMap<String, String>);

impl SchemaNames {
    pub fn new(present: &[&str]) -> Self {
        Self(
            present
                .iter()
                .map(|&name| (name.to_owned(), name.to_owned()))
                .collect(),
        )
    }

    /// Records a rename, and returns its statement.
    pub fn rename(&mut self, from: &str, to: &str) -> String {
        for name in self.0.values_mut() {
            if name == from {
                to.clone_into(name);
            }
        }
        format!(
            "ALTER SCHEMA {} RENAME TO {}",
            identifier(from),
            identifier(to)
        )
    }

    pub fn get(&self, present: &str) -> Option<&String> {
        self.0.get(present)
    }

    /// `IF NOT EXISTS` alone would still need the right to create schemas.
    pub fn create_if_missing(&self, schema: &str) -> Option<String> {
        if self.0.values().any(|name| name == schema) {
            return None;
        }
        Some(format!(
            "CREATE SCHEMA IF NOT EXISTS {}",
            identifier(schema)
        ))
    }

    /// Where the object of this present name is after the renames.
    fn locate(&self, name: &Name) -> Name {
        let schema = name
            .schema
            .as_ref()
            .map(|schema| self.get(schema).unwrap_or(schema));
        Name {
            schema: schema.cloned(),
            name: name.name.clone(),
        }
    }
}

pub(super) fn temporary_name(number: u32) -> String {
    format!("_migrate_undo_{number}")
}

fn is_relation_or_type(id: &ObjectId) -> bool {
    use ObjectKind::{Index, MaterializedView, Sequence, Table, Type, View};
    matches!(
        id.kind,
        Index | MaterializedView | Sequence | Table | Type | View
    )
}
