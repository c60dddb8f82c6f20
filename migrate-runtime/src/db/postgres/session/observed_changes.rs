//! What the server's lock table and row versions say that the open transaction touched.

use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::{Name, ObjectKind};

use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Column, ObjectDdl, ObjectKey, RELATIONS, ServerIds, TYPES};
use crate::db::postgres::{large_objects, read_scope};
use crate::error::Result;
use crate::model::{Catalog, ObjectId, ObservedChanges, Row};

/// Gives a [`TouchedObject`] for each object that the transaction locked or made. It skips locks in
/// `EXCLUSIVE` mode, which only our own write lock takes.
const TOUCHED: &str = include_str!("touched.sql");

pub(super) async fn observed_changes(
    client: &mut Client,
    before: &Catalog,
) -> Result<ObservedChanges> {
    read_scope::begin(client).await?;
    let rows = client.connection.rows(TOUCHED).await;
    let rows = read_scope::end(client, rows).await?;
    let touched = rows
        .iter()
        .map(TouchedObject::parse)
        .collect::<Result<Vec<_>>>()?;
    let mut changes = interpret(before, &touched)?;
    changes.written.retain(|table| {
        let is_log = is_log_of_event_trigger(before, table);
        if is_log {
            client.warnings.add(format!(
                "an event trigger wrote to `{table}`, which belongs to another role; no undo takes \
                 that back"
            ));
        }
        !is_log
    });
    Ok(changes)
}

/// A provider may record each change of schema, an undo's too, in a table that the account itself
/// cannot change. That record is the provider's doing.
fn is_log_of_event_trigger(catalog: &Catalog, table: &Name) -> bool {
    if !catalog.table(table).is_some_and(|it| it.denied.locking) {
        return false;
    }
    let externals = catalog.database().and_then(|it| it.externals.as_deref());
    let triggers = externals.iter().flat_map(|it| &it.event_triggers);
    let name = table.name.to_lowercase();
    triggers
        .filter_map(|trigger| trigger.body.as_ref())
        .any(|body| {
            let mut words = body.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            words.any(|word| word.to_lowercase() == name)
        })
}

struct TouchedObject {
    key: ObjectKey,
    touch: Touch,
    /// Whether the object is still there.
    exists: bool,
    /// Its id now, if it is one of the user's objects.
    present_id: Option<ObjectId>,
}

#[derive(PartialEq)]
enum Touch {
    /// It was locked for writing, but the server counts no written row in it.
    LockedForWriting,
    Written,
    /// It was locked against all access, as for a change of schema or a truncation.
    Altered,
    /// Its definition was made or changed under a weaker lock.
    Changed,
    /// It lost a column, and so did its row type.
    LostColumn {
        row_type: u32,
    },
    /// This is the file of an altered relation, and each of its columns' name and type.
    Shape {
        file: u32,
        columns: Vec<(String, String)>,
    },
    LargeObjectsWritten,
}

impl TouchedObject {
    fn parse(row: &Row) -> Result<Self> {
        let touch = match row.text(2) {
            "written" => Touch::Written,
            "altered" => Touch::Altered,
            "changed" => Touch::Changed,
            "narrowed" => Touch::LostColumn {
                row_type: row.number(5)?,
            },
            "shape" => Touch::Shape {
                file: row.number(5)?,
                columns: serde_json::from_str(row.text(6)).unwrap_or_default(),
            },
            "large objects" => Touch::LargeObjectsWritten,
            _ => Touch::LockedForWriting,
        };
        Ok(Self {
            key: ObjectKey(row.number(0)?, row.number(1)?),
            touch,
            exists: row.get(3).is_some(),
            present_id: present_id(row),
        })
    }

    /// A hypertable's rows are counted in its chunks, and a new chunk is not in the catalog, so the
    /// lock alone must count.
    fn may_change_hypertable_rows(&self) -> bool {
        let is_dropped = self.touch == Touch::Altered && !self.exists;
        is_dropped || matches!(self.touch, Touch::LockedForWriting | Touch::Written)
    }
}

fn interpret(before: &Catalog, touched: &[TouchedObject]) -> Result<ObservedChanges> {
    let old_ids: HashMap<_, _> = before
        .objects()
        .map(|object| (ServerIds::of(object).key, &object.id))
        .collect();
    let intact = intact_tables(before, &old_ids, touched)?;
    let hypertables = hypertables_by_relation(before)?;
    let mut changes = ObservedChanges::default();
    changes
        .written
        .extend(altered_through_chunks(&hypertables, &old_ids, touched));
    let mut narrowed_types = Vec::new();
    for object in touched {
        if let Some(&hypertable) = hypertables.get(&object.key)
            && object.may_change_hypertable_rows()
        {
            changes.written.push(hypertable.clone());
        }
        let old_id = old_ids.get(&object.key).copied();
        let old_table =
            old_id.filter(|id| object.key.0 == RELATIONS && id.kind == ObjectKind::Table);
        match (&object.touch, old_table) {
            (Touch::LargeObjectsWritten, _) => changes.written.push(large_objects::table()),
            (Touch::LostColumn { row_type }, _) => {
                let composite = old_ids.get(&ObjectKey(TYPES, *row_type)).copied();
                narrowed_types.extend(old_id.or(composite));
            }
            (Touch::Written, Some(table)) => changes.written.push(table.name.clone()),
            (Touch::Altered, Some(table)) if !intact.contains(&object.key) => {
                changes.altered.push(table.name.clone())
            }
            (Touch::Altered | Touch::Changed, _) => changes.objects.extend(old_id.cloned()),
            _ => {}
        }
        let is_redefined = matches!(object.touch, Touch::Altered | Touch::Changed);
        if is_redefined && object.present_id.as_ref() != old_id {
            changes.objects.extend(object.present_id.clone());
        }
    }
    changes
        .written
        .extend(tables_storing(before, narrowed_types));
    changes.objects.sort();
    changes.objects.dedup();
    Ok(changes)
}

