//! What the server's lock table says of the open transaction.

use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::{Name, ObjectKind};

use super::catalog::{Column, Ids, Key, RELATIONS, Recipe, TYPES};
use super::{Postgres, large_objects};
use crate::error::Result;
use crate::model::{Catalog, ObjectId, ObservedChanges, Row};

/// Reading the lock table takes a while, so it is done only after this many statements.
const STATEMENTS_BETWEEN_COUNTS: usize = 50;

/// Each object that the transaction locked or made: its key, how it was touched, and its kind and name if it exists.
/// A hold on writers is the one lock in `EXCLUSIVE` mode, which no change takes.
const TOUCHED: &str = "
    WITH held AS (
        SELECT coalesce(classid, 'pg_class'::regclass) AS class, coalesce(relation, objid) AS id, mode FROM pg_locks
        WHERE pid = pg_backend_pid() AND locktype IN ('relation', 'object')
            AND mode NOT IN ('AccessShareLock', 'RowShareLock', 'ExclusiveLock'))
    SELECT class::oid, id, CASE
            WHEN mode = 'AccessExclusiveLock' THEN 'altered'
            WHEN mode <> 'RowExclusiveLock' THEN 'changed'
            WHEN current_setting('track_counts') = 'off' OR pg_stat_get_xact_tuples_inserted(id)
                + pg_stat_get_xact_tuples_updated(id) + pg_stat_get_xact_tuples_deleted(id) > 0 THEN 'written' END,
        c.relkind::text, (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname, ''
    FROM held LEFT JOIN LATERAL (SELECT * FROM pg_class WHERE tableoid = class AND oid = id OFFSET 0) c ON true
    WHERE id >= 16384
    UNION ALL
    SELECT class::oid, id, 'narrowed', NULL, NULL, (SELECT reltype::text FROM pg_class WHERE oid = id)::name, ''
    FROM held
    WHERE mode = 'AccessExclusiveLock' AND class = 'pg_class'::regclass
        AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = id AND attisdropped AND age(xmin) <= 0 OFFSET 0)
    UNION ALL
    SELECT c.tableoid, c.oid, 'shape', NULL, NULL, c.relfilenode::text::name, to_json(ARRAY(
        SELECT ARRAY[attname::text, format_type(atttypid, atttypmod)] FROM pg_attribute
        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum))::text
    FROM held JOIN pg_class c ON c.tableoid = class AND c.oid = id WHERE mode = 'AccessExclusiveLock'
    UNION ALL
    SELECT c.tableoid, c.oid, 'changed', relkind::text, nspname, relname, ''
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relacl IS NOT NULL AND c.xmin = pg_current_xact_id()::xid
    UNION ALL
    SELECT d.tableoid, d.oid, 'changed', 'other', nspname, pg_get_userbyid(defaclrole), 'default privileges on ' ||
        CASE defaclobjtype WHEN 'r' THEN 'tables' WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'functions' ELSE 'types' END
    FROM pg_default_acl d JOIN pg_namespace n ON n.oid = defaclnamespace WHERE d.xmin = pg_current_xact_id()::xid
    UNION ALL
    SELECT p.tableoid, p.oid, 'changed', 'routine', nspname, proname, oidvectortypes(proargtypes)
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE p.oid >= 16384 AND p.xmin = pg_current_xact_id()::xid
    UNION ALL
    SELECT t.tableoid, t.oid, 'changed', 'type', nspname, typname, ''
    FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
    WHERE t.oid >= 16384 AND typtype IN ('e', 'd', 'r') AND t.xmin = pg_current_xact_id()::xid
    UNION ALL
    SELECT tableoid, oid, 'changed', 'schema', NULL, nspname, '' FROM pg_namespace
    WHERE oid >= 16384 AND xmin = pg_current_xact_id()::xid
    UNION ALL
    SELECT 0, 0, 'large objects', NULL, NULL, NULL, ''
    FROM unnest('{pg_largeobject, pg_largeobject_metadata}'::regclass[]) id
    HAVING sum(pg_stat_get_xact_tuples_inserted(id) + pg_stat_get_xact_tuples_updated(id)
        + pg_stat_get_xact_tuples_deleted(id)) > 0";

impl Postgres {
    pub(super) async fn read_witness(&mut self, before: &Catalog) -> Result<ObservedChanges> {
        self.begin_reading().await?;
        let rows = self.wire.rows(TOUCHED).await;
        let rows = self.end_reading(rows).await?;
        let known: HashMap<_, _> = before
            .objects()
            .map(|object| (Ids::of(object).key, &object.id))
            .collect();
        let intact = intact_tables(before, &known, &rows)?;
        let hypertables = hypertables_by_relation(before)?;
        let (mut witness, mut narrowed) = (ObservedChanges::default(), Vec::new());
        for row in rows {
            let key = Key(row.number(0)?, row.number(1)?);
            let was = known.get(&key).copied();
            if let Some(&hypertable) = hypertables.get(&key) {
                // The rows are counted in chunks, and a new chunk is not known here.
                let may_be_written = matches!(row.text(2), "" | "written");
                let is_dropped = row.text(2) == "altered" && row.get(3).is_none();
                if may_be_written || is_dropped {
                    witness.written.push(hypertable.clone());
                }
            }
            match (
                row.text(2),
                was.filter(|id| key.0 == RELATIONS && id.kind == ObjectKind::Table),
            ) {
                ("large objects", _) => witness.written.push(large_objects::table()),
                ("narrowed", _) => {
                    narrowed.extend(was.or(known.get(&Key(TYPES, row.number(5)?)).copied()));
                    continue;
                }
                ("written", Some(table)) => witness.written.push(table.name.clone()),
                ("altered", Some(table)) if intact.contains(&key) => {
                    witness.objects.push(table.clone());
                }
                ("altered", Some(table)) => witness.altered.push(table.name.clone()),
                ("changed", _) | ("altered", None) => witness.objects.extend(was.cloned()),
                _ => continue,
            }
            witness
                .objects
                .extend(present_id(&row).filter(|id| Some(id) != was && row.text(2) != "written"));
        }
        witness.written.extend(holders_of_values(before, narrowed));
        witness.objects.sort();
        witness.objects.dedup();
        Ok(witness)
    }

