//! Putting objects back from their own SQL, so that `sqlite_schema` ends up with the very same text.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use migrate_plan::{Name, ObjectKind};

use super::backup::{Unpacked, copy_rows, select_rows};
use super::catalog::{Detail, STATISTICS, Storage, has_no_shadows};
use super::connection::Connection;
use super::connector::Connector;
use super::{counters, quoted, text};
use crate::db::{Reversal, Rows, TableReversal};
use crate::error::Result;
use crate::model::{Object, ObjectId};
use crate::storage::{Backup, RowDigest};
use crate::support::warnings::Warnings;

/// The copies that the open undo has unpacked.
pub(super) struct Copies {
    connector: Connector,
    by_folder: HashMap<PathBuf, Unpacked>,
}

impl Copies {
    pub fn new(connector: &Connector) -> Self {
        Self {
            connector: connector.clone(),
            by_folder: HashMap::new(),
        }
    }

    async fn open(&mut self, backup: &Backup) -> Result<&Connection> {
        if !self.by_folder.contains_key(backup.path()) {
            let unpacked = Unpacked::new(backup, &self.connector).await?;
            self.by_folder.insert(backup.path().into(), unpacked);
        }
        Ok(&self.by_folder[backup.path()].connection)
    }

    pub async fn rows_match(
        &mut self,
        live: &Connection,
        table: &Object,
        copy: &Backup,
    ) -> Result<bool> {
        let mut detail = Detail::of(table);
        if !detail.has_own_rows() {
            return Ok(true);
        }
        let columns = format!(
            "SELECT c.name FROM main.sqlite_schema t, pragma_table_xinfo(t.name, 'main') c \
             WHERE t.name = {} AND t.type = 'table' AND t.rootpage > 0",
            text(&table.id.name.name)
        );
        let copied = self.open(copy).await?.query(columns).await?;
        // A whole backup has only the definition of a virtual table.
        if copied.is_empty() {
            return Ok(false);
        }
        // The first release left computed columns out of its snapshots.
        detail
            .computed
            .retain(|column| copied.iter().any(|row| row.text(0) == column));
        let detail = detail.with_computed();
        let select = select_rows(&table.id.name, &detail);
        live.raw_with(self.open(copy).await?, move |live, copy| {
            let (mut ours, mut theirs) = (RowDigest::default(), RowDigest::default());
            live.for_each_row(&select, |row| ours.add(row))?;
            copy.for_each_row(&select, |row| theirs.add(row))?;
            Ok(ours == theirs)
        })
        .await
    }
}

/// Runs inside the undo's transaction, with foreign keys and CHECKs off, and renames leaving other objects alone.
pub(super) async fn revert(
    live: &Connection,
    reversal: &Reversal<'_>,
    copies: &mut Copies,
    warnings: &Warnings,
) -> Result<()> {
    let Reversal { before, now, .. } = reversal;
    let ours: HashSet<_> = reversal.objects.iter().collect();
    let wanted = |id: &ObjectId| {
        if ours.contains(id) {
            before.get(id)
        } else {
            now.get(id)
        }
    };
    let redone = objects_to_redo(reversal);
    let mut floor = counters::read(live).await?;

    for object in redone.iter().filter_map(|id| now.get(id)) {
        let kind = match object.id.kind {
            ObjectKind::View => "VIEW",
            ObjectKind::Index => "INDEX",
            _ => "TRIGGER",
        };
        live.execute(format!(
            "DROP {kind} IF EXISTS main.{}",
            quoted(&object.id.name.name)
        ))
        .await?;
    }
    let present = |name: &Name| now.get(&ObjectId::table(name));
    let leaving = reversal
        .tables
        .iter()
        .filter_map(|table| table.now.as_ref())
        .chain(&reversal.created);
    for table in reversal.created.iter().filter_map(present) {
        if has_no_shadows(table, Storage::Unknown) {
            warnings.add(format!(
                "the virtual {} is removed, but not what its module has stored outside the database",
                table.id
            ));
        }
    }
    let virtual_tables = leaving
        .filter_map(present)
        .filter(|table| Detail::of(table).is_virtual);
    let deletions = virtual_tables.map(|table| {
        format!(
            "DELETE FROM main.sqlite_schema WHERE type = 'table' AND name = {};",
            text(&table.id.name.name)
        )
    });
    edit_schema(live, deletions.collect()).await?;

    // Every table makes way before any comes back, since one may have taken another's name.
    let is_plain = |name: &&Name| present(name).is_some_and(|table| !Detail::of(table).is_virtual);
    for name in reversal.created.iter().filter(is_plain) {
        live.execute(format!("DROP TABLE main.{}", quoted(&name.name)))
            .await?;
    }
    for (number, table) in reversal.tables.iter().enumerate() {
        let Some(name) = table.now.as_ref().filter(is_plain) else {
            continue;
        };
        if let Some(counter) = floor.remove(&name.name) {
            floor.insert(table.before.name.clone(), counter);
        }
        live.execute(match table.rows {
            Rows::Kept { .. } => format!(
                "ALTER TABLE main.{} RENAME TO {}",
                quoted(&name.name),
                aside(number)
            ),
            Rows::Reloaded(_) => format!("DROP TABLE main.{}", quoted(&name.name)),
        })
        .await?;
    }
    let mut insertions = String::new();
    for (number, table) in reversal.tables.iter().enumerate() {
        let Some(object) = before.get(&ObjectId::table(&table.before)) else {
            continue;
        };
        if Detail::of(object).is_virtual {
            let (name, sql) = (text(&table.before.name), text(&object.definition));
            insertions += &format!(
                "INSERT INTO main.sqlite_schema VALUES ('table', {name}, {name}, 0, {sql});"
            );
        } else {
            rebuild(
                live,
                object,
                table.now.as_ref().and_then(present),
                table,
                number,
                copies,
                warnings,
            )
            .await?;
        }
    }
    edit_schema(live, insertions).await?;

    let mut returning: Vec<_> = redone.iter().filter_map(|id| wanted(id)).collect();
    returning.sort_by_cached_key(|object| (object.id.kind, Detail::of(object).position));
    let settings = ObjectId::new(ObjectKind::Database, Name::default());
    for object in returning.into_iter().chain(wanted(&settings)) {
        live.execute(&object.definition).await?;
    }
    put_statistics_back(live, wanted).await?;
    counters::raise(live, &floor).await
}