/// The tables that were locked for a change of schema, but still have their file and all their
/// columns. Whatever was done to them has left their rows as they were, unless it shows as a write.
fn intact_tables(
    before: &Catalog,
    old_ids: &HashMap<ObjectKey, &ObjectId>,
    touched: &[TouchedObject],
) -> Result<HashSet<ObjectKey>> {
    let mut present_keys = HashMap::new();
    for object in touched {
        if let Some(id) = &object.present_id {
            present_keys.insert(id, object.key);
        }
    }
    let mut intact = HashSet::new();
    for object in touched {
        let Touch::Shape { file, columns } = &object.touch else {
            continue;
        };
        let Some(table) = old_ids.get(&object.key).and_then(|id| before.get(id)) else {
            continue;
        };
        let has_its_columns = keeps_columns(&ObjectDdl::of(table)?.columns, columns);
        let has_its_file = ServerIds::of(table).file == *file;
        let name_went_to_another = present_keys
            .get(&table.id)
            .is_some_and(|key| *key != object.key);
        if has_its_columns && has_its_file && !name_went_to_another {
            intact.insert(object.key);
        }
    }
    for object in touched {
        if matches!(object.touch, Touch::LostColumn { .. }) {
            intact.remove(&object.key);
        }
    }
    Ok(intact)
}

/// Whether each old column is still in its place, with its type.
fn keeps_columns(old: &[Column], present: &[(String, String)]) -> bool {
    let is_kept = |(column, (name, r#type)): (&Column, &(String, String))| {
        // A name that went to another column would lead the undo to the wrong values.
        let is_traceable =
            column.name == *name || present.iter().all(|(name, _)| *name != column.name);
        is_traceable && column.r#type.split(" COLLATE ").next() == Some(r#type)
    };
    present.len() >= old.len() && old.iter().zip(present).all(is_kept)
}

/// The hypertables that were not altered themselves, although one of their chunks was. The catalog
/// does not list chunks, so nothing shows that the chunk still has its rows.
fn altered_through_chunks(
    hypertables: &HashMap<ObjectKey, &Name>,
    old_ids: &HashMap<ObjectKey, &ObjectId>,
    touched: &[TouchedObject],
) -> Vec<Name> {
    let mut itself = BTreeSet::new();
    let mut through_a_chunk = BTreeSet::new();
    for object in touched {
        if object.touch == Touch::Altered
            && let Some(&hypertable) = hypertables.get(&object.key)
        {
            if old_ids.contains_key(&object.key) {
                itself.insert(hypertable);
            } else {
                through_a_chunk.insert(hypertable);
            }
        }
    }
    through_a_chunk
        .difference(&itself)
        .map(|&name| name.clone())
        .collect()
}

/// Each hypertable under its own key and under those of its chunks.
fn hypertables_by_relation(catalog: &Catalog) -> Result<HashMap<ObjectKey, &Name>> {
    let mut hypertables = HashMap::new();
    let extension = ObjectId::new(ObjectKind::Extension, Name::bare("timescaledb"));
    if catalog.get(&extension).is_none() {
        return Ok(hypertables);
    }
    for table in catalog.of_kind(ObjectKind::Table) {
        if ObjectDdl::of(table)?.is_hypertable() {
            let ids = ServerIds::of(table);
            hypertables.insert(ids.key, &table.id.name);
            for chunk in ids.members {
                hypertables.insert(ObjectKey(RELATIONS, chunk), &table.id.name);
            }
        }
    }
    Ok(hypertables)
}

/// The tables that store values of these row types. They lose a dropped attribute without being
/// written or locked.
fn tables_storing<'a>(catalog: &'a Catalog, mut types: Vec<&'a ObjectId>) -> Vec<Name> {
    let mut users = BTreeSet::new();
    while !types.is_empty() {
        let mut next_types = Vec::new();
        for object in catalog.objects() {
            let stores_values = matches!(object.id.kind, ObjectKind::Type | ObjectKind::Table);
            let uses_a_type =
                stores_values && object.depends_on.iter().any(|id| types.contains(&id));
            if uses_a_type && users.insert(&object.id) {
                next_types.push(&object.id);
            }
        }
        types = next_types;
    }
    users.retain(|id| id.kind == ObjectKind::Table);
    users.into_iter().map(|id| id.name.clone()).collect()
}

fn present_id(row: &Row) -> Option<ObjectId> {
    if row.text(4).starts_with("pg_") {
        return None;
    }
    let kind = match row.get(3)? {
        "r" | "p" => ObjectKind::Table,
        "v" => ObjectKind::View,
        "m" => ObjectKind::MaterializedView,
        "S" => ObjectKind::Sequence,
        "i" | "I" => ObjectKind::Index,
        "c" | "type" => ObjectKind::Type,
        "f" | "other" => ObjectKind::Other,
        "routine" => ObjectKind::Routine,
        "schema" => ObjectKind::Schema,
        _ => return None,
    };
    let name = Name {
        schema: row.get(4).map(Into::into),
        name: row.text(5).into(),
    };
    Some(ObjectId {
        kind,
        name,
        qualifier: row.text(6).into(),
    })
}