    /// Whether the open transaction should end before the server's lock table fills. `weight` counts as statements run.
    pub(super) async fn is_short_of_locks(&mut self, weight: usize) -> Result<bool> {
        self.statements_since_count += weight;
        if self.statements_since_count < STATEMENTS_BETWEEN_COUNTS {
            return Ok(false);
        }
        self.statements_since_count = 0;
        // The table is shared. Others' locks count, but are no reason to commit a transaction that holds few.
        let capacity = self.baseline().await?.lock_capacity;
        let sql = format!(
            "SELECT count(*) > {} AND count(*) FILTER (WHERE pid = pg_catalog.pg_backend_pid()) > {} \
                FROM pg_catalog.pg_locks",
            capacity / 2,
            capacity / 8
        );
        self.wire.holds(sql).await
    }
}

/// The tables that were locked for a change of schema, but still have their file and all their columns. Whatever was
/// done to them has left their rows as they were, unless it shows as a write.
fn intact_tables(
    before: &Catalog,
    known: &HashMap<Key, &ObjectId>,
    rows: &[Row],
) -> Result<HashSet<Key>> {
    let mut bearers = HashMap::new();
    for row in rows {
        if let Some(id) = present_id(row) {
            bearers.insert(id, Key(row.number(0)?, row.number(1)?));
        }
    }
    let mut intact = HashSet::new();
    for row in rows.iter().filter(|row| row.text(2) == "shape") {
        let key = Key(row.number(0)?, row.number(1)?);
        let Some(table) = known.get(&key).and_then(|id| before.get(id)) else {
            continue;
        };
        let present: Vec<(String, String)> = serde_json::from_str(row.text(6)).unwrap_or_default();
        let columns = Recipe::of(table)?.columns;
        let is_kept = |(column, (name, r#type)): (&Column, &(String, String))| {
            // A name that went to another column would lead the undo to the wrong values.
            let is_traceable =
                column.name == *name || present.iter().all(|(name, _)| *name != column.name);
            is_traceable && column.r#type.split(" COLLATE ").next() == Some(r#type)
        };
        let has_its_columns =
            present.len() >= columns.len() && columns.iter().zip(&present).all(is_kept);
        let lost_its_name = bearers.get(&table.id).is_some_and(|bearer| *bearer != key);
        if has_its_columns && !lost_its_name && Ids::of(table).file == row.number::<u32>(5)? {
            intact.insert(key);
        }
    }
    for row in rows.iter().filter(|row| row.text(2) == "narrowed") {
        intact.remove(&Key(row.number(0)?, row.number(1)?));
    }
    Ok(intact)
}

/// Each hypertable under its own key and under those of its chunks.
fn hypertables_by_relation(catalog: &Catalog) -> Result<HashMap<Key, &Name>> {
    let mut hypertables = HashMap::new();
    if catalog
        .get(&ObjectId::new(
            ObjectKind::Extension,
            Name::bare("timescaledb"),
        ))
        .is_none()
    {
        return Ok(hypertables);
    }
    for table in catalog.of_kind(ObjectKind::Table) {
        if Recipe::of(table)?.is_hypertable() {
            let ids = Ids::of(table);
            let chunks = ids.members.iter().map(|&chunk| Key(RELATIONS, chunk));
            hypertables.extend(chunks.chain([ids.key]).map(|key| (key, &table.id.name)));
        }
    }
    Ok(hypertables)
}

/// The tables that store values of these row types. They lose a dropped attribute without being written or locked.
fn holders_of_values<'a>(catalog: &'a Catalog, mut types: Vec<&'a ObjectId>) -> Vec<Name> {
    let mut found = BTreeSet::new();
    while !types.is_empty() {
        let holders = catalog
            .objects()
            .filter(|object| matches!(object.id.kind, ObjectKind::Type | ObjectKind::Table));
        let holders = holders.filter(|holder| {
            holder
                .depends_on
                .iter()
                .any(|needed| types.contains(&needed))
        });
        types = holders
            .map(|holder| &holder.id)
            .filter(|&id| found.insert(id))
            .collect();
    }
    found
        .into_iter()
        .filter(|id| id.kind == ObjectKind::Table)
        .map(|id| id.name.clone())
        .collect()
}

fn present_id(row: &Row) -> Option<ObjectId> {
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
    .filter(|_| !row.text(4).starts_with("pg_"))
}