/// The views, indexes and triggers that differ, and those that go down with something that does.
fn objects_to_redo<'a>(reversal: &'a Reversal<'_>) -> BTreeSet<&'a ObjectId> {
    let Reversal { before, now, .. } = reversal;
    let tables = reversal
        .tables
        .iter()
        .flat_map(|table| table.now.iter().chain([&table.before]));
    let views = reversal
        .objects
        .iter()
        .filter(|id| id.kind == ObjectKind::View)
        .map(|id| &id.name);
    let rebuilt: HashSet<_> = tables.chain(&reversal.created).chain(views).collect();
    // One trigger cannot be put back in its place among the others but by making them all anew.
    let triggers = reversal
        .objects
        .iter()
        .filter(|id| id.kind == ObjectKind::Trigger);
    let reordered: HashSet<_> = triggers
        .filter_map(|id| before.get(id)?.part_of.as_ref())
        .collect();
    let parts = now.objects().filter(|object| {
        object.part_of.as_ref().is_some_and(|whole| {
            rebuilt.contains(whole)
                || object.id.kind == ObjectKind::Trigger && reordered.contains(whole)
        })
    });
    let all = reversal
        .objects
        .iter()
        .chain(parts.map(|object| &object.id));
    all.filter(|id| {
        matches!(
            id.kind,
            ObjectKind::View | ObjectKind::Index | ObjectKind::Trigger
        )
    })
    .collect()
}

fn aside(number: usize) -> String {
    format!("migrate_undo_aside_{number}")
}

async fn rebuild(
    live: &Connection,
    before: &Object,
    now: Option<&Object>,
    table: &TableReversal,
    number: usize,
    copies: &mut Copies,
    warnings: &Warnings,
) -> Result<()> {
    let mut detail = Detail::of(before);
    live.execute(&before.definition).await?;
    let columns = match &table.rows {
        Rows::Reloaded(copy) => {
            return copy_rows(live, copies.open(copy).await?, &table.before, &detail)
                .await
                .map(drop);
        }
        Rows::Kept { columns } => columns,
    };
    let rowid = now
        .and_then(|now| Detail::of(now).rowid)
        .filter(|_| detail.rowid.is_some());
    detail.rowid = detail.rowid.filter(|_| rowid.is_some());
    let name_now = |column: &String| {
        columns
            .iter()
            .find(|(before, _)| before == column)
            .map(|(_, now)| now.clone())
    };
    let present = Detail {
        rowid,
        stored: detail.stored.iter().filter_map(name_now).collect(),
        computed: detail.computed.iter().filter_map(name_now).collect(),
        ..Detail::default()
    };
    let (name, aside) = (quoted(&table.before.name), aside(number));
    let refill = format!(
        "INSERT OR ABORT INTO main.{name} ({}) SELECT {} FROM main.{aside}",
        detail.row(),
        present.row()
    );
    live.execute(refill).await?;
    // SQLite takes no values for these. They differ if a function of the application has changed its answers.
    if !detail.computed.is_empty() {
        let changed = format!(
            "SELECT {} FROM main.{aside} EXCEPT SELECT {} FROM main.{name} LIMIT 1",
            present.with_computed().row(),
            detail.with_computed().row()
        );
        if !live.query(changed).await?.is_empty() {
            warnings.add(format!(
                "the stored generated columns of `{}` were computed again, and came out with other values",
                table.before
            ));
        }
    }
    live.execute(format!("DROP TABLE main.{aside}"))
        .await
        .map(drop)
}

/// A virtual table is only its row in `sqlite_schema` once its shadow tables are handled as plain ones.
/// CREATE and DROP would have its module make or empty those.
async fn edit_schema(live: &Connection, statements: String) -> Result<()> {
    if statements.is_empty() {
        return Ok(());
    }
    let version: i64 = live
        .query("PRAGMA schema_version")
        .await?
        .first()
        .map_or(Ok(0), |row| row.number(0))?;
    let edited = live
        .execute(format!(
            "PRAGMA writable_schema = ON; {statements} PRAGMA schema_version = {}",
            version + 1
        ))
        .await;
    live.execute("PRAGMA writable_schema = RESET")
        .await
        .and(edited)
        .map(drop)
}

async fn put_statistics_back<'a>(
    live: &Connection,
    wanted: impl Fn(&ObjectId) -> Option<&'a Object>,
) -> Result<()> {
    let tables = STATISTICS.map(|(table, _)| {
        (
            table,
            wanted(&ObjectId::new(ObjectKind::Other, Name::bare(table))),
        )
    });
    if tables.iter().any(|(_, wanted)| wanted.is_some()) {
        // This creates the statistics tables, and gathers nothing.
        live.execute("ANALYZE main.sqlite_schema").await?;
    }
    for (table, wanted) in tables {
        live.execute(match wanted {
            Some(rows) => {
                let samples = Detail::of(rows).samples;
                format!(
                    "DELETE FROM main.{table}; {}",
                    samples.as_ref().unwrap_or(&rows.definition)
                )
            }
            None => format!("DROP TABLE IF EXISTS main.{table}"),
        })
        .await?;
    }
    Ok(())
}
